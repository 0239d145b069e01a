use breaker::State;
use breaker::admin::Admin;
use breaker::testing::isolate;
use serde_json::json;
use support::http::{self, TOKEN, client, get, named, send};
use support::*;

use crate::{HOSTILE, admin, fetch_user, hostile_command, play, query};

const USER: &str = "/api/commands/users/fetch_user";

#[tokio::test]
async fn it_shows_commands_keys_and_open_circuits() {
    let (_isolation, url) = (isolate(), admin().await);
    assert_eq!(get(format!("{url}/health")).await, json!({ "status": "ok", "open": [] }));
    play("S F F F S").await;
    let _ = (query(0).await, query(1).await);

    let commands = get(format!("{url}/api/commands")).await;
    let user = named(commands.as_array().unwrap(), "fetch_user");
    assert_eq!(
        [
            &user["state"],
            &user["error_percent"],
            &user["window"]["failures"],
            &user["totals"]["short_circuited"]
        ],
        [&json!("open"), &json!(80.0), &json!(3), &json!(1)]
    );
    let detail = get(format!("{url}{USER}")).await;
    assert_eq!(
        [&detail["state_changes"][0]["from"], &detail["state_changes"][0]["to"]],
        ["closed", "open"]
    );
    assert_eq!(
        *named(detail["settings"].as_array().unwrap(), "min_calls"),
        json!({ "name": "min_calls", "value": 4, "origin": "code", "overridden": false })
    );
    let keys = &get(format!("{url}/api/commands/shards/query")).await["keys"];
    assert_eq!(*keys, json!([{ "key": "0", "state": "open" }, { "key": "1", "state": "closed" }]));
    assert_eq!(
        get(format!("{url}/health")).await,
        json!({ "status": "degraded", "open": ["shards/query[0]", "users/fetch_user"] })
    );
}

#[tokio::test]
async fn it_steers_and_logs_each_write() {
    let (_isolation, url, (logs, _guard)) = (isolate(), admin().await, Logs::capture());
    for (action, state, result) in [
        ("force-open", "forced_open", OPEN),
        ("force-closed", "forced_closed", Ok(1)),
        ("reset", "closed", Ok(1)),
    ] {
        let (status, detail) = send("POST", format!("{url}{USER}/{action}"), "").await;
        assert_eq!(
            (status, detail["state"].as_str().unwrap(), fetch_user("S").await),
            (200, state, result)
        );
    }
    let settings = format!("{url}{USER}/settings");
    send("PATCH", &settings, json!({ "timeout_ms": [5, "2s"], "slow_ms": "off", "open_ms": 7, "retry": { "delay_ms": 0 }, "retry.max_attempts": 2 })).await;
    assert_eq!(fetch_user("S50").await, Ok(1));
    send("PATCH", &settings, json!({ "open_ms": null })).await;
    send("DELETE", format!("{settings}/retry.max_attempts"), "").await;
    assert_contains!(
        command("fetch_user").settings(),
        "timeout_ms = [5, 2000] (run-time API)",
        "open_ms = 600000 (code)",
        "max_attempts = 1 (code)"
    );
    send("DELETE", &settings, "").await;
    assert!(!command("fetch_user").settings().to_string().contains("run-time"));

    assert_eq!(
        send("PATCH", format!("{url}/api/pools/disk/settings"), json!({ "max_concurrent": 3 }))
            .await
            .1["max_concurrent"],
        3
    );
    send(
        "PATCH",
        format!("{url}/api/collapsers/operating/read/settings"),
        json!({ "max_batch": 2 }),
    )
    .await;
    assert_contains!(breaker::registry().collapsers()[0].settings(), "max_batch = 2 ");
    assert_eq!(logs.count("changed through the admin API"), 9);
    assert_contains!(logs.text(), "name=\"users/fetch_user\" change=\"force = open\"");
}

#[tokio::test]
async fn every_write_needs_the_token() {
    let (_isolation, url) = (isolate(), admin().await);
    let no_token = format!("http://{}", Admin::new().serve("127.0.0.1:0").await.unwrap());
    let empty_token = serve(Admin::new().token(" ").router()).await;
    for (method, path) in [
        ("POST", format!("{USER}/force-open")),
        ("POST", format!("{USER}/force-closed")),
        ("POST", format!("{USER}/reset")),
        ("PATCH", format!("{USER}/settings")),
        ("DELETE", format!("{USER}/settings/force")),
        ("PATCH", "/api/pools/disk/settings".into()),
        ("PUT", "/tenacity/circuitbreakers/fetch_user".into()),
    ] {
        let status = async |base: &str, header: Option<&str>| {
            let request = client()
                .request(method.parse().unwrap(), format!("{base}{path}"))
                .body("FORCED_OPEN");
            header
                .into_iter()
                .fold(request, |request, value| request.header("authorization", value))
                .send()
                .await
                .unwrap()
                .status()
        };
        for header in [
            None,
            Some("Bearer"),
            Some("Bearer sesam"),
            Some("Bearer sesamee"),
            Some("Basic sesame"),
            Some(TOKEN),
        ] {
            assert_eq!(status(&url, header).await, 401, "{path} {header:?}");
        }
        assert_eq!(
            [
                status(&no_token, Some("Bearer sesame")).await,
                status(&empty_token, Some("Bearer ")).await
            ],
            [403, 403]
        );
    }
    assert_eq!(
        (command("fetch_user").state(), &get(format!("{no_token}/api/overview")).await["writable"]),
        (State::Closed, &json!(false))
    );
    assert!(!format!("{:?}", Admin::new().token(TOKEN)).contains(TOKEN));
}

#[tokio::test]
async fn a_bad_request_says_why_and_changes_nothing() {
    let (_isolation, url) = (isolate(), admin().await);
    let before = command("fetch_user").settings().to_string();
    for (body, expected_status, why) in [
        (
            r#"{"open_ms": 5, "probes": 0}"#.into(),
            400,
            "`probes` must be a whole number from 1 to 1000",
        ),
        (r#"{"timeout": 5}"#.into(), 400, "did you mean `timeout_ms`?"),
        (r#"{"max_keys": 5}"#.into(), 400, "does not declare `key`"),
        (r#"{"pool": {}}"#.into(), 400, "not an object"),
        ("{}".into(), 400, "names no setting"),
        ("[1".into(), 400, "must be a JSON object"),
        (" ".repeat(17_000), 413, "16 KiB"),
    ] {
        let (status, answer) = send("PATCH", format!("{url}{USER}/settings"), body).await;
        assert_eq!(status, expected_status);
        assert_contains!(answer["error"], why);
    }
    assert_eq!(send("POST", format!("{url}/api/commands/users/nobody/reset"), "").await.0, 404);
    assert_eq!(command("fetch_user").settings().to_string(), before);
}

#[tokio::test]
async fn a_hostile_name_is_reachable_by_its_route() {
    let (_isolation, url, hostile) = (isolate(), admin().await, hostile_command());
    let encoded: String = HOSTILE.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let (_, detail) =
        send("POST", format!("{url}/api/commands/{encoded}/{encoded}/force-open"), "").await;
    assert_eq!((detail["name"].as_str().unwrap(), hostile.state()), (HOSTILE, State::ForcedOpen));
    let page = http::text(&url).await;
    assert!(
        page.contains("<title>breaker")
            && !page.contains("hacked")
            && !page.contains("http://")
            && !page.contains("https://")
    );
}

#[tokio::test(start_paused = true)]
async fn it_suggests_a_timeout_from_traffic() {
    use ::tower::ServiceExt;
    let (_isolation, _) = set_up("fetch_user", breaker::Settings::new().window_ms(10_000));
    let suggested = async || {
        let response = Admin::new()
            .router()
            .oneshot(axum::http::Request::get(USER).body(String::new()).unwrap())
            .await
            .unwrap();
        let body = axum::body::to_bytes(response.into_body(), usize::MAX).await.unwrap();
        serde_json::from_slice::<serde_json::Value>(&body).unwrap()["suggested"].take()
    };
    assert_eq!(suggested().await, json!(null));
    for call in 0..2100 {
        tokio::spawn(fetch_user(if call % 10 == 0 { "S200" } else { "S50" }));
        sleep(10).await;
    }
    let suggested = suggested().await;
    assert!(
        (390..=420).contains(&suggested["timeout_ms"].as_u64().unwrap()),
        "twice 200 ms: {suggested}"
    );
    assert_eq!(suggested["max_concurrent"], json!(null));
}

#[tokio::test]
async fn as_a_nested_service_it_answers_with_and_without_the_slash() {
    let _isolation = isolate();
    let url = serve(axum::Router::new().nest_service("/breaker", Admin::new().router())).await;
    for path in ["/breaker", "/breaker/", "/breaker/api/commands/users/fetch_user"] {
        assert_eq!(client().get(format!("{url}{path}")).send().await.unwrap().status(), 200);
    }
}

#[tokio::test]
async fn a_refused_config_edit_shows_until_it_is_mended() {
    let (_isolation, url, folder) = (isolate(), admin().await, tempfile::tempdir().unwrap());
    let file = folder.path().join("breaker.toml");
    std::fs::write(&file, "default.open_ms = 5").unwrap();
    breaker::config::watch(&file).unwrap();
    let errors_after = async |text: &str, count: usize| {
        std::fs::write(&file, text).unwrap();
        for _ in 0..400 {
            let errors = get(format!("{url}/api/overview")).await["config_errors"].take();
            if errors.as_array().unwrap().len() == count {
                return errors.to_string();
            }
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
        panic!("the overview never had {count} errors");
    };
    assert!(errors_after("default.timeout_msec = 5", 1).await.contains("timeout_msec"));
    assert_eq!(errors_after("default.timeout_ms = 5", 0).await, "[]");
    assert!(errors_after("default.retry = 'off'", 1).await.contains("retry.max_attempts = 1"));
}

#[tokio::test]
async fn each_list_is_its_part_of_the_overview() {
    let (_isolation, url) = (isolate(), admin().await);
    let overview = get(format!("{url}/api/overview")).await;
    for (kind, name) in [("commands", "fetch_user"), ("pools", "disk"), ("collapsers", "read")] {
        let list = get(format!("{url}/api/{kind}")).await;
        assert_eq!(named(list.as_array().unwrap(), name)["name"], name);
        assert_eq!(list, overview[kind]);
    }
}
