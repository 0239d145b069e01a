//! Suggested settings do no harm.

use breaker::testing::isolate;
use breaker::{Command, Retry, Settings, State, registry};
use futures_util::future::join_all;
use support::*;

use crate::arrivals;

type Times = fn(&mut fastrand::Rng) -> f64;

fn section(name: &str) -> String {
    let all = registry().suggested_settings();
    all.split("\n\n").find(|section| section.contains(name)).unwrap().replace("\n# ", " ")
}

/// Loads the suggestions as a config file, and enforces them.
fn apply() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("breaker.toml");
    std::fs::write(&path, registry().suggested_settings()).unwrap();
    let report = breaker::config::load(&path).unwrap();
    assert!(report.warnings().is_empty(), "{:?}", report.warnings());
    for command in registry().commands() {
        command.configure(breaker::Settings::new().enforce(true)).unwrap();
    }
}

/// The good calls, and those of them that failed.
async fn traffic(
    command: &Command,
    seed: u64,
    calls: u64,
    gap: f64,
    times: Times,
    error_percent: u8,
) -> (usize, usize) {
    let call = |mut random: fastrand::Rng| {
        let (command, took, is_good) =
            (command.clone(), times(&mut random), random.u8(..100) >= error_percent);
        let body = move || async move {
            sleep(took as u64).await;
            if is_good { Ok(()) } else { Err(Fault::Down(0)) }
        };
        async move {
            command.call(body).run().await.is_ok().then_some(true).or(is_good.then_some(false))
        }
    };
    let good: Vec<_> = arrivals(seed, calls, gap, call).await.into_iter().flatten().collect();
    (good.len(), good.iter().filter(|succeeded| !**succeeded).count())
}

#[tokio::test(start_paused = true)]
async fn on_more_of_the_same_traffic_they_fail_at_most_one_good_call_in_a_thousand() {
    let kinds: [(Times, f64, u8); 6] = [
        (|_| 9.0, 26.0, 0),
        (|random| -300.0 * random.f64().ln(), 5.0, 1),
        (|random| 100.0 / random.f64().powf(1.0 / 1.5), 5.0, 0),
        (|random| if random.u16(..500) == 0 { 4000.0 } else { 3.0 }, 5.0, 0),
        (|_| 50.0, 2000.0, 5),
        (|_| 50.0, 2000.0, 25),
    ];
    for (seed, (times, gap, error_percent)) in (0..).zip(kinds) {
        let _isolation = isolate();
        let command =
            Command::builder("a \"quoted\"\ngroup", "suggested").enforce(false).build().unwrap();
        traffic(&command, seed, 2800, gap, times, error_percent).await;
        assert_contains!(section("suggested"), "\ntimeout_ms = ");
        apply();
        assert_contains!(command.settings()["timeout_ms"].origin, "file");
        let (good, failed) = traffic(&command, seed + 100, 10_000, gap, times, error_percent).await;
        assert!(failed * 1000 <= good, "kind {seed}: {failed} of {good}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_quiet_command_gets_a_window_in_which_its_circuit_can_open() {
    let _isolation = isolate();
    let command = Command::builder("suggest", "quiet").enforce(false).build().unwrap();
    assert_contains!(section("quiet"), "Too few calls to tell: none has ended");
    traffic(&command, 1, 50, 2000.0, |_| 50.0, 0).await;
    assert_contains!(
        section("quiet"),
        "it takes 2,000 answers, and has had 50.",
        "Too few calls to tell whether"
    );
    traffic(&command, 2, 150, 2000.0, |_| 50.0, 0).await;
    assert_contains!(
        section("quiet"),
        "attempts in a window, and needs 20 to open",
        "\nwindow_calls = 20"
    );
    apply();
    traffic(&command, 3, 21, 2000.0, |_| 50.0, 100).await;
    assert_eq!(command.state(), State::Open);
}

#[tokio::test(start_paused = true)]
async fn it_warns_of_common_errors_that_look_like_answers() {
    for (text, every, is_warned) in [
        ("user secret Not Found", 10, true),
        ("user not found", 1000, false),
        ("connection reset", 10, false),
        ("dns error: No such host is known", 10, false),
    ] {
        let _isolation = isolate();
        let command = Command::builder("suggest", "lookup").enforce(false).build().unwrap();
        for call in 1..=2000 {
            let _ = command
                .call(async || if call % every == 0 { Err(text) } else { Ok(()) })
                .run()
                .await;
            sleep(5).await;
        }
        let warning = r#"about 10% of the attempts failed with an error such as "not found""#;
        assert_eq!(
            (section("lookup").contains(warning), section("lookup").contains("secret")),
            (is_warned, false)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn failures_that_come_together_get_a_larger_window_or_none() {
    type Fails = fn(u64) -> bool;
    let kinds: [(&str, Fails, u64, u64, Option<u32>); 4] = [
        ("blips", |call| call % 300 < 8, 1, 1, Some(50)),
        ("a bad key", |call| call % 20 == 0 && call % 100 < 60, 20, 1, None),
        ("timeouts", |call| call % 5 < 2, 1, 1500, None),
        ("rare", |call| call % 50 == 0, 1, 1, Some(20)),
    ];
    for (kind, fails, keys, takes, wanted) in kinds {
        let _isolation = isolate();
        let command = Command::builder("suggest", "runs").enforce(false).build().unwrap();
        for call in 0..2000 {
            let body = async || {
                sleep(if fails(call) { takes } else { 1 }).await;
                if fails(call) && takes == 1 { Err(Fault::Down(0)) } else { Ok(()) }
            };
            let _ = command.call(body).key(call % keys).run().await;
            sleep(2000).await;
        }
        let section = section("runs");
        let size = section
            .lines()
            .find_map(|line| line.strip_prefix("window_calls = ")?.split(' ').next()?.parse().ok());
        assert_eq!(size, wanted, "{kind}: {section}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_timeout_leaves_time_for_answers_that_are_ignored() {
    #[breaker::circuit_breaker(enforce = false, ignore = Fault::NotFound)]
    async fn slow_miss(is_miss: bool) -> Result<(), Fault> {
        sleep(if is_miss { 400 } else { 10 }).await;
        if is_miss { Err(Fault::NotFound) } else { Ok(()) }
    }
    let _isolation = isolate();
    arrivals(1, 3000, 5.0, |mut random| slow_miss(random.u8(..10) == 0)).await;
    assert_contains!(section("slow_miss"), "Of 3,000 answers", "timeout_ms = 790");
    apply();
    assert_eq!(slow_miss(true).await, Err(Fault::NotFound));
}

#[tokio::test(start_paused = true)]
async fn no_timeout_is_suggested_that_a_wait_or_the_total_timeout_would_defeat() {
    let (none, queue) = (Settings::new, || Settings::new().max_concurrent(5).max_queued(100));
    let patient = || Settings::new().max_concurrent(5).wait_ms(2000);
    let rate = none().rate_per_sec(100.0).burst(5).rate_wait_ms(900);
    // The settings of the outer and the inner command, and whether each gets a timeout.
    for (enforce, outer, inner, wanted) in [
        (false, none(), none(), [true, true]),
        (false, queue(), none(), [false, true]),
        (true, queue(), none(), [false, true]),
        (false, rate, none(), [false, true]),
        (false, none(), patient(), [false, true]),
        (false, none(), queue(), [false, false]),
        (false, none().timeout_ms(100).total_timeout_ms(400), none(), [false, true]),
    ] {
        let _isolation = isolate();
        let [outer, inner] = [("outer", outer), ("inner", inner)].map(|(name, settings)| {
            let builder = Command::builder("suggest", name).enforce(enforce);
            let command = builder.retry(Retry::new().delay_ms(1)).build().unwrap();
            command.configure(settings).unwrap();
            command
        });
        let backend = Backend::new("S50");
        let call = || outer.call(|| inner.call(|| backend.run()).run()).run();
        let bursts = async || {
            for _ in 0..50 {
                assert!(join_all((0..50).map(|_| call())).await.iter().all(Result::is_ok));
                sleep(1000).await;
            }
        };
        bursts().await;
        let sections = ["commands.outer", "commands.inner"].map(section);
        assert_eq!(
            sections.each_ref().map(|it| it.contains("\ntimeout_ms = ")),
            wanted,
            "{sections:?}"
        );
        apply();
        bursts().await;
    }
}

#[tokio::test(start_paused = true)]
async fn no_window_is_suggested_that_slow_calls_would_open() {
    let _isolation = isolate();
    let builder = Command::builder("suggest", "slow").enforce(false);
    let command = builder.slow_ms(200).slow_percent(10).build().unwrap();
    traffic(&command, 1, 1500, 2000.0, |it| if it.u8(..100) < 3 { 300.0 } else { 9.0 }, 0).await;
    assert_contains!(section("slow"), "failed or were slow. With `window_calls` it could open");
}

#[tokio::test(start_paused = true)]
async fn nothing_is_said_of_a_circuit_or_of_figures_that_a_command_lacks() {
    #[breaker::retry(delay_ms = 1)]
    async fn lone() -> Result<(), &'static str> {
        Err("not found")
    }
    let (_isolation, command) = set_up("lone", Settings::new().enforce(false));
    for _ in 0..50 {
        let _ = tokio::join!(lone(), sleep(200));
    }
    assert_contains!(section("lone"), "No call has succeeded yet.");
    assert!(!section("lone").contains("circuit"), "{}", section("lone"));
    command.configure(Settings::new().enabled(false)).unwrap();
    assert_contains!(section("lone"), "nothing is measured");
}
