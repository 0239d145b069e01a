//! Plays each load behind each protection, in front of real servers that it starts on loopback.

mod backend;
mod entrants;
mod load;
mod nginx;
mod postgres;
mod process;
mod table;

use anyhow::{Result, bail};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use self::backend::{Backend, Server};
use self::entrants::{ENTRANTS, Entrant};
use self::load::{LOADS, Load};
use self::nginx::Nginx;
use self::postgres::Postgres;
use self::table::Column;

/// Runs `play` for all entrants side by side, each with a backend of its own.
async fn side_by_side<S: Server, T, F>(
    server: &S,
    play: impl Fn(Entrant, S::Backend) -> F,
) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = T> + Send + 'static,
{
    // All start before the first call and stop after the last, as either would disturb the others.
    let mut backends = Vec::new();
    for _ in ENTRANTS {
        backends.push(server.backend().await?);
    }
    let mut plays = JoinSet::new();
    for (index, (entrant, backend)) in ENTRANTS.into_iter().zip(&backends).enumerate() {
        let play = play(entrant, backend.clone());
        plays.spawn(async move { (index, play.await) });
    }
    let mut results = plays.join_all().await;
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// Of one backend, in answers a second. All are busy meanwhile, as they will be under load.
async fn capacity<S: Server>(server: &S) -> Result<f64> {
    let each = side_by_side(server, |_, backend| load::capacity(backend)).await?;
    let capacity = each.iter().sum::<f64>() / each.len() as f64;
    anyhow::ensure!(capacity > 0.0, "{} answered no call", S::NAME);
    Ok(capacity)
}

async fn column<S: Server>(server: &S, capacity: f64, load: Load) -> Result<Column> {
    eprintln!("playing {}, {load}", S::NAME);
    let play = |entrant: Entrant, backend| load.play(capacity, entrant.protect(backend));
    let scores = side_by_side(server, play).await?;
    Ok(Column { server: S::NAME, workers: S::Backend::WORKERS, capacity, load, scores })
}

async fn play_all() -> Result<Vec<Column>> {
    let (nginx, postgres) = (Nginx::find()?, Postgres::start().await?);
    eprintln!("measuring the capacities");
    let (of_postgres, of_nginx) = (capacity(&postgres).await?, capacity(&nginx).await?);
    let (mut first, mut second) = (Vec::new(), Vec::new());
    // One load at a time is what two cores keep up with.
    for load in LOADS {
        let columns =
            tokio::try_join!(column(&postgres, of_postgres, load), column(&nginx, of_nginx, load))?;
        first.push(columns.0);
        second.push(columns.1);
    }
    first.append(&mut second);
    Ok(first)
}

fn main() -> Result<()> {
    process::allow_many_sockets()?;
    let columns = breaker_bench_suite::runtime(2).block_on(async {
        // A signal would otherwise end the process before it has stopped its servers.
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;
        tokio::select! {
            columns = play_all() => columns,
            _ = interrupt.recv() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
            _ = hangup.recv() => bail!("the terminal has gone"),
        }
    })?;
    table::print(&columns);
    Ok(())
}
