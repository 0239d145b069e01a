use std::io::Write;
use std::process::{Command, Stdio};

use breaker::testing::isolate;
use support::http::{self, client};
use support::program::{Program, free_port};
use support::*;

use crate::{HOSTILE, admin, hostile_command, play, query, read};

async fn busy_service() -> String {
    hostile_command();
    play("S S30 F F S").await;
    assert_eq!(tokio::join!(read(1), read(1)), (Ok(1), Ok(1)));
    admin().await + "/metrics"
}

#[tokio::test]
async fn it_has_counters_state_and_histograms_and_no_series_for_a_key() {
    let (_isolation, url) = (isolate(), busy_service().await);
    let text = http::text(&url).await;
    let user = r#"group="users",command="fetch_user""#;
    assert_contains!(
        text,
        format!("breaker_command_attempts_total{{{user},outcome=\"failure\"}} 2\n"),
        format!("breaker_command_state{{{user},state=\"open\"}} 1\n"),
        format!("breaker_command_duration_seconds_bucket{{{user},le=\"+Inf\"}} 4\n"),
        "breaker_pool_attempts_total{pool=\"disk\",outcome=\"admitted\"} 1\n",
        "breaker_pool_duration_seconds_count{pool=\"disk\"} 1\n",
        "breaker_collapser_calls_total{group=\"operating\",collapser=\"read\"} 2\n",
        "breaker_collapser_duration_seconds_count{group=\"operating\",collapser=\"read\"} 1\n",
        r#"command="<img src=x onerror=\"window.hacked=1\">/a\\b'\n%2F?#é""#,
    );
    for host in 0..500 {
        let _ = query(host).await;
    }
    assert_eq!(http::text(&url).await.lines().count(), text.lines().count());
}

#[tokio::test]
async fn the_limit_in_force_is_a_gauge_and_is_in_the_api() {
    let (_isolation, url) = (isolate(), admin().await);
    let it = format!("{url}/api/commands/users/fetch_user");
    for (setting, gauge, limit, auto) in
        [("7", "7", Some(7), false), ("\"auto\"", "+Inf", None, true)]
    {
        let (status, detail) = http::send(
            "PATCH",
            format!("{it}/settings"),
            format!("{{\"max_concurrent\": {setting}}}"),
        )
        .await;
        assert_eq!(
            (status, detail["max_concurrent"].as_u64(), detail["auto_limit"].as_bool()),
            (200, limit, Some(auto))
        );
        assert_contains!(
            http::text(format!("{url}/metrics")).await,
            format!(
                "breaker_command_max_concurrent{{group=\"users\",command=\"fetch_user\"}} {gauge}\n"
            )
        );
        play("S").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_duration_on_a_bound_is_in_that_bucket() {
    use ::tower::ServiceExt;
    let _isolation = isolate();
    play("S25 S26 S250").await;
    let request = axum::http::Request::get("/metrics").body(String::new()).unwrap();
    let response = breaker::admin::Admin::new().router().oneshot(request).await.unwrap();
    let text = axum::body::to_bytes(response.into_body(), usize::MAX).await.unwrap();
    let bucket = |bound, count| format!("\"fetch_user\",le=\"{bound}\"}} {count}\n");
    assert_contains!(
        String::from_utf8_lossy(&text),
        bucket(0.01, 0),
        bucket(0.025, 1),
        bucket(0.05, 2),
        bucket(0.25, 3),
        "\"fetch_user\"} 0.301\n"
    );
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_finds_nothing() {
    let _isolation = isolate();
    let text = http::text(busy_service().await).await;
    let mut promtool =
        Program::start(Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()));
    promtool.0.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    assert!(promtool.0.wait().unwrap().success());
}

#[tokio::test]
#[ignore = "needs prometheus"]
async fn a_real_prometheus_scrapes_it() {
    let (_isolation, folder, port) = (isolate(), tempfile::tempdir().unwrap(), free_port());
    let url: reqwest::Url = busy_service().await.parse().unwrap();
    let job = format!(
        "job_name: a, scrape_interval: 200ms, metrics_path: {}, static_configs: [{{targets: ['{}']}}]",
        url.path(),
        url.authority()
    );
    std::fs::write(folder.path().join("a.yml"), format!("scrape_configs: [{{{job}}}]")).unwrap();
    let arguments = [
        "--config.file=a.yml",
        "--storage.tsdb.path=data",
        &format!("--web.listen-address=127.0.0.1:{port}"),
    ];
    let _prometheus = Program::listening(
        Command::new("prometheus").args(arguments).current_dir(folder.path()),
        port,
    )
    .await;

    let ask = async |query: &str| {
        let url = reqwest::Url::parse_with_params(
            &format!("http://127.0.0.1:{port}/api/v1/query"),
            [("query", query)],
        )
        .unwrap();
        let answer: serde_json::Value =
            client().get(url).send().await.unwrap().json().await.unwrap_or_default();
        answer["data"]["result"][0].clone()
    };
    let failures = r#"breaker_command_attempts_total{command="fetch_user",outcome="failure"}"#;
    eventually("it has scraped", async || ask(failures).await["value"][1] == "2").await;
    assert_eq!(
        ask(r#"breaker_command_in_flight{command=~"(?s)<img.*"}"#).await["metric"]["command"],
        HOSTILE
    );
}

#[tokio::test(start_paused = true)]
async fn the_text_and_the_histogram_need_no_route() {
    let _isolation = isolate();
    play("S25 S26 F").await;
    let calls = r#"breaker_command_calls_total{group="users",command="fetch_user",outcome="#;
    let text = breaker::registry().prometheus_text();
    assert_contains!(
        text,
        format!("{calls}\"answered\"}} 2\n"),
        format!("{calls}\"failed\"}} 1\n")
    );
    let histogram = command("fetch_user").metrics().latency_histogram;
    let buckets: Vec<_> = histogram.buckets().skip(2).take(3).collect();
    assert_eq!(buckets, [(ms(10), 1), (ms(25), 2), (ms(50), 3)]);
    assert_eq!((histogram.count(), histogram.sum()), (3, ms(51)));
}

#[tokio::test(start_paused = true)]
async fn the_facade_gets_each_count_and_each_duration_once() {
    let _isolation = isolate();
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    tokio::spawn(breaker::registry().feed_metrics());
    play("S700 S700 F F").await;
    sleep(3000).await;
    let (text, user) = (recorder.handle().render(), r#"group="users",command="fetch_user""#);
    assert_contains!(
        text,
        "# HELP breaker_command_attempts_total Attempts by their outcome.",
        format!("breaker_command_attempts_total{{{user},outcome=\"failure\"}} 2\n"),
        format!("breaker_command_state{{{user},state=\"open\"}} 1\n"),
        format!("breaker_command_duration_seconds_count{{{user}}} 4\n"),
    );
    let sum = text.split(&format!("duration_seconds_sum{{{user}}} ")).nth(1).unwrap();
    assert!((1.33..1.47).contains(&sum.lines().next().unwrap().parse::<f64>().unwrap()));
}

#[test]
fn the_alert_rules_name_only_metrics_that_exist() {
    let (_isolation, rules) = (isolate(), include_str!("../../docs/alerts.yml"));
    let text = breaker::registry().prometheus_text();
    let words = rules.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    for name in words.filter(|word| word.starts_with("breaker_")) {
        assert_contains!(text, format!("# TYPE {name} "));
    }
}

#[test]
#[ignore = "needs promtool"]
fn the_alert_rules_fire_when_they_should() {
    let arguments = ["test", "rules", "operating/alerts.test.yml"];
    assert!(Command::new("promtool").args(arguments).status().unwrap().success());
}

#[tokio::test(start_paused = true)]
async fn a_recorder_that_has_only_increments_gets_each_count_once() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, SharedString, Unit};

    #[derive(Clone, Default)]
    struct Calls(Arc<AtomicU64>);
    impl metrics::CounterFn for Calls {
        fn increment(&self, by: u64) {
            self.0.fetch_add(by, SeqCst);
        }
        fn absolute(&self, _: u64) {}
    }
    impl metrics::Recorder for Calls {
        fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
            match key.name() {
                "breaker_command_calls_total" => Counter::from_arc(Arc::new(self.clone())),
                _ => Counter::noop(),
            }
        }
        fn register_gauge(&self, _: &Key, _: &Metadata<'_>) -> Gauge {
            Gauge::noop()
        }
        fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
            Histogram::noop()
        }
    }

    let (_isolation, calls) = (isolate(), Calls::default());
    let _recording = metrics::set_default_local_recorder(&calls);
    for wanted in [3, 6] {
        play("S S S").await;
        tokio::time::timeout(ms(2500), breaker::registry().feed_metrics()).await.unwrap_err();
        assert_eq!(calls.0.load(SeqCst), wanted);
    }
}
