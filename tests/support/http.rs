//! Servers on loopback, and a terse client for them.

use reqwest::Method;
use serde_json::Value;

pub const TOKEN: &str = "sesame";

/// Serves `router` on a free loopback port, and returns its base URL.
pub async fn serve(router: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, router).await });
    url
}

pub fn client() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap()
}

pub async fn text(url: impl AsRef<str>) -> String {
    client()
        .get(url.as_ref())
        .send()
        .await
        .unwrap()
        .error_for_status()
        .unwrap()
        .text()
        .await
        .unwrap()
}

pub async fn get(url: impl AsRef<str>) -> Value {
    serde_json::from_str(&text(url).await).unwrap()
}

/// Asks `router` with no socket, which a paused clock could not wait for.
pub async fn ask(router: &axum::Router, path: &str, token: &str) -> Value {
    use tower::ServiceExt;
    let request = axum::http::Request::get(path).header("authorization", format!("Bearer {token}"));
    let response = router.clone().oneshot(request.body(String::new()).unwrap()).await.unwrap();
    serde_json::from_slice(&axum::body::to_bytes(response.into_body(), usize::MAX).await.unwrap())
        .unwrap()
}

/// Sends `body` with the right token, and returns the status and the answer.
pub async fn send(method: &str, url: impl AsRef<str>, body: impl ToString) -> (u16, Value) {
    let request = client().request(Method::from_bytes(method.as_bytes()).unwrap(), url.as_ref());
    let response = request.bearer_auth(TOKEN).body(body.to_string()).send().await.unwrap();
    (response.status().as_u16(), response.json().await.unwrap())
}

/// The objects of a Hystrix stream's first round.
pub async fn first_round(url: impl AsRef<str>) -> Vec<Value> {
    let (mut response, mut text) =
        (client().get(url.as_ref()).send().await.unwrap(), String::new());
    while text.matches("ping: \n\n").count() < 2 {
        text += &String::from_utf8_lossy(&response.chunk().await.unwrap().unwrap());
    }
    let round = text.split("ping: \n\n").nth(1).unwrap().split_terminator("\n\n");
    round
        .map(|event| serde_json::from_str(event.strip_prefix("data: ").unwrap()).unwrap())
        .collect()
}

/// The only object in `list` that has this name.
pub fn named<'a>(list: impl IntoIterator<Item = &'a Value>, name: &str) -> &'a Value {
    let found: Vec<_> = list.into_iter().filter(|each| each["name"] == name).collect();
    assert_eq!(found.len(), 1, "objects called {name}");
    found[0]
}
