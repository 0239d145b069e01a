use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use breaker::config::Source;
use breaker::settings::{Level, Origin, SourceKind};
use breaker::testing::isolate;
use breaker::{Command, Settings, State, circuit_breaker};
use support::*;

use crate::{Folder, fetch_user, pool_value, value};

#[test]
fn each_layer_beats_the_one_before_and_removing_it_brings_that_back() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let setting = |name| command("fetch_user").settings()[name].clone();
    let sections = [
        "[default]\ntimeout_ms = 1\nprobes = 7\n",
        "[groups.users]\ntimeout_ms = 2\n",
        "[groups.users.commands.fetch_user]\ntimeout_ms = 3\n",
    ];
    let load = |count: usize| folder.load("a.toml", sections[..count].concat()).unwrap();

    load(1);
    assert_eq!(setting("timeout_ms").to_string(), "timeout_ms = 100 (code)");
    assert!(matches!(
        setting("probes").origin,
        Origin::Source { kind: SourceKind::File, level: Level::Default, .. }
    ));
    load(2);
    assert_contains!(setting("timeout_ms"), "= 2 (file ", "a.toml, group section)");
    let remote = Source::new("db");
    remote.apply("groups.users.timeout_ms = 20").unwrap();
    assert_eq!(value("timeout_ms"), "20");
    load(3);
    assert_eq!(value("timeout_ms"), "3", "a stronger level beats a stronger source");
    remote.apply_values([("commands.fetchUser.timeout_ms", "30")]).unwrap();
    assert_eq!(setting("timeout_ms").to_string(), "timeout_ms = 30 (remote db)");
    command("fetch_user").configure(Settings::new().timeout_ms(4)).unwrap();
    load(3);
    assert_eq!(value("timeout_ms"), "4");

    command("fetch_user").clear_setting("timeout_ms").unwrap();
    remote.apply("").unwrap();
    for (count, expected) in [(3, "3"), (2, "2"), (1, "100")] {
        load(count);
        assert_eq!(value("timeout_ms"), expected);
    }
    load(0);
    assert_eq!(setting("probes").origin, Origin::BuiltIn);
}

#[test]
fn the_environment_counts_when_asked_for_and_ranks_between_file_and_remote() {
    if std::env::var_os("APP__DEFAULT__PROBES").is_none() {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.arg("the_environment_counts").envs([
            ("APP__DEFAULT__PROBES", "3"),
            ("APP__DEFAULT__OPEN_MS", "2s"),
            ("APP__GROUPS__SHOP_ORDERS__COMMANDS__PLACE_ORDER__FORCE", "OPEN"),
            ("APP__COMMANDS__FETCH_USER__RETRY__MAX_ATTEMPTS", "5"),
            ("APP__GROUPS__USERS__TIMEOUT_MS", "[50, 1s]"),
            ("APP__POOLS__USERS__MAX_CONCURRENT", "4"),
            ("BAD__DEFAULT__TIMEOUT", "1"),
        ]);
        let output = child.output().unwrap();
        return assert_contains!(String::from_utf8_lossy(&output.stdout), "1 passed");
    }
    let (_isolation, folder) = (isolate(), Folder::new());
    let order = Command::builder("shop::Orders", "placeOrder").build().unwrap();
    assert_eq!(value("probes"), "1");
    Source::new("db").apply("default.probes = 4").unwrap();
    assert_eq!(breaker::config::load_env("APP").unwrap().warnings(), [""; 0]);
    folder.load("a.toml", "[default]\nopen_ms = 1").unwrap();
    assert_eq!(
        ["probes", "open_ms", "retry.max_attempts", "timeout_ms"].map(value),
        ["4", "2000", "5", "[50, 1000]"]
    );
    assert_eq!((pool_value("max_concurrent"), order.state()), ("4".into(), State::ForcedOpen));
    assert_contains!(
        breaker::config::load_env("BAD").unwrap_err(),
        "BAD__DEFAULT__TIMEOUT: ",
        "did you mean `timeout_ms`?"
    );
}

#[test]
fn what_has_no_effect_is_a_warning_and_applies_to_a_later_command() {
    let (_isolation, folder, (logs, _guard)) = (isolate(), Folder::new(), Logs::capture());
    let text = "[groups.user]\nprobes = 2\n\
                [groups.users.commands.fetch_usr]\nprobes = 2\n\
                [groups.users.commands.fetch_user]\nmax_keys = 5\nisolation = 'thread'\nprobes = 3\n\
                [commands.LATE_COMER]\nprobes = 4\n\
                [pools.nobody]\nmax_concurrent = 1\n";
    let report = folder.load("a.toml", text).unwrap();
    for text in [report.to_string(), logs.text()] {
        assert_contains!(
            text,
            "a.toml:2: group `user` matches no command so far; did you mean `users`?",
            "did you mean `users/fetch_user`?",
            "`max_keys` does not apply to `users/fetch_user`: its code does not declare `key`",
            "isolation: it is not applied, because only the attribute",
            "command `LATE_COMER` matches no command",
            "pool `nobody` matches no pool",
        );
    }
    assert_eq!((report.warnings().len(), value("probes")), (6, "3".into()));
    let late = Command::builder("nobody", "late_comer").build().unwrap();
    assert_eq!(late.settings()["probes"].value, 4.into());
    assert_eq!(
        breaker::registry().pool("nobody").unwrap().settings()["max_concurrent"].value,
        1.into()
    );
}

#[test]
fn a_name_without_a_group_matches_exactly_first_and_never_ambiguously() {
    let (_isolation, source) = (isolate(), Source::new("s"));
    let build = |group, name| Command::builder(group, name).build().unwrap();
    let probes = |command: &Command| command.settings()["probes"].value.to_string();
    let (snake, camel) = (build("a", "get_item"), build("b", "getItem"));
    source.apply("commands.getItem.probes = 2").unwrap();
    assert_eq!([probes(&snake), probes(&camel)], ["1", "2"]);
    let report = source.apply("commands.GET-ITEM.probes = 2").unwrap();
    assert_contains!(report, "ambiguous", "`a/get_item` and `b/getItem`");
    assert_eq!([probes(&snake), probes(&camel)], ["1", "1"]);

    source.apply("commands.get_item.force = 'open'").unwrap();
    assert_eq!(snake.state(), State::ForcedOpen);
    let twin = build("c", "get_item");
    assert_eq!((snake.state(), twin.state()), (State::Closed, State::Closed));
}

#[tokio::test(start_paused = true)]
async fn reloading_keeps_the_circuit_and_a_file_can_force_or_disable() {
    let (_isolation, folder) = (isolate(), Folder::new());
    folder.load("a.yml", "default: {consecutive_failures: 1}").unwrap();
    fetch_user(&Backend::new("F")).await.unwrap_err();
    folder.load("a.yml", "default: {window_ms: 500, min_calls: 99}").unwrap();
    assert_eq!(fetch_user(&Backend::new("S")).await, OPEN);
    folder.load("a.yml", "commands: {fetch_user: {enabled: FALSE}}").unwrap();
    assert_eq!(fetch_user(&Backend::new("S500")).await, Ok(1));
    folder.load("a.yml", "commands: {fetch_user: {force: closed}}").unwrap();
    assert_eq!(command("fetch_user").state(), State::ForcedClosed);
    folder.load("a.yml", "commands: {fetch_user: {force: off}}").unwrap();
    assert_eq!(
        (command("fetch_user").state(), command("fetch_user").metrics().totals.failures),
        (State::Open, 1)
    );
}

#[test]
fn no_call_sees_half_an_update() {
    #[circuit_breaker(timeout_ms = 1, isolation = "thread", retry())]
    fn observer() -> Result<(u32, bool), Fault> {
        let attempt = breaker::attempt().unwrap();
        Ok((attempt.remaining(), attempt.time_left().unwrap() > ms(100_000)))
    }
    let (_isolation, source, done) = (isolate(), Source::new("s"), AtomicBool::new(false));
    let texts = [
        "[commands.observer]\ntimeout_ms = 90000\nretry.max_attempts = 1",
        "[commands.observer]\ntimeout_ms = 900000\nretry.max_attempts = 9",
    ];
    source.apply(texts[0]).unwrap();
    let mut seen = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            texts.iter().cycle().take(1000).for_each(|text| drop(source.apply(text).unwrap()));
            done.store(true, Relaxed);
        });
        while !done.load(Relaxed) {
            seen.push(observer());
            seen.dedup();
        }
    });
    assert!(seen.iter().all(|view| matches!(view, Ok((0, false) | (8, true)))), "{seen:?}");
}

#[test]
fn one_line_turns_the_automatic_limit_on_for_a_service() {
    #[breaker::retry]
    async fn with_no_limits() -> Result<(), Fault> {
        Ok(())
    }
    for (name, text) in [
        ("a.toml", "[default]\nmax_concurrent = \"auto\"\n[pools.users]\nmax_concurrent = 'Auto'"),
        ("a.yaml", "default:\n  max_concurrent: auto\npools:\n  users:\n    max_concurrent: AUTO"),
        ("a.properties", "default.max_concurrent=auto\npools.users.max_concurrent = auto "),
    ] {
        let (_isolation, folder) = (isolate(), Folder::new());
        assert_eq!(folder.load(name, text).unwrap().warnings().len(), 0);
        assert_eq!([value("max_concurrent"), pool_value("max_concurrent")], ["auto"; 2]);
        let error = folder.load(name, text.replace("auto", "atuo")).unwrap_err();
        assert_contains!(error, "or auto, or off, not `atuo`");
    }
    assert!(paused_runtime().block_on(with_no_limits()).is_ok());
}

#[test]
fn a_file_tunes_hedging_but_cannot_add_it() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let hedged = Command::builder("users", "hedged").hedge(breaker::Hedge::new()).build().unwrap();
    folder.load("a.toml", "[groups.users.hedge]\nafter_ms = '2s'\nbudget_percent = '5%'").unwrap();
    let values = ["after_ms", "after_percentile", "budget_percent"]
        .map(|name| hedged.settings()[&format!("hedge.{name}")].value.to_string());
    assert_eq!(values, ["2000", "off", "5"]);
    assert!(command("fetch_user").settings().get("hedge.after_ms").is_none());
    assert_contains!(
        folder.load("a.toml", "default.hedge = true").unwrap_err(),
        "`hedge.budget_percent = 0` stops hedges"
    );
    assert_contains!(
        folder.load("a.toml", "default.after_ms = 5").unwrap_err(),
        "did you mean `hedge.after_ms`"
    );
}

#[test]
fn a_value_that_a_stronger_layer_hides_is_reported() {
    let _isolation = isolate();
    let command = breaker::Command::builder("hid", "den").min_calls(5).build().unwrap();
    command.configure(Settings::new().timeout_ms(100)).unwrap();
    let ((logs, _guard), folder) = (Logs::capture(), tempfile::tempdir().unwrap());
    let path = folder.path().join("breaker.toml");
    let text =
        "[default]\nmin_calls = 7\nopen_ms = 1\n[commands.den]\nopen_ms = 2\ntimeout_ms = 900";
    std::fs::write(&path, text).unwrap();
    for _ in 0..2 {
        breaker::config::load(&path).unwrap();
    }
    let (settings, file) = (command.settings(), path.display());
    let hidden = |name: &str| {
        let breaker::settings::Hidden { value, origin, .. } = &settings[name].hidden[0];
        format!("{value} in {origin}")
    };
    assert_eq!(hidden("timeout_ms"), format!("900 in file {file}"));
    assert_eq!(hidden("min_calls"), format!("7 in file {file}, default section"));
    assert_eq!(settings["open_ms"].hidden, []);
    assert_eq!(logs.count("a stronger layer hides"), 1);
    assert_contains!(logs.text(), r#"value="900""#, r#"in_force="100" hidden_by="run-time API""#);
}

#[test]
fn a_file_sets_a_priority_and_names_the_choices_for_a_wrong_one() {
    let (_isolation, folder) = (isolate(), Folder::new());
    folder.load("a.toml", "[commands.fetch_user]\npriority = \"critical\"").unwrap();
    let error = folder.load("a.toml", "[commands.fetch_user]\npriority = \"high\"").unwrap_err();
    assert_contains!(error, "`priority` must be \"critical\", \"normal\" or \"low\"");
    assert_contains!(value("priority"), "critical");
}
