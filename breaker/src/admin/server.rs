//! The server of `Admin::serve`, in which clients that stall cannot keep others out.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, ToSocketAddrs, lookup_host};
use tokio::task::JoinHandle;

use super::problem::Problem;

const MOST_CONNECTIONS: usize = 256;
/// It also closes a connection that has been idle for this long.
const TIME_FOR_HEAD: Duration = Duration::from_secs(10);
const TIME_FOR_WRITE: Duration = Duration::from_secs(30);

/// The system's error does not say which of a program's ports is meant.
pub(super) async fn bind(address: impl ToSocketAddrs) -> io::Result<TcpListener> {
    let addresses: Vec<_> = lookup_host(address).await?.collect();
    TcpListener::bind(&*addresses).await.map_err(|error| match addresses.last() {
        Some(address) => io::Error::new(
            error.kind(),
            format!("breaker's admin server cannot listen on {address}: {error}"),
        ),
        None => error,
    })
}

pub(super) async fn serve(mut listener: TcpListener, router: Router) {
    let service = TowerToHyperService::new(router.layer(from_fn(limit_time_of_write)));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(TIME_FOR_HEAD);
    let mut connections = VecDeque::<JoinHandle<_>>::new();
    loop {
        // axum's `accept` outlasts errors such as too many open files.
        let (socket, _) = Listener::accept(&mut listener).await;
        connections.retain(|connection| !connection.is_finished());
        let is_full = connections.len() == MOST_CONNECTIONS;
        if let Some(oldest) = connections.pop_front_if(|_| is_full) {
            oldest.abort();
        }
        connections
            .push_back(tokio::spawn(http.serve_connection(TokioIo::new(socket), service.clone())));
    }
}

/// Only a write has a body to wait for.
async fn limit_time_of_write(request: Request, next: Next) -> Response {
    if matches!(*request.method(), Method::GET | Method::HEAD) {
        return next.run(request).await;
    }
    tokio::time::timeout(TIME_FOR_WRITE, next.run(request)).await.unwrap_or_else(|_| {
        let why = format!("the request did not end within {TIME_FOR_WRITE:?}");
        Problem::new(StatusCode::REQUEST_TIMEOUT, why).into_response()
    })
}
