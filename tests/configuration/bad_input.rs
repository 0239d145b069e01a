use breaker::config::Source;
use breaker::testing::isolate;
use proptest::prelude::*;
use support::*;

use crate::imported::{SAMPLES, sample};
use crate::{Folder, value};

#[test]
fn a_mistake_is_named_and_the_old_settings_stay() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let hystrix = |key: &str| {
        format!("hystrix.command.default.circuitBreaker.requestVolumeThreshold=9\nhystrix.{key}")
    };
    for (name, text, expected) in [
        (
            "a.toml",
            "[default]\nmin_calls = 9\nfailure_percent = 150".into(),
            "a.toml:3: default.failure_percent: `failure_percent` must be a whole number from 0 to 100, not `150`",
        ),
        (
            "a.toml",
            "[default]\ntimout_ms = 5".into(),
            "a.toml:2: default.timout_ms: unknown setting `timout_ms`; did you mean `timeout_ms`?",
        ),
        ("a.toml", "[default]\nmax_attempts = 5".into(), "did you mean `retry.max_attempts`?"),
        ("a.toml", "[defualt]\nmin_calls = 9".into(), "did you mean `default`?"),
        ("a.toml", "min_calls = 9".into(), "put it under `default`"),
        (
            "a.toml",
            "[groups.users.fetch_user]\nmin_calls = 9".into(),
            "`groups.users.commands.fetch_user`",
        ),
        ("a.toml", "[default]\nmin_calls = 9\n[groups".into(), "a.toml:3: not valid TOML"),
        (
            "a.toml",
            "[default]\nforce = 'ajar'".into(),
            "\"open\" or \"closed\", or off, not `ajar`",
        ),
        ("a.toml", "[default]\nretry = 5".into(), "this is a section"),
        (
            "a.yml",
            "default:\n  min_calls: 9\n  min_calls: 8".into(),
            "a.yml:3: default.min_calls: it is 8 here but 9 on line 2",
        ),
        ("a.yml", "default:\n  min_calls:".into(), "not empty"),
        ("a.yml", "default:\n  min_calls: 9\n probes: 2".into(), "a.yml:3: not valid YAML"),
        ("a.yml", "group:\n  users:\n    probes: 2".into(), "did you mean `groups`?"),
        ("a.yml", "just words".into(), "does not hold keys and values"),
        (
            "a.json",
            "{\"default\": {\"min_calls\": 9,\n\"probes\": ".into(),
            "a.json:2: not valid JSON",
        ),
        (
            "a.properties",
            hystrix("command.x.circuitBreaker.forceOpen=maybe"),
            "must be true or false, not `maybe`",
        ),
        (
            "a.properties",
            hystrix("threadpool.x.coreSize=${NO_SUCH_POOL}"),
            "`${NO_SUCH_POOL}` cannot be resolved",
        ),
        ("a.properties", "\0\0\0\0".into(), "not text"),
    ] {
        folder
            .load(
                name,
                if name == "a.json" {
                    r#"{"default": {"min_calls": 7}}"#
                } else if name == "a.yml" {
                    "default.min_calls: 7"
                } else {
                    "default.min_calls = 7"
                },
            )
            .unwrap();
        assert_contains!(folder.load(name, text).unwrap_err(), name, expected);
        assert_eq!(value("min_calls"), "7");
    }
    assert_contains!(
        breaker::config::load(folder.path("absent.toml")).unwrap_err(),
        "absent.toml: it cannot be read"
    );
}

#[test]
fn values_are_understood_or_refused_but_never_misread() {
    let (_isolation, source) = (isolate(), Source::new("s"));
    let set = |setting: &str, text: &str| {
        source
            .apply_values([(format!("commands.fetch_user.{setting}"), text)])
            .map(|_| value(setting))
    };
    for (text, expected) in [
        ("2s", "2000"),
        (" 250 ms ", "250"),
        ("1.5S", "1500"),
        ("1m 30s", "90000"),
        ("1_000", "1000"),
        ("250.0", "250"),
        ("+5", "5"),
        ("OFF", "off"),
        ("[1s, 2]", "[1000, 2]"),
    ] {
        assert_eq!(set("timeout_ms", text).unwrap(), expected);
    }
    for text in [
        "1,000",
        "1.000",
        "1,5s",
        "1 000",
        "1 500ms",
        "0250",
        "0x10",
        "2M",
        "2.5",
        "500us",
        "-1",
        "0",
        "NaN",
        "inf",
        "",
        "false",
        "250 # ms",
        "50,500",
        "5 fortnights",
    ] {
        assert_contains!(set("timeout_ms", text).unwrap_err(), "`timeout_ms` must be");
    }
    assert_eq!(
        [
            set("failure_percent", "25 %").unwrap(),
            set("retry.jitter", "0.250").unwrap(),
            set("enabled", "Yes").unwrap()
        ],
        ["25", "0.25", "true"]
    );
    assert!(
        set("failure_percent", "0.5").is_err()
            && set("min_calls", "2s").is_err()
            && set("enabled", "2").is_err()
    );
}

#[test]
fn keys_that_look_like_an_array_of_rules_do_no_harm() {
    let _isolation = isolate();
    let report =
        Source::new("s").apply(r#"{"rule 1": {"resource": "a", "count": 1}, "rule 1": 5}"#);
    assert_contains!(report.unwrap(), "not a known key");
}

#[test]
fn the_last_of_two_properties_wins_with_a_warning() {
    let _isolation = isolate();
    let report =
        Folder::new().load("a.properties", "default.min_calls=2\ndefault.min_calls=3").unwrap();
    assert_contains!(report, "it replaces the 2 on line 1");
    assert_eq!(value("min_calls"), "3");
}

#[test]
fn too_much_is_refused() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let laughs: String = (1..30)
        .map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9)))
        .collect();
    let chain: String = (1..5000).map(|n| format!("a{n}: &a{n} {{k: *a{}}}\n", n - 1)).collect();
    let members: String = (0..100_000).map(|n| format!("\"{n}\":1,")).collect();
    for (name, text, expected) in [
        ("a.toml", "#".repeat((8 << 20) + 1), "limit of 8 MiB"),
        ("a.yml", format!("a0: &a0 lol\n{laughs}"), "aliases expand past the limit"),
        ("a.yml", format!("a0: &a0 lol\n{chain}"), "nested deeper"),
        ("a.yml", "a: &a [*a]".into(), "alias"),
        ("a.yml", "- ".repeat(100_000), "nested deeper"),
        ("a.yml", "[".repeat(100_000), "a.yml:1"),
        ("a.json", "[".repeat(100_000), "nest"),
        ("a.json", "{\"a\":".repeat(40) + "1" + &"}".repeat(40), "nested deeper"),
        ("a.json", format!("{{\"{}\":{{{members}}}}}", "k".repeat(1 << 20)), "written out in full"),
        ("a.toml", format!("a = {}", "[".repeat(100_000)), "a.toml:1"),
        ("a.toml", "a.".repeat(100_000) + "a = 1", "a.toml"),
    ] {
        assert_contains!(folder.load(name, text).unwrap_err(), expected);
    }
}

fn mangled_sample() -> impl Strategy<Value = Vec<u8>> {
    let pieces = prop_oneof![
        prop::sample::select(
            &[
                "\\u",
                "\\",
                ".",
                "[",
                "]",
                "{",
                ":",
                "=",
                "*",
                "&",
                "#",
                "\n",
                "é",
                "---",
                "<<",
                "\"",
                "9999999999999999999999h",
                "-"
            ][..]
        )
        .prop_map(str::to_owned),
        ".{0,3}"
    ];
    let edits = prop::collection::vec((any::<prop::sample::Index>(), 0..12_usize, pieces), 1..4);
    (prop::sample::select(SAMPLES.map(sample).to_vec()), edits).prop_map(|(text, edits)| {
        let mut bytes = text.into_bytes();
        for (at, length, piece) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..(at + length).min(bytes.len()), piece.into_bytes());
        }
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_are_applied_or_leave_everything_as_it_was(
        bytes in prop_oneof![6 => mangled_sample(), 1 => any::<Vec<u8>>(), 1 => any::<String>().prop_map(String::into_bytes)],
        name in prop::sample::select(&["a.toml", "a.yml", "a.json", "a.properties", "a", "a", "a"][..]),
    ) {
        let _isolation = isolate();
        let before = command("fetch_user").settings().to_string();
        if Folder::new().load(name, bytes).is_err() {
            prop_assert_eq!(command("fetch_user").settings().to_string(), before);
        }
    }
}

#[test]
fn a_rule_between_settings_is_a_warning_unless_another_layer_mends_it() {
    for (text, warning) in [
        (
            "[commands.fetch_user]\nburst = 5",
            "a.toml:2: `burst` has no effect without `rate_per_sec`",
        ),
        ("[commands.fetch_user]\nburst = 5\n[default]\nfleet_rate_per_sec = 9", ""),
        (
            "[default]\nmax_queued = 5",
            "a.toml:2: `max_queued` has no effect without `max_concurrent`",
        ),
        ("[default]\nmax_queued = 5\n[commands.fetch_user]\nmax_concurrent = 2", ""),
        ("[pools.users]\nmax_queued = 5", ""),
        (
            "[default]\nmin_calls = 30\nwindow_calls = 10",
            "`window_calls` is 10, but must be at least `min_calls`, which is 30",
        ),
        (
            "[default]\nprobes = 2\nprobe_failures = 2",
            ":3: `probe_failures` is 2, but one of the 2 `probes` must succeed",
        ),
        ("[default]\non_refusal = 'mine'", "only the attribute or the builder can declare it"),
    ] {
        let _isolation = isolate();
        let report = Folder::new().load("a.toml", text).unwrap();
        assert_eq!(report.warnings().len(), usize::from(!warning.is_empty()), "{report}");
        assert_contains!(report, warning);
    }
}
