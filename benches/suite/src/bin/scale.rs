//! What a call costs as commands, keys and the request rate grow, and how long loading takes.

use std::hint::black_box;
use std::time::{Duration, Instant};

use breaker::Command;
use breaker::config::Source;
use breaker_bench_suite::stacks::{self, Ours};
use breaker_bench_suite::{CASES, Load, Round, interleaved, median, rounds, runtime};

fn grow_registry_to(count: usize) {
    for number in breaker::registry().commands().len()..count {
        let command =
            Command::builder("scale", format!("command_{number}")).build().expect("a command");
        command.call_blocking(|| Ok::<_, String>(())).run().expect("a success");
    }
}

/// The registry cannot shrink again, so each size is measured against the same peer.
fn by_commands() {
    let runtime = runtime(1);
    let mut pair = [
        rounds(&runtime, &CASES[0], Ours::fresh()),
        rounds(&runtime, &CASES[0], stacks::failsafe()),
    ];
    let [few, many] = [10, 10_000].map(|count| {
        grow_registry_to(count);
        let medians = interleaved(&mut pair, 101, 20_000);
        medians[0] / medians[1]
    });
    println!("A call among 10,000 commands / among 10: {:.2}", many / few);
}

fn by_rate() {
    let runtime = runtime(1);
    let paced = |gap: Duration| -> Round<'_> {
        let timed_call = async move || {
            let idle = Instant::now();
            while idle.elapsed() < gap {}
            let began = Instant::now();
            black_box(stacks::protected(Load::Ready, 1).await).expect("a success");
            began.elapsed().as_nanos() as f64
        };
        let runtime = &runtime;
        Box::new(move |calls| median((0..calls).map(|_| runtime.block_on(timed_call())).collect()))
    };
    let medians =
        interleaved(&mut [0, 10, 1000].map(|micros| paced(Duration::from_micros(micros))), 15, 200);
    println!("A call at 100,000 a second / flat out: {:.2}", medians[1] / medians[0]);
    println!("A call at 1,000 a second / flat out: {:.2}", medians[2] / medians[0]);
}

fn by_keys() {
    let passing = |max_keys: u32| -> Round<'_> {
        let command = Command::builder("keys", max_keys.to_string())
            .max_keys(max_keys)
            .build()
            .expect("a command");
        let mut keys = 0_u64..;
        Box::new(move |calls| {
            let began = Instant::now();
            for key in keys.by_ref().take(calls as usize) {
                command.call_blocking(|| Ok::<_, String>(())).key(key).run().expect("a success");
            }
            began.elapsed().as_nanos() as f64 / calls as f64
        })
    };
    let medians = interleaved(&mut [10, 1000, 100_000].map(passing), 25, 40_000);
    println!(
        "Nanoseconds of a call with a new key, at max_keys 10, 1000 and 100,000: {medians:.0?}"
    );
}

fn loading() {
    type Line = fn(usize) -> String;
    let formats: [(&str, &str, Line); 3] = [
        ("TOML", "", |n| {
            format!("[groups.scale.commands.command_{n}]\ntimeout_ms = 250\nmin_calls = 5\n")
        }),
        ("YAML", "hystrix:\n command:\n", |n| {
            format!(
                "  command{n}:\n   circuitBreaker: {{requestVolumeThreshold: 6, sleepWindowInMilliseconds: 9}}\n"
            )
        }),
        ("properties", "", |n| {
            let prefix = format!("hystrix.command.command_{n}.circuitBreaker");
            format!("{prefix}.requestVolumeThreshold=7\n{prefix}.sleepWindowInMilliseconds=8\n")
        }),
    ];
    for (name, head, line) in formats {
        let [thousand, all] = [1000, 10_000].map(|count| {
            let text = head.to_owned() + &(0..count).map(line).collect::<String>();
            let began = Instant::now();
            Source::new("bench").apply(text).expect("a valid source");
            began.elapsed()
        });
        println!(
            "Loading {name} for 1,000 and for 10,000 of 10,000 commands: {thousand:.0?} and {all:.0?}"
        );
    }
}

fn main() {
    by_commands();
    by_rate();
    by_keys();
    loading();
}
