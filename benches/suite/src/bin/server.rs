//! Overloads a real axum server whose handlers burn CPU, with and without `ServerLayer`.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use axum::Router;
use axum::routing::get;
use breaker::http::ServerLayer;
use breaker::{Command, Priority};
use breaker_bench_suite::{median, runtime};
use http_body_util::BodyExt;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

const WORK: Duration = Duration::from_millis(5);
/// The clients give up after this.
const PATIENCE: Duration = Duration::from_secs(1);
const LENGTH: Duration = Duration::from_secs(10);
/// Multiples of the capacity: all requests, and the critical ones among them.
const LOADS: [(f64, f64); 3] = [(0.7, 0.0), (2.0, 0.0), (10.0, 0.5)];
/// What a handler does before its work.
const HANDLERS: [(&str, Option<Duration>); 3] = [
    ("works at once", None),
    ("yields, then works", Some(Duration::ZERO)),
    ("waits 20 ms, then works", Some(Duration::from_millis(20))),
];

type Http = Client<HttpConnector, String>;

async fn handle(wait: Option<Duration>) {
    match wait {
        Some(Duration::ZERO) => tokio::task::yield_now().await,
        Some(wait) => tokio::time::sleep(wait).await,
        None => {}
    }
    let began = Instant::now();
    while began.elapsed() < WORK {}
}

/// A server with one worker, which stops when it is dropped.
fn start(wait: Option<Duration>, command: Option<Command>) -> Result<(Runtime, SocketAddr)> {
    let mut app = Router::new().route("/{kind}", get(move || handle(wait)));
    if let Some(command) = command {
        app = app.layer(ServerLayer::new(command).priority(|request| match request.uri.path() {
            "/critical" => Priority::Critical,
            _ => Priority::Normal,
        }));
    }
    let server = runtime(1);
    let listener = server.block_on(TcpListener::bind("127.0.0.1:0"))?;
    let address = listener.local_addr()?;
    server.spawn(async { axum::serve(listener, app).await });
    Ok((server, address))
}

fn client() -> Http {
    Client::builder(TokioExecutor::new()).build_http()
}

async fn is_served(client: Http, url: String) -> bool {
    let ask = async {
        let (head, body) = client.get(url.parse().ok()?).await.ok()?.into_parts();
        body.collect().await.ok().map(|_| head.status.is_success())
    };
    tokio::time::timeout(PATIENCE, ask).await == Ok(Some(true))
}

/// The answers a second to four clients that each wait for their last.
async fn capacity(address: SocketAddr) -> f64 {
    let (began, mut clients) = (Instant::now(), JoinSet::new());
    for client in [(); 4].map(|()| client()) {
        clients.spawn(async move {
            let mut answers = 0.0;
            while began.elapsed() < LENGTH / 4 {
                answers +=
                    f64::from(is_served(client.clone(), format!("http://{address}/normal")).await);
            }
            answers
        });
    }
    clients.join_all().await.into_iter().sum::<f64>() / began.elapsed().as_secs_f64()
}

/// Requests come at random times, so many a second. Only answers within the time of the load count.
async fn play(address: SocketAddr, capacity: f64, (all, critical): (f64, f64)) -> String {
    let (client, mut rng) = (client(), fastrand::Rng::with_seed(1));
    let (began, mut due, mut requests) = (Instant::now(), Duration::ZERO, JoinSet::new());
    while due < LENGTH {
        tokio::time::sleep_until((began + due).into()).await;
        let is_critical = rng.f64() < critical / all;
        let url = format!("http://{address}/{}", if is_critical { "critical" } else { "normal" });
        let request = is_served(client.clone(), url);
        requests.spawn(async move { (is_critical, due, request.await.then(|| began.elapsed())) });
        due += Duration::from_secs_f64(-(1.0 - rng.f64()).ln() / (all * capacity));
    }
    let ends = requests.join_all().await;
    let share = |of: &[&(bool, Duration, Option<Duration>)]| {
        100.0 * of.iter().filter(|end| end.2.is_some()).count() as f64 / of.len() as f64
    };
    let in_time = ends.iter().filter(|end| end.2.is_some_and(|at| at < LENGTH)).count() as f64;
    let served = match all < 1.0 {
        true => share(&ends.iter().collect::<Vec<_>>()),
        false => 100.0 * in_time / (capacity * LENGTH.as_secs_f64()),
    };
    let latencies = ends.iter().filter_map(|end| Some((end.2? - end.1).as_secs_f64() * 1e3));
    let cell = format!("{served:.0}% ({:.0})", median(latencies.collect()));
    match ends.iter().filter(|end| end.0).collect::<Vec<_>>() {
        critical if critical.is_empty() => cell,
        critical => format!("{cell}, critical {:.0}%", share(&critical)),
    }
}

fn main() -> Result<()> {
    let clients = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let capacity = {
        let (_server, address) = start(None, None)?;
        clients.block_on(capacity(address))
    };
    ensure!(capacity > 0.0, "the server answered no request");
    println!("The capacity is {capacity:.0} requests a second.\n");
    println!("| handler, load | no protection | `ServerLayer`, `auto` |\n|---|--:|--:|");
    for (handler, wait) in HANDLERS {
        for load in LOADS {
            let name = format!("{handler}, {} times", load.0);
            let command = Command::builder("server", &name).max_concurrent("auto").build()?;
            let mut row = format!("| {name} |");
            for command in [None, Some(command)] {
                let (_server, address) = start(wait, command)?;
                row += &format!(" {} |", clients.block_on(play(address, capacity, load)));
            }
            println!("{row}");
        }
    }
    Ok(())
}
