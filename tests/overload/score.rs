//! Turns what became of each request into figures.

use breaker::ErrorKind;

use crate::scene::Scene;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{self:?}")]
pub(crate) enum Loss {
    Full,
    Open,
    Timeout,
    Error,
}

impl From<breaker::Error> for Loss {
    fn from(error: breaker::Error) -> Self {
        match error.kind() {
            ErrorKind::Full => Self::Full,
            ErrorKind::Open => Self::Open,
            ErrorKind::Timeout => Self::Timeout,
            _ => Self::Error,
        }
    }
}

pub(crate) type Ending = Result<(), Loss>;

pub(crate) struct Record {
    pub(crate) began: f64,
    pub(crate) class: usize,
    pub(crate) latency: Result<f64, Loss>,
}

/// Shares are percentages. Latencies are those of answers, and NaN if there was none.
#[derive(Clone, Debug)]
pub(crate) struct Score {
    /// Answers, as a share of the requests or of the scene's ceiling, whichever is less at the time.
    pub(crate) goodput: f64,
    pub(crate) p50: f64,
    pub(crate) p99: f64,
    pub(crate) full: f64,
    pub(crate) open: f64,
    pub(crate) timeout: f64,
    pub(crate) classes: Vec<ClassScore>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ClassScore {
    pub(crate) answered: f64,
    pub(crate) p50: f64,
}

impl Score {
    pub(crate) fn of(scene: &Scene, records: &[Record]) -> Self {
        let scored = || records.iter().filter(|each| scene.scored.contains(&each.began));
        let possible = |each: &Record| match scene.job {
            // A closed loop never asks for more than it can get.
            Some(_) => 1.0,
            None => (scene.ceiling.at(each.began) / scene.rate.at(each.began)).min(1.0),
        };
        let lost = |loss| {
            percent(scored().filter(|each| each.latency == Err(loss)).count(), scored().count())
        };
        let class = |class| {
            let records = || scored().filter(|each| each.class == class);
            let latencies = sorted_latencies(records());
            let answered = percent(latencies.len(), records().count());
            ClassScore { answered, p50: percentile(&latencies, 50) }
        };
        let latencies = sorted_latencies(scored());
        Self {
            goodput: 100.0 * latencies.len() as f64 / scored().map(possible).sum::<f64>(),
            p50: percentile(&latencies, 50),
            p99: percentile(&latencies, 99),
            full: lost(Loss::Full),
            open: lost(Loss::Open),
            timeout: lost(Loss::Timeout),
            classes: (0..scene.classes.len()).map(class).collect(),
        }
    }

    pub(crate) fn mean(scores: impl Iterator<Item = Self>) -> Self {
        let rows: Vec<_> = scores.map(|score| score.to_row()).collect();
        let column = |index: usize| {
            let known = rows.iter().map(|row| row[index]).filter(|value| !value.is_nan());
            known.clone().sum::<f64>() / known.count() as f64
        };
        Self::from_row(&(0..rows[0].len()).map(column).collect::<Vec<_>>()).unwrap()
    }

    pub(crate) fn to_row(&self) -> Vec<f64> {
        let whole = [self.goodput, self.p50, self.p99, self.full, self.open, self.timeout];
        let classes = self.classes.iter().flat_map(|class| [class.answered, class.p50]);
        whole.into_iter().chain(classes).collect()
    }

    pub(crate) fn from_row(row: &[f64]) -> Option<Self> {
        let (&[goodput, p50, p99, full, open, timeout], rest) = row.split_first_chunk()?;
        let classes =
            rest.as_chunks().0.iter().map(|&[answered, p50]| ClassScore { answered, p50 });
        Some(Self { goodput, p50, p99, full, open, timeout, classes: classes.collect() })
    }
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole as f64
}

fn sorted_latencies<'a>(records: impl Iterator<Item = &'a Record>) -> Vec<f64> {
    let mut latencies: Vec<_> = records.filter_map(|each| each.latency.ok()).collect();
    latencies.sort_unstable_by(f64::total_cmp);
    latencies
}

fn percentile(sorted: &[f64], rank: usize) -> f64 {
    sorted.get(sorted.len() * rank / 100).map_or(f64::NAN, |&latency| latency)
}
