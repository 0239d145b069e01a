//! The instructions of one call, counted by valgrind, so that the machine's load does not matter.

use std::hint::black_box;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use breaker_bench_suite::stacks::{self, protected};
use breaker_bench_suite::{FALLBACK, Load, Stack, body, runtime};

/// Each with the most instructions that a call of ours may take.
const CASES: [(&str, Load, u64); 3] = [
    ("ready", Load::Ready, 1650),
    ("pending once", Load::PendingOnce, 2800),
    ("open", Load::Open, 1400),
];
const STACKS: [&str; 3] = ["bare", "breaker", "failsafe"];

/// A run with this many calls is taken from one with twice as many, which leaves out the program's start.
const CALLS: u64 = 50_000;

fn main() -> Result<()> {
    if let [stack, case, calls] = &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        return make_calls(stack, CASES[case.parse::<usize>()?].1, calls.parse()?);
    }
    println!("Instructions a call\n\n| case | {} | limit |", STACKS.join(" | "));
    println!("|---|{}", "--:|".repeat(STACKS.len() + 1));
    let mut over = Vec::new();
    for (case, (name, _, limit)) in CASES.into_iter().enumerate() {
        let each =
            |stack| Ok((count(stack, case, 2 * CALLS)? - count(stack, case, CALLS)?) / CALLS);
        let counts = STACKS.into_iter().map(each).collect::<Result<Vec<_>>>()?;
        let cells: Vec<_> = counts.iter().map(u64::to_string).collect();
        println!("| {name} | {} | {limit} |", cells.join(" | "));
        over.extend((counts[1] > limit).then_some(name));
    }
    // Other processors have other instructions.
    ensure!(over.is_empty() || !cfg!(target_arch = "x86_64"), "over the limit: {over:?}");
    Ok(())
}

/// All instructions of a copy of this program that makes the calls.
fn count(stack: &str, case: usize, calls: u64) -> Result<u64> {
    let profile = tempfile::NamedTempFile::new()?;
    let run = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind"])
        .arg(format!("--callgrind-out-file={}", profile.path().display()))
        .arg(std::env::current_exe()?)
        .args([stack, &case.to_string(), &calls.to_string()])
        .status()
        .context("cannot start valgrind; on Debian, `apt-get install valgrind` installs it")?;
    ensure!(run.success(), "the calls of {stack} failed under valgrind");
    let profile = std::fs::read_to_string(profile.path())?;
    let total = profile.lines().find_map(|line| line.strip_prefix("summary: "));
    Ok(total.context("valgrind gave no total")?.parse()?)
}

fn make_calls(stack: &str, load: Load, calls: u64) -> Result<()> {
    let runtime = runtime(1);
    macro_rules! repeat {
        (|$number:ident| $call:expr) => {
            runtime.spawn(async move {
                let mut answers = 0;
                for $number in 0..calls {
                    answers += $call;
                }
                answers
            })
        };
    }
    let mut peer = stacks::failsafe();
    let task = match stack {
        "bare" => repeat!(|number| body(black_box(load), number).await.unwrap_or(FALLBACK)),
        "breaker" => repeat!(|number| protected(black_box(load), number).await.unwrap_or(FALLBACK)),
        _ => repeat!(|number| peer.call(black_box(load), number).await),
    };
    let answers = runtime.block_on(task)?;
    ensure!(answers == if load == Load::Open { 0 } else { calls }, "{answers} answers");
    Ok(())
}
