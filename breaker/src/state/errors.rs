//! A command's latest distinct errors. They are sampled, because making their texts takes time.

use std::collections::VecDeque;
use std::time::SystemTime;

use crate::base::sync::Mutex;
use crate::base::text::clipped;
use crate::base::time::{Nanos, SECOND, Time};
use crate::limit::{Rate, RateLimiter};

pub(crate) const MOST_ERRORS: usize = 5;
/// In bytes.
pub(crate) const LONGEST_ERROR: usize = 400;
const RECENT: Nanos = 600 * SECOND;
const SAMPLES: Rate = Rate::new(10.0, 20);

/// An error whose text has one of these is likely the backend's answer to a caller's mistake.
const WORDS_OF_ANSWERS: [&str; 16] = [
    "not found",
    "notfound",
    "no rows",
    "no such",
    "does not exist",
    "already exists",
    "duplicate",
    "constraint",
    "invalid",
    "bad request",
    "unauthorized",
    "forbidden",
    "permission denied",
    "conflict",
    "unprocessable",
    "status client error",
];

/// These are no answer, though they hold the words of one.
const WORDS_OF_DNS: &str = "no such host";

/// How many of the sampled errors look like answers, and by what words.
#[derive(Clone, Copy, Default)]
pub(crate) struct LikeAnswers {
    pub(crate) sampled: u64,
    pub(crate) count: u64,
    pub(crate) words: &'static str,
}

#[derive(Clone)]
pub(crate) struct RecentError {
    pub(crate) text: String,
    pub(crate) count: u64,
    /// Of the last time, as is `key`.
    pub(crate) at: SystemTime,
    key: Option<String>,
    seen: Time,
}

#[derive(Default)]
pub(crate) struct RecentErrors {
    sampler: RateLimiter,
    samples: Mutex<Samples>,
}

#[derive(Default)]
struct Samples {
    latest_first: VecDeque<RecentError>,
    counted: u64,
    like_answers: LikeAnswers,
}

impl Samples {
    /// The failures that were not sampled count as repeats of the last that was.
    fn count_up_to(&mut self, failures: u64) {
        if let Some(latest) = self.latest_first.front_mut() {
            latest.count += failures.saturating_sub(self.counted);
        }
        self.counted = self.counted.max(failures);
    }
}

impl RecentErrors {
    #[inline]
    pub(crate) fn wants_sample(&self, now: Time) -> bool {
        self.sampler.take(now, SAMPLES).is_ok()
    }

    /// `failures` is the command's total, with this one.
    pub(crate) fn add(&self, text: String, key: Option<String>, failures: u64, now: Time) {
        let text = clipped(text, LONGEST_ERROR);
        let lower = text.to_lowercase().replace(WORDS_OF_DNS, "");
        let words = WORDS_OF_ANSWERS.into_iter().find(|words| lower.contains(words));
        let mut samples = self.samples.lock();
        let known = &mut samples.like_answers;
        *known = LikeAnswers {
            sampled: known.sampled + 1,
            count: known.count + u64::from(words.is_some()),
            words: words.unwrap_or(known.words),
        };
        samples.count_up_to(failures.saturating_sub(1));
        // Another thread's sample may have counted this failure already.
        let uncounted = failures.saturating_sub(samples.counted);
        samples.counted += uncounted;
        let errors = &mut samples.latest_first;
        errors.retain(|error| now.since(error.seen) < RECENT);
        let same = errors.iter().position(|error| error.text == text);
        let before = same.and_then(|at| errors.remove(at)).map_or(0, |error| error.count);
        errors.truncate(MOST_ERRORS - 1);
        let count = (before + uncounted).max(1);
        errors.push_front(RecentError { text, count, at: SystemTime::now(), key, seen: now });
    }

    pub(crate) fn like_answers(&self) -> LikeAnswers {
        self.samples.lock().like_answers
    }

    pub(super) fn forget_answers(&self) {
        self.samples.lock().like_answers = LikeAnswers::default();
    }

    /// The latest first.
    pub(crate) fn all(&self, failures: u64, now: Time) -> Vec<RecentError> {
        let mut samples = self.samples.lock();
        samples.count_up_to(failures);
        let recent = samples.latest_first.iter().filter(|error| now.since(error.seen) < RECENT);
        recent.cloned().collect()
    }

    /// A channel's circuit has no key, though its errors have.
    pub(crate) fn latest(&self, key: Option<&str>) -> Option<String> {
        let samples = self.samples.lock();
        let latest = samples.latest_first.iter().find(|error| error.key.as_deref() == key);
        let latest = latest.or(samples.latest_first.front().filter(|_| key.is_none()));
        latest.map(|error| error.text.clone())
    }
}
