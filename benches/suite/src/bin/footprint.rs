//! Allocations on each path, and the memory of a command and of a key.

use std::alloc::System;

use breaker::{Command, Retry};
use breaker_bench_suite::stacks::{self, NAMES};
use breaker_bench_suite::{CASES, runtime};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const CALLS: u64 = 20_000;
const COMMANDS: usize = 1000;

fn bytes_kept_by(work: impl FnOnce()) -> usize {
    let region = Region::new(ALLOCATOR);
    work();
    region.change().bytes_allocated.saturating_sub(region.change().bytes_deallocated)
}

fn call(command: &Command) {
    command.call_blocking(|| Ok::<_, String>(())).run().expect("a success");
}

fn main() {
    println!(
        "Allocations a call\n\n| case | {} |\n|---|{}",
        NAMES.join(" | "),
        "--:|".repeat(NAMES.len())
    );
    for case in &CASES {
        let runtime = runtime(case.threads);
        let count = |mut round: breaker_bench_suite::Round<'_>| {
            let region = Region::new(ALLOCATOR);
            round(CALLS);
            region.change().allocations as f64 / (CALLS * case.threads as u64) as f64
        };
        let counts: Vec<_> = stacks::all(&runtime, case).into_iter().map(count).collect();
        println!("| {} | {} |", case.name, stacks::cells(&counts, 2));
    }

    let mut commands = Vec::with_capacity(COMMANDS);
    let build = |number| {
        let builder = Command::builder("footprint", format!("command_{number}"))
            .timeout_ms(250)
            .max_concurrent(100);
        builder.retry(Retry::new().max_attempts(3)).build().expect("a command")
    };
    let idle = bytes_kept_by(|| commands.extend((0..COMMANDS).map(build)));
    let one_thread = bytes_kept_by(|| commands.iter().for_each(call));
    let all_alive = std::sync::Barrier::new(64);
    let many_threads = bytes_kept_by(|| {
        std::thread::scope(|scope| {
            for _ in 0..64 {
                scope.spawn(|| {
                    commands.iter().for_each(call);
                    all_alive.wait();
                });
            }
        });
    });
    let keyed = |key: u64| {
        commands[0].call_blocking(|| Ok::<_, String>(())).key(key).run().expect("a success")
    };
    let keys = bytes_kept_by(|| (0..1_000_000).for_each(keyed));

    println!("\nBytes of a command before its first call: {}", idle / COMMANDS);
    println!("Bytes of a command that one thread calls: {}", (idle + one_thread) / COMMANDS);
    println!(
        "Bytes of a command that 65 threads call: {}",
        (idle + one_thread + many_threads) / COMMANDS
    );
    println!("Bytes of a key, after a million have passed: {}", keys / commands[0].keys().len());
}
