//! Placeholders, profiles and the other applications' keys that share a file with ours.

use breaker::config::{Source, set_profiles};
use breaker::testing::isolate;
use support::*;

use crate::{Folder, value};

const KEY: &str = "hystrix.command.default.circuitBreaker.requestVolumeThreshold";

fn min_calls(text: &str) -> Result<String, String> {
    let loaded = Folder::new().load("a.yml", text).map_err(|error| error.to_string());
    loaded.map(|_| value("min_calls"))
}

/// True in a copy of this process that runs only `test`, and has these variables.
fn has_variables(test: &str, variables: &[(&str, &str)]) -> bool {
    if std::env::var(variables[0].0).is_ok_and(|value| value == variables[0].1) {
        return true;
    }
    let mut copy = std::process::Command::new(std::env::current_exe().unwrap());
    let output = copy.args(["--exact", test]).envs(variables.iter().copied()).output().unwrap();
    assert_contains!(String::from_utf8_lossy(&output.stdout), "1 passed");
    false
}

#[test]
fn placeholders_are_resolved_in_values_that_we_read() {
    let variables = [("SHOP_CALLS", "7"), ("SHOP_SECRET", "hunter2")];
    if !has_variables("spring::placeholders_are_resolved_in_values_that_we_read", &variables) {
        return;
    }
    let others = "own: {calls: 5, name: calls, loop: '${own.loop}'}\ndb.password: ${NOT_SET}\n";
    let ours = "# Ours has no keys of other applications.\n\n";
    for (others, key) in [(others, KEY), (ours, "default.min_calls")] {
        let applies = |case: &(&str, &str)| others != ours || !case.0.contains("own.");
        let read = |written: &str| {
            let _isolation = isolate();
            min_calls(&format!("{others}{key}: {written}"))
        };
        for (written, expected) in [
            ("${SHOP_CALLS}", "7"),
            ("${SHOP_CALLS:3}", "7"),
            ("${shop.calls}", "7"),
            ("${NOT_SET:3}", "3"),
            ("${NOT_SET:${SHOP_CALLS:3}}", "7"),
            ("${own.calls}0", "50"),
            ("${own.${own.name}}", "5"),
        ]
        .into_iter()
        .filter(applies)
        {
            assert_eq!(read(written).as_deref(), Ok(expected), "{written}");
        }
        for (written, complaint) in [
            ("${NOT_SET}", "`${NOT_SET}` cannot be resolved"),
            ("${own.loop}", "refers to itself"),
            ("${SHOP_CALLS", "lacks its `}`"),
            ("${SHOP_SECRET}", "`${SHOP_SECRET}` gives something else"),
            ("${${SHOP_SECRET}}", "cannot be resolved"),
        ]
        .into_iter()
        .filter(applies)
        {
            let error = read(written).unwrap_err();
            assert_contains!(error, ":3:", complaint);
            assert!(!error.contains("hunter2"), "{error}");
        }
    }
}

#[test]
fn a_document_applies_if_its_profiles_are_active() {
    for (active, condition, applies) in [
        ("", "dev", false),
        ("", "default", true),
        ("", "''", true),
        ("", "", true),
        ("", "'!prod'", true),
        ("prod", "default", false),
        ("prod", "'!prod'", false),
        ("prod", "dev, prod", true),
        ("[eu, prod]", "[dev, prod]", true),
        ("eu,prod", "prod & (us | eu)", true),
        ("prod", "prod & eu", false),
        ("${NOT_SET:prod}", "prod", true),
        ("@activated@", "default", true),
    ] {
        for key in ["spring.profiles", "spring.config.activate.on-profile"] {
            let _isolation = isolate();
            let text = format!(
                "spring.profiles.active: {active}\n{KEY}: 2\n---\n{key}: {condition}\n{KEY}: 3"
            );
            assert_eq!(min_calls(&text).unwrap(), if applies { "3" } else { "2" }, "{text}");
        }
    }
    let _isolation = isolate();
    let skipped =
        Folder::new().load("a.properties", format!("{KEY}=2\n#---\nspring.profiles=dev\n{KEY}=3"));
    assert_contains!(skipped.unwrap(), "Spring profile that is not active");
}

#[test]
fn the_program_overrules_the_variable_and_that_the_file() {
    let test = "spring::the_program_overrules_the_variable_and_that_the_file";
    if !has_variables(test, &[("SPRING_PROFILES_ACTIVE", "p2")]) {
        return;
    }
    let _isolation = isolate();
    let documents = [1, 2, 3].map(|n| format!("---\nspring.profiles: p{n}\n{KEY}: {n}\n"));
    let text = format!("spring.profiles.active: p1\n{}", documents.concat());
    assert_eq!(min_calls(&text).unwrap(), "2");
    set_profiles(["p3"]);
    assert_eq!(min_calls(&text).unwrap(), "3");
}

#[test]
fn other_applications_keys_do_no_harm() {
    for other in ["info.version: @project.version@", "default:\n  locale: en", "default: true"] {
        let _isolation = isolate();
        let report = Source::new("s").apply(format!("{other}\n{KEY}: 2")).unwrap();
        assert_eq!((value("min_calls").as_str(), report.warnings()), ("2", &[][..]), "{other}");
    }
}

#[test]
fn a_profile_that_cannot_be_read_skips_its_document_with_a_warning() {
    for (active, condition, warning) in [
        ("${NOT_SET}", "prod", "`${NOT_SET}` cannot be resolved"),
        ("${NOT_SET}", "'!prod'", "profiles are not known"),
        ("prod", "(prod", "no profile expression"),
    ] {
        let _isolation = isolate();
        let text = format!(
            "spring.profiles.active: {active}\n{KEY}: 2\n---\nspring.profiles: {condition}\n{KEY}: 3"
        );
        assert_contains!(Folder::new().load("a.yml", text).unwrap(), ":4:", warning);
        assert_eq!(value("min_calls"), "2");
    }
}

#[test]
fn a_document_for_a_platform_applies_only_there() {
    let test = "spring::a_document_for_a_platform_applies_only_there";
    if !has_variables(test, &[("VCAP_APPLICATION", "{}")]) {
        return;
    }
    for (platform, wanted) in [("cloud-foundry", "3"), ("kubernetes", "2"), ("none", "2")] {
        let _isolation = isolate();
        let text = format!(
            "{KEY}: 2\n---\nspring.config.activate.on-cloud-platform: {platform}\n{KEY}: 3"
        );
        let report = Folder::new().load("a.yml", text).unwrap().to_string();
        assert_eq!(
            (&*value("min_calls"), report.contains("no sign of this platform")),
            (wanted, wanted == "2")
        );
    }
}

#[test]
fn a_config_servers_properties_load_whichever_key_comes_first() {
    let _isolation = isolate();
    let text = format!("debug: false\n{KEY}: 7\nmanagement.endpoints.web.exposure.include: *\n");
    breaker::config::Source::new("s").apply(text).unwrap();
    assert_eq!(value("min_calls"), "7");
}
