use breaker::{Command, Retry, circuit_breaker};
use support::*;

use crate::{ALLOCATOR, alone, bytes_in_use};

#[circuit_breaker(fallback = spare, max_concurrent = 9, consecutive_failures = 5, open_ms = 600_000, retry(except = Fault::NotFound))]
async fn everything_on(wait: bool, fail: bool) -> Result<u8, Fault> {
    if wait {
        sleep(1).await;
    }
    if fail { Err(Fault::NotFound) } else { Ok(1) }
}

fn spare(_: bool, _: bool) -> u8 {
    0
}

#[test]
fn a_call_allocates_nothing() {
    let _alone = alone();
    let runtime = support::paused_runtime();
    runtime.block_on(async {
        for (path, wait, failing_one_in) in [
            ("ready", false, u32::MAX),
            ("pending", true, u32::MAX),
            ("failing", false, 20),
            ("open", false, 1),
        ] {
            let calls = async || {
                for number in 1..=3000 {
                    everything_on(wait, number % failing_one_in == 0).await.unwrap();
                }
                ALLOCATOR.stats().allocations
            };
            assert_eq!(calls().await, calls().await, "{path}");
        }
    });
    assert!(command("everything_on").metrics().totals.short_circuited > 5000);
}

fn call(command: &Command) {
    command.call_blocking(|| Ok::<_, Fault>(())).run().unwrap();
}

#[test]
fn a_command_is_small_before_its_first_call_and_bounded_after() {
    let (_alone, _isolation) = (alone(), breaker::testing::isolate());
    let before = bytes_in_use();
    let build = |number| {
        Command::builder("size", format!("command_{number}"))
            .timeout_ms(250)
            .max_concurrent(99)
            .retry(Retry::new().max_attempts(2))
    };
    let commands: Vec<_> = (0..200).map(|number| build(number).build().unwrap()).collect();
    let each = || (bytes_in_use() - before) / commands.len();
    assert!(each() <= 1024, "{}", each());

    let all_alive = std::sync::Barrier::new(60);
    std::thread::scope(|scope| {
        let work = || {
            commands.iter().for_each(call);
            all_alive.wait();
        };
        let threads: Vec<_> = (0..60).map(|_| scope.spawn(work)).collect();
        // The end of the scope does not wait for a thread to free its own memory.
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    let limit = if std::thread::available_parallelism().unwrap().get() <= 2 { 32 } else { 200 };
    assert!(each() <= limit * 1024, "{}", each());
}

#[test]
fn a_million_keys_stay_within_max_keys_at_a_kibibyte_each() {
    let (_alone, _isolation) = (alone(), breaker::testing::isolate());
    let command =
        Command::builder("size", "keyed").min_calls(1).window_buckets(100).build().unwrap();
    call(&command);
    let before = bytes_in_use();
    for key in 0..1_000_000 {
        let result = if key % 2000 == 0 { Err(Fault::NotFound) } else { Ok(()) };
        let _ = command.call_blocking(|| result.clone()).key(format!("host-{key}.example")).run();
    }
    let each = (bytes_in_use() - before) / 1000;
    assert!(command.keys().len() == 1000 && each <= 1024, "{each}");
}
