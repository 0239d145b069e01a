//! nginx with `limit_req`, in front of a few workers in this process. Each backend has its own.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use axum::body::Body;
use axum::extract::{Path, State};
use axum::routing::get;
use http_body_util::BodyExt;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::backend::{Backend, Server};
use crate::process::{self, Process, SOCKETS};

const MEAN_WORK: Duration = Duration::from_millis(100);
/// Calls a second: nine tenths of what the workers can do, so that their queue drains.
const RATE: u32 = 36;
/// Enough for the bunches in healthy traffic, and worked off well within the timeout.
const BURST: u32 = 12;

pub struct Nginx {
    program: PathBuf,
}

impl Nginx {
    pub fn find() -> Result<Self> {
        Ok(Self { program: process::find("nginx", vec!["/usr/sbin".into()], "nginx")? })
    }
}

/// Every path is set, as the built-in ones are the system's.
fn config(address: SocketAddr, upstream: SocketAddr) -> String {
    format!(
        "daemon off;
        pid pid;
        lock_file lock;
        error_log stderr crit;
        events {{ worker_connections {SOCKETS}; }}
        http {{
            access_log off;
            client_body_temp_path temp;
            fastcgi_temp_path temp;
            proxy_temp_path temp;
            scgi_temp_path temp;
            uwsgi_temp_path temp;
            limit_req_zone $server_port zone=all:1m rate={RATE}r/s;
            limit_req_status 429;
            server {{
                listen {address};
                location / {{
                    limit_req zone=all burst={BURST} nodelay;
                    proxy_pass http://{upstream};
                }}
            }}
        }}"
    )
}

async fn work(State(workers): State<Arc<Semaphore>>, Path(size): Path<f64>) {
    // Like a server of blocking workers, it does not notice that a caller has left.
    let job = tokio::spawn(async move {
        let _worker = workers.acquire().await;
        tokio::time::sleep(MEAN_WORK.mul_f64(size)).await;
    });
    let _ = job.await;
}

impl Server for Nginx {
    const NAME: &str = "nginx";
    type Backend = Site;

    async fn backend(&self) -> Result<Site> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, directory) = (process::free_address()?, process::directory()?);
        let file = directory.path().join("nginx.conf");
        std::fs::write(&file, config(address, listener.local_addr()?))?;

        let workers = Arc::new(Semaphore::new(Site::WORKERS as usize));
        let router = axum::Router::new().route("/{size}", get(work)).with_state(workers);
        let mut upstream = JoinSet::new();
        upstream.spawn(axum::serve(listener, router).into_future());

        let mut command = Command::new(&self.program);
        command.arg("-p").arg(directory.path()).arg("-c").arg(file);
        let probe = async || Ok(TcpStream::connect(address).await?);
        let process = Process::start(command, directory, probe).await?;
        let client = Client::builder(TokioExecutor::new()).build_http();
        Ok(Site { address, client, _running: Arc::new((process, upstream)) })
    }
}

#[derive(Clone)]
pub struct Site {
    address: SocketAddr,
    client: Client<HttpConnector, Body>,
    /// nginx and its upstream stop with the last clone.
    _running: Arc<(Process, JoinSet<std::io::Result<()>>)>,
}

impl Backend for Site {
    const WORKERS: u32 = 4;

    async fn call(&self, size: f64) -> Result<()> {
        let response = self.client.get(format!("http://{}/{size}", self.address).parse()?).await?;
        let status = response.status();
        // Only a connection whose body was read is used again.
        response.into_body().collect().await?;
        ensure!(status.is_success(), "nginx answered {status}");
        Ok(())
    }
}
