//! What the API tells an operator in an outage.

use breaker::admin::Admin;
use breaker::testing::isolate;
use breaker::{Command, Failure, Settings};
use serde_json::{Value, json};
use support::http::{TOKEN, ask, named};
use support::*;

use crate::{play, query};

const USER: &str = "/api/commands/users/fetch_user";

async fn detail(path: &str) -> Value {
    ask(&Admin::new().token(TOKEN).router(), path, TOKEN).await
}

fn each(list: &Value, fields: &[&str]) -> Value {
    let pick = |item: &Value| fields.iter().map(|field| item[field].clone()).collect::<Value>();
    list.as_array().unwrap().iter().map(pick).collect()
}

#[tokio::test(start_paused = true)]
async fn error_texts_need_the_token_unless_the_program_shows_them() {
    let _isolation = isolate();
    play("B B B B").await;
    let _ = query(0).await;
    for (admin, token, shown) in [
        (Admin::new().token(TOKEN), TOKEN, true),
        (Admin::new().token(TOKEN), "wrong", false),
        (Admin::new(), "", false),
        (Admin::new().show_errors(), "", true),
    ] {
        let router = admin.router();
        for path in ["/api/overview", "/api/commands", USER] {
            let text = ask(&router, path, token).await.to_string();
            assert_eq!(text.contains("busy"), shown, "{path} {token}");
            assert_contains!(text, "4 of 4 failed in 600 s");
        }
    }
    let opening = &detail("/api/commands/shards/query").await["opening"];
    assert_eq!([&opening["key"], &opening["error"]], ["0", "not found"]);
}

#[tokio::test(start_paused = true)]
async fn a_few_distinct_errors_are_kept_with_all_failures_counted() {
    let (_isolation, command) = set_up("fetch_user", Settings::new().min_calls(1_000_000));
    play("I F I").await;
    play(["B"; 500].join(" ").as_str()).await;
    let errors = async || each(&detail(USER).await["errors"], &["text", "count"]);
    assert_eq!(errors().await, json!([["busy", 500], ["not found", 2], ["down in run 1", 1]]));
    for number in 0..50 {
        sleep(100).await;
        let _ = command.call_blocking(|| Err::<(), _>(number)).run();
    }
    assert_eq!(errors().await, json!([["49", 1], ["48", 1], ["47", 1], ["46", 1], ["45", 1]]));
    sleep(600_000).await;
    assert_eq!(errors().await, json!([]));
}

#[tokio::test(start_paused = true)]
async fn failed_probes_fold_into_one_line_and_leave_the_opening() {
    let (_isolation, _) = set_up("fetch_user", Settings::new().open_ms(1000));
    play("F F F F").await;
    let opening = detail(USER).await["opening"].take();
    for _ in 0..100 {
        sleep(1000).await;
        play("B").await;
    }
    let open = detail(USER).await;
    assert_eq!(
        each(&open["state_changes"], &["from", "to", "times", "error"]),
        json!([["half_open", "open", 100, "busy"], ["closed", "open", 1, "down in run 1"]])
    );
    assert!(opening["at"].is_u64() && open["opening"] == opening);
    sleep(1000).await;
    play("S").await;
    assert_eq!(detail(USER).await["opening"], json!(null));
}

/// `path` is the commands from the outermost in, where one that ends in `?` has a fallback. The last does `word`.
async fn call(path: &str, word: &str) -> anyhow::Result<usize> {
    let (name, rest) = path.split_once(' ').unwrap_or((path, ""));
    let command =
        Command::builder("tree", name.trim_end_matches('?')).min_calls(5).build().unwrap();
    let body = async || match rest {
        "" => Backend::new(word).run().await.map_err(anyhow::Error::from),
        _ => Box::pin(call(rest, word)).await,
    };
    let result = match name.ends_with('?') {
        true => command.call(body).run_with_fallback(async |_| Ok(0)).await,
        false => command.call(body).run().await,
    };
    result.map_err(Failure::into_error)
}

/// Each command that has a role, as `name:role>victims`.
async fn roles() -> String {
    let commands = detail("/api/commands").await;
    let line = |command: &Value| {
        let victims = command["victims"].as_array().unwrap().iter();
        let victims: String =
            victims.map(|each| format!(">{}", each["name"].as_str().unwrap())).collect();
        Some(format!("{}:{}{victims}", command["name"].as_str()?, command["role"].as_str()?))
    };
    commands.as_array().unwrap().iter().filter_map(line).collect::<Vec<_>>().join(" ")
}

#[tokio::test(start_paused = true)]
async fn causes_are_told_from_victims() {
    for (calls, expected) in [
        (&[("a b c", "S")][..], ""),
        (&[("a b c", "F"), ("d e", "S")], "a:victim b:victim c:cause>b>a"),
        (&[("a b c", "H")], "a:victim b:victim c:cause>b>a"),
        (&[("a b?", "F"), ("a c?", "F"), ("d c?", "F")], "a:victim b:cause>a c:cause>a>d d:victim"),
        // The fallback of `b` covers it, so `a` fails for a reason of its own.
        (&[("a b?", "F"), ("a b?", "F"), ("a b?", "F"), ("a", "F")], "a:cause b:cause>a"),
        (&[("a b a", "F")], "a:cause>b b:victim"),
    ] {
        let _isolation = isolate();
        for round in 0..40 {
            let (path, word) = calls[round % calls.len()];
            let _ = call(path, word).await;
            sleep(20).await;
        }
        assert_eq!(roles().await, expected, "{calls:?}");
    }
}

#[tokio::test]
async fn callers_are_learnt_through_threads_and_batches() {
    let _isolation = isolate();
    let page = Command::builder("web", "page").timeout_ms(20_000).build().unwrap();
    page.call(|| crate::read(1)).run().await.unwrap();
    let from_thread = async || query(1).await;
    page.call(from_thread).on_thread().run().await.unwrap();
    let callees = &detail("/api/commands/web/page").await["callees"];
    assert_eq!(each(callees, &["name"]), json!([["read_all"], ["query"]]));
}

#[tokio::test(start_paused = true)]
async fn a_circuit_that_has_closed_again_is_not_failing_and_failures_give_no_advice() {
    let (_isolation, command) = set_up("fetch_user", Settings::new().min_calls(1_000_000));
    command.force_open().unwrap();
    play("S S S S").await;
    command.reset().unwrap();
    play("S").await;
    assert_eq!(detail(USER).await["trouble"], json!(null));
    play(["F3"; 50].join(" ").as_str()).await;
    let failing = detail(USER).await;
    assert_eq!([&failing["trouble"], &failing["suggested"]], [&json!("failing"), &json!(null)]);
    assert_eq!(
        failing["calls"],
        json!({ "all": 55, "answered": 1, "fallback": 0, "stale": 0, "failed": 54 })
    );
}

#[tokio::test(start_paused = true)]
async fn the_timeline_has_each_change_with_its_source_and_is_bounded() {
    let (_isolation, command) = set_up("fetch_user", Settings::new().timeout_ms(250));
    let source = breaker::config::Source::new("vault");
    source.apply("[default]\nprobes = 2\n[commands.fetch_user]\ntimeout_ms = 900").unwrap();
    let overview = detail("/api/overview").await;
    assert_eq!(
        named(overview["commands"].as_array().unwrap(), "fetch_user")["overrides"],
        json!(["timeout_ms"])
    );
    assert_eq!(
        each(&overview["changes"], &["setting", "from", "to", "source", "hidden_by", "count"]),
        json!([
            ["probes", "1", "2", "remote vault", null, 3],
            ["timeout_ms", "250", "900", "remote vault", "run-time API", 1],
            ["timeout_ms", "1000", "250", "run-time API", null, 1],
        ])
    );
    let own = detail(USER).await;
    let timeout = named(own["settings"].as_array().unwrap(), "timeout_ms");
    assert_eq!(timeout["hidden"], json!([{ "value": 900, "origin": "remote vault" }]));
    assert_eq!(own["changes"].as_array().unwrap().len(), 3);
    (1..500).for_each(|probes| command.configure(Settings::new().probes(probes)).unwrap());
    assert_eq!(detail("/api/overview").await["changes"].as_array().unwrap().len(), 100);
}

#[tokio::test(start_paused = true)]
async fn the_end_of_a_forcing_gives_back_the_real_reason() {
    let (_isolation, command) = set_up("fetch_user", Settings::new());
    play("B B B B").await;
    let opening = detail(USER).await["opening"].take();
    command.force_closed().unwrap();
    command.force_open().unwrap();
    assert_eq!(detail(USER).await["opening"]["reason"], "forced open");
    command.clear_setting("force").unwrap();
    assert!(opening["error"] == "busy" && detail(USER).await["opening"] == opening);
}

#[tokio::test]
async fn a_disabled_command_is_never_reported_open() {
    let (_isolation, command) = set_up("fetch_user", Settings::new());
    play("F F F F").await;
    command.configure(Settings::new().enabled(false)).unwrap();
    assert_eq!(detail("/health").await["status"], "ok");
    let url = format!("{}{USER}/force-open", crate::admin().await);
    let (status, answer) = support::http::send("POST", url, "").await;
    assert_eq!(status, 409);
    assert_contains!(answer, "`enabled = false`");

    command.force_open().unwrap();
    assert_eq!(
        (command.state(), &detail("/health").await["status"]),
        (breaker::State::Closed, &json!("ok"))
    );
    command.clear_setting("enabled").unwrap();
    assert_eq!(command.state(), breaker::State::ForcedOpen);
}
