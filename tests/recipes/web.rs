//! The recipes for HTTP and gRPC, against servers on loopback.

use std::sync::{Arc, Mutex};

use axum::extract::Request;
use axum::http::StatusCode;
use breaker::testing::isolate;
use support::command;

/// Answers with the statuses of a script, and then with its last. Its client sends every host's requests to it.
struct Scripted {
    client: reqwest::Client,
    /// The `Idempotency-Key` of each request.
    requests: Arc<Mutex<Vec<Option<String>>>>,
}

impl Scripted {
    async fn start(script: &'static [u16]) -> Self {
        let requests = Arc::<Mutex<Vec<_>>>::default();
        let seen = Arc::clone(&requests);
        let answer = async move |request: Request| {
            let (mut seen, key) = (seen.lock().unwrap(), request.headers().get("idempotency-key"));
            let status = script[seen.len().min(script.len() - 1)];
            seen.push(key.map(|key| key.to_str().unwrap().to_owned()));
            (
                StatusCode::from_u16(status).unwrap(),
                (status == 429).then_some([("retry-after", "1")]),
                "text",
            )
        };
        let url = support::serve(axum::Router::new().fallback(answer)).await;
        let address = url.trim_start_matches("http://").parse().unwrap();
        let hosts = ["users.internal", "payments.internal", "mail.internal", "maps.example"];
        let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
        let client = hosts.iter().fold(builder, |builder, host| builder.resolve(host, address));
        Self { client: client.build().unwrap(), requests }
    }

    fn count(&self) -> usize {
        self.requests.lock().unwrap().len()
    }
}

mod a_read {
    use super::*;
    include!("snippets/read.rs");

    #[tokio::test]
    async fn retries_a_503_and_not_a_404() {
        let (_isolation, server) = (isolate(), Scripted::start(&[503, 200, 404]).await);
        assert_eq!(profile(&server.client, 1).await.unwrap(), "text");
        assert!(profile(&server.client, 2).await.is_err());
        assert_eq!((server.count(), command("profile").metrics().totals.failures), (3, 1));
    }
}

mod a_write {
    use super::*;
    include!("snippets/write.rs");

    #[tokio::test]
    async fn is_sent_once_and_tells_whether_it_was() {
        let (_isolation, server) = (isolate(), Scripted::start(&[503]).await);
        assert!(!was_never_sent(&charge(&server.client, 5).await.unwrap_err()));
        breaker::registry().get(module_path!(), "charge").unwrap().force_open().unwrap();
        assert!(was_never_sent(&charge(&server.client, 5).await.unwrap_err()));
        assert_eq!(server.count(), 1);
    }
}

mod a_write_with_a_key {
    use super::*;
    include!("snippets/keyed_write.rs");

    #[tokio::test]
    async fn is_repeated_with_that_key() {
        let (_isolation, server) = (isolate(), Scripted::start(&[503, 200]).await);
        charge(&server.client, "k", 5).await.unwrap();
        assert_eq!(*server.requests.lock().unwrap(), [Some("k".into()), Some("k".into())]);
    }
}

mod a_grpc_call {
    use super::{command, isolate};
    include!("snippets/grpc.rs");

    #[tokio::test]
    async fn takes_not_found_for_an_answer_and_retries_a_dead_server() {
        let _isolation = isolate();
        let incoming =
            tonic::transport::server::TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let lazy =
            |port| Channel::from_shared(format!("http://127.0.0.1:{port}")).unwrap().connect_lazy();
        let channel = lazy(incoming.local_addr().unwrap().port());
        let (_reporter, service) = tonic_health::server::health_reporter();
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));
        assert_eq!(status_of(&channel, "").await.unwrap(), 1);
        assert_eq!(status_of(&channel, "other").await.unwrap_err().code(), tonic::Code::NotFound);
        assert_eq!(command("status_of").metrics().totals.successes, 2);
        status_of(&lazy(support::program::free_port()), "").await.unwrap_err();
        assert_eq!(command("status_of").metrics().totals.failures, 3);
    }
}

mod a_server {
    use super::{command, isolate};
    include!("snippets/server.rs");
    include!("snippets/handlers.rs");

    #[tokio::test]
    async fn answers_with_the_status_of_a_refusal() {
        let _isolation = isolate();
        let inner = breaker::Command::builder("db", "inner").build().unwrap();
        let handler = async move || -> Result<(), AppError> {
            let ran = inner.call(async || anyhow::Ok(())).run().await;
            Ok(ran.map_err(|failure| failure.into_error().context("no page"))?)
        };
        let url = support::serve(protect(axum::Router::new().fallback(handler)).unwrap()).await;
        let status = async || support::http::client().get(&url).send().await.unwrap().status();
        assert_eq!(status().await, 200);
        command("inner").force_open().unwrap();
        assert_eq!(status().await, 503);
        assert_eq!(command("in").metrics().totals.attempts(), 2);
    }
}

mod a_consumer {
    use super::*;
    include!("snippets/consumer.rs");

    #[tokio::test]
    async fn parks_a_bad_message_and_keeps_a_good_one_through_an_outage() {
        for (script, deliveries) in [(&[400][..], 5), (&[503, 503, 503, 503, 503, 503, 200], 7)] {
            let (_isolation, server) = (isolate(), Scripted::start(script).await);
            let quick = breaker::Settings::new().retry(breaker::Retry::new().delay_ms(1));
            command("handle").configure(quick).unwrap();
            while !consume(&server.client, &Message { id: 1 }).await {}
            assert_eq!(server.count(), deliveries);
        }
    }
}

mod a_quota {
    use super::*;
    include!("snippets/quota.rs");

    #[tokio::test]
    async fn holds_the_next_caller_back_and_then_serves_it() {
        let (_isolation, server) = (isolate(), Scripted::start(&[429, 200]).await);
        let began = std::time::Instant::now();
        assert_eq!(geocode(&server.client, 1).await.unwrap().status(), 429);
        assert_eq!(geocode(&server.client, 2).await.unwrap().status(), 200);
        assert!(began.elapsed().as_secs() >= 1);
    }
}

mod a_crawler {
    use super::*;
    include!("snippets/crawler.rs");

    #[tokio::test]
    async fn outlasts_an_open_circuit() {
        let (_isolation, server) = (isolate(), Scripted::start(&[503, 503, 503, 200]).await);
        command("fetch").configure(breaker::Settings::new().open_ms(1500)).unwrap();
        let url = "http://users.internal/page".parse().unwrap();
        crawl(&server.client, &[url]).await;
        assert_eq!((server.count(), command("fetch").metrics().totals.answered_calls), (4, 1));
    }
}
