//! How fast a write spreads, and what Redis has to do, with many replicas in one process.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use breaker::fleet::Fleet;
use breaker::{Command, Settings};
use breaker_bench_suite::{median, runtime};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

const COMMANDS: usize = 50;
const WRITES: u32 = 20;
const WATCHED_FOR: Duration = Duration::from_secs(8);

struct Redis {
    server: Child,
    url: String,
}

impl Redis {
    fn start() -> Result<Self> {
        let port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port().to_string();
        let mut server = std::process::Command::new("redis-server");
        server.args(["--bind", "127.0.0.1", "--save", "", "--port", &port]).stdout(Stdio::null());
        let redis = Self {
            server: server.spawn().context("redis-server must be installed")?,
            url: format!("redis://127.0.0.1:{port}"),
        };
        std::thread::sleep(Duration::from_millis(500));
        Ok(redis)
    }

    /// Commands, bytes in, bytes out and seconds of processor so far, and the memory in use.
    fn figures(&self) -> Result<[f64; 5]> {
        let info: redis::InfoDict =
            redis::cmd("INFO").query(&mut redis::Client::open(&*self.url)?.get_connection()?)?;
        let get = |name| info.get::<f64>(name).unwrap_or(f64::NAN);
        let processor = get("used_cpu_sys") + get("used_cpu_user");
        Ok([
            get("total_commands_processed"),
            get("total_net_input_bytes"),
            get("total_net_output_bytes"),
            processor,
            get("used_memory"),
        ])
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

/// Each command has 100 calls of 1 to 100 ms in a long window, so that its record has a real size.
async fn replica(url: &str) -> Result<(Fleet, Command)> {
    let commands: Vec<_> = {
        let _isolation = breaker::testing::isolate();
        let build = |n| {
            Command::builder("shop::backends", format!("command_{n}")).window_ms(3_600_000).build()
        };
        let commands = (0..COMMANDS).map(build).collect::<Result<Vec<_>, _>>()?;
        let fleet = breaker::fleet::join(url, "bench").await?;
        commands.into_iter().map(|command| (fleet.clone(), command)).collect()
    };
    for ((_, command), millis) in
        commands.iter().flat_map(|each| (1..=100).map(move |millis| (each, millis)))
    {
        let command = command.clone();
        let body = move || async move {
            sleep(Duration::from_millis(millis)).await;
            Ok::<_, String>(())
        };
        tokio::spawn(async move { command.call(body).run().await });
    }
    sleep(Duration::from_millis(20)).await;
    commands.into_iter().next().context("a command")
}

async fn measure(count: usize) -> Result<()> {
    let (redis, mut replicas) = (Redis::start()?, Vec::new());
    for _ in 0..count {
        replicas.push(replica(&redis.url).await?);
    }
    let page =
        breaker::admin::Admin::new().fleet(replicas[0].0.clone()).serve("127.0.0.1:0").await?;
    sleep(Duration::from_secs(2)).await;

    let (before, began, mut views) = (redis.figures()?, Instant::now(), Vec::new());
    while began.elapsed() < WATCHED_FOR {
        let (asked, mut connection) = (Instant::now(), tokio::net::TcpStream::connect(page).await?);
        connection.write_all(b"GET /api/overview HTTP/1.0\r\n\r\n").await?;
        let mut answer = String::new();
        connection.read_to_string(&mut answer).await?;
        anyhow::ensure!(
            answer.contains(&format!("\"replicas\":{count},\"service\"")),
            "the page misses replicas"
        );
        views.push(asked.elapsed().as_secs_f64() * 1000.0);
        sleep(Duration::from_secs(1)).await;
    }
    let (after, seconds) = (redis.figures()?, began.elapsed().as_secs_f64());
    let a_second = |at: usize| (after[at] - before[at]) / seconds;

    let mut spreads = Vec::new();
    for probes in 2..2 + WRITES {
        let ((fleet, command), began) = (&replicas[probes as usize % count], Instant::now());
        fleet.configure(command, Settings::new().probes(probes)).await?;
        for (_, command) in &replicas {
            while command.settings()["probes"].value != probes.into() {
                sleep(Duration::from_millis(2)).await;
            }
        }
        spreads.push(began.elapsed().as_secs_f64() * 1000.0);
        sleep(Duration::from_millis(u64::from(probes) * 13)).await;
    }
    let slowest = spreads.iter().copied().fold(0.0, f64::max);
    println!(
        "| {count} | {:.0} | {slowest:.0} | {:.0} | {:.1} | {:.1} | {:.1}% | {:.0} | {:.0} |",
        median(spreads),
        a_second(0),
        a_second(1) / 1e6,
        a_second(2) / 1e6,
        a_second(3) * 100.0,
        after[4] / 1e6,
        median(views),
    );
    Ok(())
}

fn main() -> Result<()> {
    println!(
        "Replicas of {COMMANDS} busy commands each, with one page open, and {WRITES} writes\n"
    );
    println!(
        "| replicas | spread to all, median ms | slowest ms | Redis commands/s | MB/s in | MB/s out | of a core | MB | page, ms |"
    );
    println!("|--:|{}", "--:|".repeat(8));
    [10, 100, 300].into_iter().try_for_each(|count| runtime(2).block_on(measure(count)))
}
