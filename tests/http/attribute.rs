use anyhow::Context;
use breaker::http::{idempotent, write};
use breaker::testing::isolate;
use breaker::{Failure, Outcome, Settings, State, circuit_breaker};
use futures_util::{Stream, StreamExt, stream};
use support::*;

use crate::counted;
use crate::server::{Server, refusing};

#[circuit_breaker(classify = idempotent, fallback = |_| "guest".to_owned(), timeout_ms = 20_000, retry(delay_ms = 1))]
async fn name(url: &str) -> reqwest::Result<String> {
    http::client().get(url).send().await?.error_for_status()?.text().await
}

#[tokio::test]
async fn missing_users_open_no_circuit_and_get_no_guest() {
    let (_isolation, server) = (isolate(), Server::start().await);
    for _ in 0..25 {
        assert_eq!(name(&server.at("404")).await.unwrap_err().status().unwrap(), 404);
    }
    assert_eq!(
        (name(&server.at("200")).await.unwrap().as_str(), command("name").state()),
        ("body", State::Closed)
    );
    for broken in ["503", "cut", "reset"] {
        assert_eq!(name(&server.at(broken)).await.unwrap(), "guest");
    }
    assert_eq!(counted(&command("name")), [26, 9, 0]);
}

#[circuit_breaker(classify = write, timeout_ms = 1500, retry(delay_ms = 1))]
async fn pay(url: &str) -> anyhow::Result<reqwest::Response> {
    http::client().post(url).send().await.context("cannot pay")
}

#[tokio::test]
async fn a_write_is_repeated_only_if_it_never_connected_whatever_the_settings_say() {
    let retry = breaker::Retry::new().on_timeout(true);
    let ((_isolation, command), server) =
        (set_up("pay", Settings::new().retry(retry)), Server::start().await);
    for path in ["hang", "503", "reset"] {
        let _ = pay(&server.at(path)).await;
        server.took(1).await;
    }
    assert_eq!(counted(&command), [0, 2, 1]);
    let (_port, nobody) = refusing();
    pay(&nobody).await.unwrap_err();
    assert_eq!(counted(&command), [0, 5, 1]);
}

#[derive(Debug, thiserror::Error)]
#[error("no user")]
struct Own(#[from] reqwest::Error);

#[tokio::test]
async fn reqwests_error_is_found_in_any_wrapper_and_our_own_mistakes_are_ignored() {
    let server = Server::start().await;
    let get = async |path| http::client().get(server.at(path)).send().await;
    let missing = async || get("404").await.unwrap().error_for_status().unwrap_err();
    let outcomes = [
        idempotent(&Err::<(), _>(Own(missing().await))),
        idempotent(&Err::<(), _>(Failure::Inner(missing().await))),
        idempotent(&Err::<(), _>(anyhow::Error::from(missing().await).context("no user"))),
        idempotent(&Err::<(), ::tower::BoxError>(missing().await.into())),
        idempotent(&Err::<(), _>(std::io::Error::other(missing().await))),
    ];
    assert_eq!(outcomes, [Outcome::healthy(); 5]);
    let unparsed = get("200").await.unwrap().json::<u8>().await;
    let outcomes = [
        idempotent(&unparsed),
        idempotent(&get("loop").await),
        idempotent(&http::client().get("no url").send().await),
    ];
    assert_eq!(outcomes, [Outcome::ignored(); 3]);
}

#[circuit_breaker(stream, classify = idempotent, timeout_ms = 20_000, min_calls = 30)]
async fn download(url: &str) -> anyhow::Result<impl Stream<Item = anyhow::Result<bytes::Bytes>>> {
    let response = http::client().get(url).send().await?.error_for_status()?;
    Ok(stream::try_unfold(response, async |mut response| {
        Ok(response.chunk().await?.map(|chunk| (chunk, response)))
    }))
}

#[tokio::test]
async fn thirty_streams_that_are_cut_are_thirty_failures() {
    let (_isolation, server) = (isolate(), Server::start().await);
    for _ in 0..30 {
        let url = server.at("cut");
        let items: Vec<_> = download(&url).await.unwrap().collect().await;
        assert!(items[0].is_ok() && items.last().unwrap().is_err());
    }
    assert_eq!(
        (counted(&command("download")), command("download").state()),
        ([0, 30, 0], State::Open)
    );
}
