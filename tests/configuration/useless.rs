//! A setting that another makes useless.

use breaker::testing::isolate;
use breaker::{Command, Hedge, Retry};
use support::*;

#[test]
fn the_builder_names_both_settings() {
    let builder = || Command::builder("useless", "built");
    let rated = || builder().rate_per_sec(3).rate_wait_ms(20_000);
    for (builder, warning) in [
        (
            builder().retry(Retry::new()).total_timeout_ms(900),
            Some("`retry.delay_ms` is 1000 by default and `total_timeout_ms` is 900"),
        ),
        (builder().retry(Retry::new().jitter(0.5)).total_timeout_ms(900), None),
        (builder().total_timeout_ms(900), None),
        (rated().timeout_ms(500), Some("`rate_wait_ms` is 20000 and `timeout_ms` is 500")),
        (rated().wait_ms(1), Some("`rate_wait_ms` is 20000 and `wait_ms` is 1")),
        (rated(), None),
        (
            builder().wait_ms(5000).total_timeout_ms(900),
            Some("`wait_ms` is 5000 and `total_timeout_ms` is 900"),
        ),
        (builder().slow_ms(2000), Some("`slow_ms` is 2000 and `timeout_ms` is 1000 by default")),
        (
            builder().hedge(Hedge::new().after_ms(50)).timeout_ms(50),
            Some("`hedge.after_ms` is 50 and `timeout_ms` is 50"),
        ),
        (builder().key_burst(2), Some("`key_burst` has no effect without `key_rate_per_sec`")),
    ] {
        let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
        builder.build().unwrap();
        assert_eq!(logs.count("WARN"), usize::from(warning.is_some()), "{}", logs.text());
        assert_contains!(logs.text(), warning.unwrap_or_default());
    }
}

#[test]
fn a_files_report_names_the_command_for_which_a_default_is_a_trap() {
    let _isolation = isolate();
    Command::builder("useless", "patient").wait_ms(5000).build().unwrap();
    Command::builder("useless", "hasty").build().unwrap();
    Command::builder("useless", "own").wait_ms(5000).total_timeout_ms(4000).build().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("breaker.toml");
    std::fs::write(&path, "[default]\ntotal_timeout_ms = 3000\n").unwrap();
    let report = breaker::config::load(&path).unwrap();
    let ours: Vec<_> = report
        .warnings()
        .iter()
        .map(ToString::to_string)
        .filter(|it| it.contains("useless/"))
        .collect();
    assert_eq!(ours.len(), 1, "{ours:?}");
    assert_contains!(
        ours[0],
        ":2",
        "for `useless/patient`, `wait_ms` is 5000 and `total_timeout_ms` is 3000"
    );
}
