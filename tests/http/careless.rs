//! Well-behaved callers among careless ones, on one client and one server. A seed gives the same mix each time.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use ::tower::{Layer, ServiceExt, service_fn};
use axum::http::Request;
use breaker::http::{ClientLayer, GrpcLayer, ServerLayer};
use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{Command, Retry};
use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use support::*;

use crate::fake::{Body, body, has_refused, paced, status};
use crate::fake_grpc::{OK, code, play, rpc, within};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Caller {
    WellBehaved,
    BrokenUpload,
    StalledUpload,
    SlowUpload,
    Hasty,
    OverQuota,
    Oversized,
    Unparsable,
    DeadMethod,
}

use Caller::*;

const CARELESS: [Caller; 8] =
    [BrokenUpload, StalledUpload, SlowUpload, Hasty, OverQuota, Oversized, Unparsable, DeadMethod];

fn request(caller: Caller, usual: u64, rng: &mut Rng) -> Request<Body> {
    let wait = rng.u64(usual / 2..usual * 2);
    let with = |mut request: Request<Body>, name: &'static str, value: &str| {
        request.headers_mut().insert(name, value.parse().unwrap());
        request
    };
    let upload = |script| rpc("/Get", wait, OK).map(|_| body(script));
    match caller {
        WellBehaved => rpc("/Get", wait, OK),
        BrokenUpload => upload("S F"),
        StalledUpload => upload("S H"),
        SlowUpload => upload("S600 S600 S600"),
        Hasty => within(rng.u64(1..usual / 2), rpc("/Get", wait, OK)),
        OverQuota => rpc("/Get", 1, 8),
        Oversized => with(rpc("/Get", 1, 8), "message", "received%20message%20larger%20than%20max"),
        Unparsable => with(upload("S"), "unparsable", "yes"),
        DeadMethod => rpc("/Dead", wait, 14),
    }
}

/// Sends a request, and gives whether it was served.
type Send = Box<dyn Fn(Request<Body>) -> BoxFuture<'static, bool>>;

#[derive(Default)]
struct Handler {
    is_hung: AtomicBool,
    hung_calls: AtomicU64,
}

impl Handler {
    async fn handle(
        self: Arc<Self>,
        request: Request<Body>,
    ) -> Result<axum::http::Response<Body>, Infallible> {
        if self.is_hung.load(Relaxed) {
            self.hung_calls.fetch_add(1, Relaxed);
            std::future::pending::<()>().await;
        }
        play(request).await
    }
}

fn grpc(client: Command, server: Command, handler: Arc<Handler>) -> Send {
    let server = GrpcLayer::server(server).layer(service_fn(move |it| handler.clone().handle(it)));
    // A task of its own keeps the two apart, as a network would.
    let network =
        service_fn(move |it| tokio::spawn(server.clone().oneshot(it)).map(Result::unwrap));
    let channel = GrpcLayer::client(client).layer(network);
    Box::new(move |request| code(channel.clone(), request).map(|code| code == OK).boxed())
}

fn http(client: Command, server: Command, handler: Arc<Handler>) -> Send {
    let server = ServerLayer::new(server).layer(service_fn(move |request| {
        handler.clone().handle(request).map(|response| {
            Ok::<_, Infallible>(
                match response?.headers().get("grpc-status").map(|it| it.as_bytes()) {
                    None => status(200),
                    Some(b"8") => status(429),
                    Some(_) => status(400),
                },
            )
        })
    }));
    let network = service_fn(move |request: Request<Body>| {
        let patience = request
            .headers()
            .get("grpc-timeout")
            .map(|it| it.to_str().unwrap().trim_end_matches('m'));
        let patience = ms(patience.map_or(99_000, |millis| millis.parse().unwrap()));
        let response =
            tokio::time::timeout(patience, tokio::spawn(server.clone().oneshot(request)));
        async {
            Ok::<_, std::io::Error>(
                response
                    .await
                    .map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))??
                    .unwrap(),
            )
        }
    });
    let client = ClientLayer::new(client).retry_requests(|_| true).layer(network);
    Box::new(move |request| {
        let response = client.clone().oneshot(request);
        response.map(|response| response.is_ok_and(|response| response.status() == 200)).boxed()
    })
}

async fn run(seed: u64) {
    let (mut rng, handler) = (Rng::with_seed(seed), Arc::new(Handler::default()));
    let limit = if rng.bool() { "auto".into() } else { Value::Off };
    let client = Command::builder("mix", "out")
        .timeout_ms(rng.u64(1000..3000))
        .retry(Retry::new().delay_ms(20));
    let server = Command::builder("mix", "in").timeout_ms(rng.u64(1000..6000));
    let [client, server] =
        [client, server].map(|it| it.max_concurrent(limit.clone()).build().unwrap());
    let send = [grpc, http][seed as usize % 2](client.clone(), server, handler.clone());
    // Each way alone with either protocol, and then several at once.
    let ways: Vec<_> = match CARELESS.get(seed as usize / 2) {
        Some(way) => vec![*way],
        None => (0..4).map(|_| rng.choice(CARELESS).unwrap()).collect(),
    };
    let (usual, share, deadline) =
        (rng.u64(10..200), rng.u8(50..95), rng.bool().then(|| rng.u64(450..900)));
    let mix = |number| {
        let mut rng = Rng::with_seed(seed << 32 | number);
        let caller = if rng.u8(..100) < share { *rng.choice(&ways).unwrap() } else { WellBehaved };
        let request = request(caller, usual, &mut rng);
        let request = match deadline.filter(|_| caller == WellBehaved) {
            Some(millis) => within(millis, request),
            None => request,
        };
        send(request).map(move |is_served| (caller, is_served))
    };
    let scene = format!("seed {seed}: {ways:?} at {share}%, {usual} ms, {deadline:?}, {limit}");
    let ends = paced(1000, 20, mix).await;
    let lost = |kind| ends.iter().filter(|end| **end == (kind, false)).count();
    assert_eq!([lost(WellBehaved), lost(SlowUpload)], [0, 0], "{scene}");

    handler.is_hung.store(true, Relaxed);
    paced(1000, 20, mix).await;
    let (reached, before) =
        (handler.hung_calls.load(Relaxed), client.metrics().totals.short_circuited);
    paced(500, 20, mix).await;
    let (reached, refused) = (
        handler.hung_calls.load(Relaxed) - reached,
        client.metrics().totals.short_circuited - before,
    );
    assert!(
        has_refused(&client) && reached < 50 && refused > 400,
        "{scene}: {reached} reached it, {refused} refused"
    );
}

/// `MIXES=500 cargo test` looks further.
#[test]
fn well_behaved_callers_lose_nothing_and_a_hang_still_opens_the_circuit() {
    for seed in 0..std::env::var("MIXES").map_or(20, |count| count.parse().unwrap()) {
        let _isolation = isolate();
        paused_runtime().block_on(run(seed));
    }
}
