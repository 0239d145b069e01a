use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, StatusCode, Uri};
use breaker::config::Remote;
use breaker::testing::isolate;
use support::*;

use crate::{fetch_user, value};

/// Serves pages by path, with the body as its ETag. The status 102 stands for no answer at all.
#[derive(Clone, Default)]
struct Server {
    pages: Arc<Mutex<HashMap<String, (u16, String)>>>,
    answered: Arc<Mutex<Vec<StatusCode>>>,
}

impl Server {
    fn put(&self, path: &str, status: u16, body: &str) {
        self.pages.lock().unwrap().insert(path.into(), (status, body.into()));
    }

    async fn start(&self) -> String {
        let server = self.clone();
        let answer = async move |uri: Uri, headers: HeaderMap| {
            let (status, body) = server
                .pages
                .lock()
                .unwrap()
                .get(uri.path())
                .cloned()
                .unwrap_or((404, String::new()));
            let etag = format!(
                "\"{}\"",
                body.bytes()
                    .fold(0_u64, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()))
            );
            let status = match status {
                102 => std::future::pending().await,
                200 if headers.get("if-none-match").is_some_and(|sent| *sent == etag) => {
                    StatusCode::NOT_MODIFIED
                }
                401 if headers.get("x-key").is_some_and(|key| key == "sesame") => StatusCode::OK,
                other => StatusCode::from_u16(other).unwrap(),
            };
            server.answered.lock().unwrap().push(status);
            (status, [("etag", etag)], body)
        };
        serve(axum::Router::new().fallback(answer)).await
    }
}

fn quick(remote: Remote) -> Remote {
    remote.interval(ms(10)).wait_for_first_load(ms(20_000))
}

async fn until(setting: &str, expected: &str) {
    eventually(&format!("{setting} is {expected}"), async || value(setting) == expected).await;
}

#[tokio::test]
async fn a_running_function_follows_the_server() {
    let (_isolation, server) = (isolate(), Server::default());
    server.put("/shop", 401, "commands: {fetch_user: {timeout_ms: 5, retry.max_attempts: 1}}");
    quick(Remote::new(server.start().await + "/shop"))
        .header("x-key", "sesame")
        .start()
        .await
        .unwrap();
    assert_eq!(
        (fetch_user(&Backend::new("F")).await, fetch_user(&Backend::new("H")).await),
        (Err(Fault::Down(1)), TIMEOUT)
    );
    server.put("/shop", 200, "[commands.fetch_user]\ntimeout_ms = 20000\nretry.max_attempts = 4");
    until("retry.max_attempts", "4").await;
    assert_eq!(
        (fetch_user(&Backend::new("F")).await, fetch_user(&Backend::new("S150")).await),
        (Err(Fault::Down(4)), Ok(1))
    );
    eventually("the ETag spares a download", async || {
        server.answered.lock().unwrap().contains(&StatusCode::NOT_MODIFIED)
    })
    .await;
}

#[tokio::test]
async fn the_last_good_settings_outlast_a_server_that_is_down_or_wrong() {
    let (_isolation, server) = (isolate(), Server::default());
    let good = "hystrix.command.FETCH_USER.circuitBreaker.requestVolumeThreshold=3";
    server.put("/archaius/shop", 200, good);
    let url =
        server.start().await.replace("://", "://ops:hunter2@") + "/archaius/shop?token=hunter2";
    let watch = quick(Remote::new(url)).timeout(ms(1000)).start().await.unwrap();
    for (status, body, complaint) in [
        (500, "", "answered 500"),
        (200, "<html><body>Please log in</body></html>", "keys and values"),
        (200, "<a href=\"/login\">\n<b class=x>", "keys and values"),
        (200, "{\"error\": \"no such service\"}", "error page"),
        (200, "", "it is empty"),
        (200, "null", "no key that we know"),
        (500, "", "answered 500"),
        (200, "error=invalid_token", "no key that we know"),
        (500, "", "answered 500"),
        (200, "[]", "no key that we know"),
        (500, "", "answered 500"),
        (200, "hystrix.plugin.x=1", "no key that we know"),
        (200, &good.replace('3', "many"), "not `many`"),
        (200, &"#".repeat(9 << 20), "8 MiB"),
        (404, "", "answered 404"),
        (102, "", "timed out"),
    ] {
        server.put("/archaius/shop", status, body);
        eventually(complaint, async || {
            watch.error().is_some_and(|error| error.to_string().contains(complaint))
        })
        .await;
        assert_eq!(value("min_calls"), "3");
        assert!(
            !format!("{} {watch:?} {}", watch.error().unwrap(), command("fetch_user").settings())
                .contains("hunter2")
        );
    }
    server.put("/archaius/shop", 200, good);
    eventually("the error clears", async || watch.error().is_none()).await;
}

#[tokio::test]
async fn a_later_url_wins_whichever_answers_first_and_a_dead_one_does_not_stop_the_start() {
    let (_isolation, server) = (isolate(), Server::default());
    let base = server.start().await;
    server.put("/second", 200, "default.probes = 2");
    let remote = quick(Remote::new(format!("{base}/first")).also(format!("{base}/second")));
    let watch = remote.wait_for_first_load(ms(50)).start().await.unwrap();
    until("probes", "2").await;
    assert_contains!(watch.error().unwrap(), "/first", "404");
    server.put("/first", 200, "default.probes = 3\ndefault.min_calls = 4");
    until("min_calls", "4").await;
    assert_eq!(value("probes"), "2");
    assert_contains!(
        Remote::new("ftp://ops:hunter2@host").start().await.unwrap_err(),
        "must start with http"
    );
}

#[tokio::test]
async fn one_json_file_for_each_command() {
    let (_isolation, server) = (isolate(), Server::default());
    server.put("/cfg/Default.json", 200, r#"{"CircuitBreakerRequestVolumeThreshold": 6}"#);
    server.put("/cfg/users-fetch_user.json", 200, r#"{"CommandTimeoutInMilliseconds": 250}"#);
    let watch = quick(Remote::per_command(server.start().await + "/cfg/", "{0}-{1}.json"))
        .start()
        .await
        .unwrap();
    assert_eq!(
        (["timeout_ms", "min_calls"].map(value), watch.error()),
        (["250".into(), "6".into()], None)
    );

    server.put("/cfg/users-fetch_user.json", 200, r#"{"CommandTimeoutInMilliseconds": -1}"#);
    server.put("/cfg/Default.json", 200, r#"{"CircuitBreakerRequestVolumeThreshold": 7}"#);
    until("min_calls", "7").await;
    eventually("the bad file is reported", async || watch.error().is_some()).await;
    assert_contains!(watch.error().unwrap(), "users-fetch_user.json:1");
    assert_eq!(value("timeout_ms"), "250");
    server.put("/cfg/users-fetch_user.json", 404, "");
    until("timeout_ms", "100").await;
}

#[tokio::test]
async fn only_an_answer_that_means_to_removes_all_settings() {
    let (_isolation, server) = (isolate(), Server::default());
    server.put("/a", 200, "{}");
    let _watch = quick(Remote::new(server.start().await + "/a")).start().await.unwrap();
    let (own, rules) =
        ("default.max_concurrent = 3", r#"[{"resource": "fetch_user", "grade": 0, "count": 3}]"#);
    for (settings, nothing) in [(own, "# none"), (own, "{}"), (rules, "[]")] {
        server.put("/a", 200, settings);
        until("max_concurrent", "3").await;
        server.put("/a", 200, nothing);
        until("max_concurrent", "off").await;
    }
}

#[tokio::test]
async fn a_redirect_takes_nothing_of_the_request_to_another_origin() {
    let (_isolation, seen) = (isolate(), Arc::new(Mutex::new(Vec::new())));
    let serve_one = async |location: Option<String>| {
        let seen = seen.clone();
        serve(axum::Router::new().fallback(async move |uri: Uri, headers: HeaderMap| {
            seen.lock().unwrap().push(format!("{uri} {headers:?}"));
            let location =
                location.map(|other| if uri.path() == "/a" { "/b".to_owned() } else { other });
            let status = if location.is_some() { StatusCode::FOUND } else { StatusCode::OK };
            (status, [("location", location.unwrap_or_default())], "default.min_calls = 3")
        }))
        .await
    };
    let first = serve_one(Some(serve_one(None).await)).await;
    let url = first.replace("://", "://ops:hunter2@") + "/a?token=hunter2";
    quick(Remote::new(url)).header("x-key", "hunter2").start().await.unwrap();
    assert_eq!(value("min_calls"), "3");
    let seen = seen.lock().unwrap();
    assert_contains!(seen[1], "/b ", "x-key", "authorization");
    assert!(
        ["hunter2", "x-key", "authorization", "referer"].iter().all(|word| !seen[2].contains(word)),
        "{}",
        seen[2]
    );
}

#[tokio::test]
async fn a_gzip_answer_is_refused_by_name() {
    let _isolation = isolate();
    for encoding in ["gzip", "identity"] {
        let answer = async move || ([("content-encoding", encoding)], &b"\x1f\x8b\x08\0\0"[..]);
        let watch =
            Remote::new(serve(axum::Router::new().fallback(answer)).await).start().await.unwrap();
        eventually("it is reported", async || watch.error().is_some()).await;
        assert_contains!(watch.error().unwrap(), "compressed with gzip");
    }
}

#[test]
fn a_poller_whose_runtime_has_ended_says_so() {
    let (_isolation, server) = (isolate(), Server::default());
    server.put("/a", 200, "default.min_calls = 3");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let watch = runtime
        .block_on(async { quick(Remote::new(server.start().await + "/a")).start().await.unwrap() });
    assert!(watch.error().is_none());
    drop(runtime);
    assert_contains!(watch.error().unwrap(), "no longer followed");
    assert_eq!(value("min_calls"), "3");
}

#[tokio::test]
async fn the_tag_of_one_url_is_not_sent_to_another() {
    use axum::response::{IntoResponse, Redirect};
    let (_isolation, target) = (isolate(), Arc::new(Mutex::new("/3")));
    let current = target.clone();
    // As in nginx, files of one time and size have one tag.
    let answer = async move |uri: Uri, headers: HeaderMap| match &uri.path()[1..] {
        "current" => Redirect::temporary(&current.lock().unwrap()).into_response(),
        _ if headers.contains_key("if-none-match") => StatusCode::NOT_MODIFIED.into_response(),
        number => ([("etag", "\"same\"")], format!("default.min_calls = {number}")).into_response(),
    };
    let url = support::http::serve(axum::Router::new().fallback(answer)).await;
    let _watch = Remote::new(format!("{url}/current")).interval(ms(20)).start().await.unwrap();
    eventually("the first applies", async || value("min_calls") == "3").await;
    *target.lock().unwrap() = "/7";
    eventually("the second applies", async || value("min_calls") == "7").await;
}
