//! An operator forces and resets one key of a command.

use breaker::settings::Force;
use breaker::testing::isolate;
use breaker::{Command, Failure, Settings, State};
use serde_json::json;
use support::http::{get, send};
use support::*;

fn hosts(settings: Settings) -> (breaker::testing::Isolation, Command) {
    let isolation = isolate();
    let builder = Command::builder("web", "fetch").consecutive_failures(1).open_ms(600_000);
    let command = builder.build().unwrap();
    command.configure(settings).unwrap();
    (isolation, command)
}

async fn fetch(host: &'static str, word: &str) -> Result<usize, Fault> {
    let body = async || Backend::new(word).run().await;
    command("fetch").call(body).key(host).run().await.map_err(Failure::into_error)
}

async fn passing() -> [bool; 2] {
    [fetch("a/b?c", "S").await.is_ok(), fetch("other", "S").await.is_ok()]
}

#[tokio::test(start_paused = true)]
async fn a_forced_key_holds_in_company_and_leaves_the_others_alone() {
    for (settings, wanted) in [
        (Settings::new(), [false, true]),
        (Settings::new().max_keys(1), [false, true]),
        (Settings::new().enforce(false), [false, true]),
        (Settings::new().wait_ms(500), [false, true]),
        (Settings::new().force(Force::Closed), [false, true]),
        (Settings::new().force(Force::Open), [false, false]),
        (Settings::new().enabled(false), [true, true]),
    ] {
        let (_isolation, command) = hosts(settings.clone());
        command.force_key("a/b?c", Force::Open).unwrap();
        assert_eq!([passing().await, passing().await], [wanted; 2], "{settings:?}");
        command.reset().unwrap();
        assert_eq!(passing().await, [true; 2], "{settings:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_end_of_a_keys_forcing_gives_back_its_state_and_a_reset_closes_it_alone() {
    let (_isolation, command) = hosts(Settings::new());
    let _ = (fetch("a/b?c", "F").await, fetch("other", "F").await);
    command.force_key("a/b?c", Force::Closed).unwrap();
    let _ = fetch("a/b?c", "F").await;
    assert_eq!(passing().await, [true, false]);
    command.force_key("a/b?c", Force::Off).unwrap();
    assert_eq!(passing().await, [false, false]);
    command.reset_key("a/b?c").unwrap();
    assert_eq!(passing().await, [true, false]);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_for_a_forced_key_goes_on_when_that_ends() {
    let (_isolation, command) = hosts(Settings::new().wait_ms(60_000));
    command.force_key("other", Force::Open).unwrap();
    let (result, ()) = tokio::join!(fetch("other", "S"), async {
        sleep(5000).await;
        command.reset_key("other").unwrap();
    });
    assert_eq!(result, Ok(1));
}

#[test]
fn forcing_needs_keys_and_has_a_limit() {
    let _hosts = hosts(Settings::new());
    let no_keys = command("fetch_user").force_key("a", Force::Open);
    assert_contains!(no_keys.unwrap_err(), "does not declare `key`");
    let force = |key: u32| command("fetch").force_key(&key.to_string(), Force::Open);
    (0..1000).try_for_each(force).unwrap();
    assert_contains!(force(1000).unwrap_err(), "1000 forced keys at most");
}

#[tokio::test]
async fn the_api_forces_finds_lists_and_resets_a_key() {
    let (_isolation, url) = (hosts(Settings::new()), crate::admin().await);
    let key = format!("{url}/api/commands/web/fetch/keys/a%2Fb%3Fc");
    let (status, detail) = send("POST", format!("{key}/force-open"), "").await;
    assert_eq!(
        (status, &detail["keys"]),
        (200, &json!([{ "key": "a/b?c", "state": "forced_open" }]))
    );
    assert_eq!((passing().await, command("fetch").state()), ([false, true], State::Closed));
    assert_eq!(get(format!("{url}/health")).await["open"], json!(["web/fetch[a/b?c]"]));
    let listed = &get(format!("{url}/api/overrides")).await[0];
    assert_eq!([&listed["setting"], &listed["value"]], ["force:a/b?c", "open"]);
    assert_eq!(
        get(format!("{url}/api/keys?find=OTH")).await,
        json!([{ "group": "web", "name": "fetch", "keys": ["other"] }])
    );
    assert_eq!(send("POST", format!("{key}/reset"), "").await.0, 200);
    assert_eq!(passing().await, [true; 2]);
}

#[test]
fn an_optional_key_is_forced_by_its_contents() {
    let (_isolation, command) = hosts(Settings::new());
    let passes = || {
        command
            .call_blocking(|| Ok::<_, u8>(()))
            .key(format!("{:?}", Some("eu.example")))
            .run()
            .is_ok()
    };
    assert!(passes());
    command.force_key("eu.example", Force::Open).unwrap();
    assert!(!passes());
    command.reset_key("eu.example").unwrap();
    assert!(passes());
}

#[tokio::test(start_paused = true)]
async fn both_names_of_an_optional_key_are_one_forcing() {
    let (_isolation, command) = hosts(Settings::new());
    let passes = async || fetch(r#"Some("eu")"#, "S").await.is_ok();
    let (names, router) = (["eu", r#"Some("eu")"#], breaker::admin::Admin::new().router());
    for (first, second) in [(names[0], names[1]), (names[1], names[0])] {
        command.force_key(first, Force::Closed).unwrap();
        command.force_key(second, Force::Open).unwrap();
        assert!(!passes().await);
        let detail = support::http::ask(&router, "/api/commands/web/fetch", "").await;
        assert_eq!(detail["keys"], json!([{ "key": names[1], "state": "forced_open" }]));
        command.reset_key(first).unwrap();
        assert!(passes().await);
    }
}

#[tokio::test(start_paused = true)]
async fn health_lists_a_forced_key_once_whether_or_not_the_table_has_it() {
    let (_isolation, command) = hosts(Settings::new().max_keys(1));
    let router = breaker::admin::Admin::new().router();
    command.force_key("eu", Force::Open).unwrap();
    for host in ["other", "eu", "other"] {
        let _ = fetch(host, "S").await;
        assert_eq!(
            support::http::ask(&router, "/health", "").await["open"],
            json!(["web/fetch[eu]"])
        );
    }
}

#[test]
fn forcing_a_disabled_command_in_code_is_logged_as_having_no_effect() {
    let ((_isolation, command), (logs, _guard)) = (hosts(Settings::new()), Logs::capture());
    for (enabled, warnings) in [(true, 0), (false, 2)] {
        command.configure(Settings::new().enabled(enabled)).unwrap();
        command.force_open().and(command.force_key("eu", Force::Open)).unwrap();
        assert_eq!(logs.count("has no effect"), warnings);
    }
}

#[tokio::test(start_paused = true)]
async fn an_optional_key_is_forced_by_its_contents_also_if_they_are_long_or_escaped() {
    let long = "h".repeat(60);
    for name in [format!("{long}-eu"), format!("{long}-eu.example"), r#"CORP\"bob""#.to_owned()] {
        let (_isolation, command) = hosts(Settings::new());
        let passes = async |name: &str| {
            let call = command.call(async || Ok::<_, Fault>(())).key(format!("{:?}", Some(name)));
            call.run().await.is_ok()
        };
        command.force_key(&name, Force::Open).unwrap();
        assert_eq!(
            [passes(&name).await, passes(&format!("{long}-us")).await],
            [false, true],
            "{name}"
        );
    }
}
