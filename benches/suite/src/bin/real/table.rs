//! Prints the scores as Markdown.

use std::cmp::Reverse;
use std::time::Duration;

use crate::entrants::{ENTRANTS, Entrant};
use crate::load::{Load, Score};

/// A quarter of the shorter mean call. Beyond it, the machine's delays show in the figures.
const TOLERABLE_LAG: Duration = Duration::from_millis(10);

pub struct Column {
    pub server: &'static str,
    pub workers: u32,
    pub capacity: f64,
    pub load: Load,
    /// In the order of `ENTRANTS`.
    pub scores: Vec<Score>,
}

impl Column {
    /// The limit, its queue and its score. Of those that print the same share, it is the fastest.
    fn best_fixed(&self) -> (u32, u32, &Score) {
        let fixed = ENTRANTS.iter().zip(&self.scores).filter_map(|(entrant, score)| {
            let Entrant::Fixed { per_worker, queued } = *entrant else { return None };
            Some((per_worker * self.workers, queued, score))
        });
        fixed
            .max_by_key(|(.., score)| (percent(score), Reverse(percentile(&score.latencies, 50))))
            .expect("a fixed limit")
    }
}

fn percent(score: &Score) -> u32 {
    (score.latencies.len() as f64 / score.ideal * 100.0).round() as u32
}

fn percentile(times: &[Duration], percent: usize) -> Option<Duration> {
    let mut times = times.to_vec();
    times.sort();
    times.get(times.len() * percent / 100).copied()
}

fn cell(score: &Score) -> String {
    match (percent(score), percentile(&score.latencies, 50)) {
        (0, _) | (_, None) => "0%".to_owned(),
        (percent, Some(median)) => format!("{percent}% ({})", median.as_millis()),
    }
}

pub fn print(columns: &[Column]) {
    let row = |name: &str, cell: &dyn Fn(&Column) -> String| {
        println!("| {name} | {} |", columns.iter().map(cell).collect::<Vec<_>>().join(" | "));
    };
    println!("Share of the ideal answered within the timeout, with the median latency in ms\n");
    row("Protection", &|column| format!("{}, {}", column.server, column.load));
    println!("|---|{}", "--:|".repeat(columns.len()));
    for (index, entrant) in ENTRANTS.into_iter().enumerate() {
        let name = match entrant {
            Entrant::Unprotected => "no protection",
            Entrant::Defaults => "breaker",
            Entrant::Auto => "breaker, auto",
            Entrant::Fixed { .. } => continue,
        };
        row(name, &|column| cell(&column.scores[index]));
    }
    row("best fixed limit", &|column| cell(column.best_fixed().2));
    row("which is", &|column| match column.best_fixed() {
        (limit, 0, _) => limit.to_string(),
        (limit, queued, _) => format!("{limit}, {queued} queued"),
    });
    row("ideal answers", &|column| format!("{:.0}", column.scores[0].ideal));

    println!();
    for of_server in columns.chunk_by(|one, next| one.server == next.server) {
        println!("{} answers {:.0} calls a second.", of_server[0].server, of_server[0].capacity);
    }
    let scores = columns.iter().flat_map(|column| &column.scores);
    let lag = scores.filter_map(|score| percentile(&score.lags, 99)).max().unwrap_or_default();
    println!("In each cell, 99% of the calls were made within {lag:.0?} of their time.");
    if lag > TOLERABLE_LAG {
        println!("That is late: run it again on a quieter machine.");
    }
}
