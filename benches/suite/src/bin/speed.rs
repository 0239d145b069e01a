//! The time of a call beside the peers'.

use breaker_bench_suite::stacks::{self, NAMES};
use breaker_bench_suite::{CASES, interleaved, runtime};

const ROUNDS: usize = 41;
const CALLS: u64 = 20_000;

fn main() {
    println!(
        "Median nanoseconds a call, of {ROUNDS} interleaved rounds of {CALLS} calls a thread\n"
    );
    println!(
        "| case | {} | breaker / fastest peer |\n|---|{}",
        NAMES.join(" | "),
        "--:|".repeat(NAMES.len() + 1)
    );
    for case in &CASES {
        let medians = interleaved(&mut stacks::all(&runtime(case.threads), case), ROUNDS, CALLS);
        let fastest_peer = medians[2..].iter().copied().fold(f64::INFINITY, f64::min);
        println!(
            "| {} | {} | {:.2} |",
            case.name,
            stacks::cells(&medians, 0),
            medians[1] / fastest_peer
        );
    }
}
