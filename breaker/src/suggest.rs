//! Settings that a command's record speaks for, as TOML. On more traffic of the same kind they fail hardly any good call.

use std::fmt::{self, Write};
use std::time::Duration;

use crate::base::text::{percent, with_commas};
use crate::base::time::{FOREVER, MILLISECOND, Nanos, seconds};
use crate::handle::Command;
use crate::metrics::{Counts, Durations, FailureRuns, WINDOW_SIZES, WatchReport};
use crate::registry::Registry;
use crate::settings::{Features, Setting, Values};
use crate::state::{ActiveConfig, LikeAnswers};

/// With fewer answers, more than one later call in a thousand could well be slower than twice the slowest.
const FEWEST_FOR_A_TIMEOUT: u64 = 2000;
/// The timeout is this multiple of this percentile of the answers.
const HEADROOM: (Nanos, f64) = (2, 99.98);
/// A lost packet, or a pause of the process, takes about this long on the quickest backend.
const SHORTEST_TIMEOUT_MS: u64 = 250;
/// It takes this many attempts, over this many windows, to tell how busy a command is and how often it fails.
const FEWEST_FOR_A_WINDOW: (u64, f64) = (100, 3.0);
/// The share of good calls that chance openings may refuse.
const MOST_REFUSED: f64 = 1e-4;
/// Errors that look like answers are common from this number and this share of the attempts on.
const COMMON: (f64, f64) = (10.0, 0.01);

const WAITS_ARE_UNKNOWN: &str = "No timeout is suggested. Its calls can wait for a limit or a rate, here or in a command \
    inside it, and the timeout must leave time for that.";

/// What the record says of one command.
#[derive(Default)]
pub(crate) struct Suggestions {
    /// Each with its evidence.
    pub(crate) settings: Vec<(Setting, u64, String)>,
    notes: Vec<String>,
    /// Timeouts have cut off the slowest calls.
    pub(crate) is_cut: bool,
    section: String,
}

impl Registry {
    /// The settings that each command's traffic speaks for, as TOML for the config file, with the evidence in comments.
    ///
    /// A command with `enforce = false` gets more, and better ones, than one that is enforced.
    pub fn suggested_settings(&self) -> String {
        join(
            self.commands().iter().map(|command| Suggestions::of(command, command.metrics().watch)),
        )
    }
}

pub(crate) fn join(all: impl Iterator<Item = Suggestions>) -> String {
    all.map(|each| each.to_string()).collect::<Vec<_>>().join("\n")
}

impl Suggestions {
    /// `watched` may be a whole fleet's.
    pub(crate) fn of(command: &Command, watched: Option<WatchReport>) -> Self {
        let (target, config) = (command.state.target(), command.state.config_if_called());
        let section =
            format!("[groups.{}.commands.{}]", quoted(command.group()), quoted(command.name()));
        let mut all = Self { section, ..Self::default() };
        // A suggested one would overrule the calls' own.
        let has_timeout =
            target.has(Setting::TimeoutMs) && !command.state.set_by_calls().has(Setting::TimeoutMs);
        let values = target.values(&command.state.given_settings());
        let retries = target.features.has(Features::RETRY) && values.max_attempts > 1;
        let room = values.total_timeout / if retries { 2 } else { 1 };
        let can_open =
            target.features.has(Features::CIRCUIT) && !target.features.has(Features::NEVER_OPENS);
        let record = match (watched, &config) {
            _ if !values.enabled => {
                all.notes.push("It has `enabled = false`, so nothing is measured.".to_owned());
                return all;
            }
            (Some(report), _) if report.attempts + report.unfinished == 0 => {
                all.notes.push(
                    "Too few calls to tell: none has ended since the watch began.".to_owned(),
                );
                return all;
            }
            (Some(report), _) => {
                all.notes.push(format!("Watched for {}. {report}", span(report.watched_for)));
                if has_timeout && report.lengthened > 0 {
                    all.notes.push(WAITS_ARE_UNKNOWN.to_owned());
                } else if has_timeout {
                    all.timeout(&report, "answers", room);
                }
                if can_open {
                    all.window(&report, &values);
                }
                report
            }
            (None, Some(config)) => {
                let totals = Counts::from_array(config.meter.totals());
                let (attempts, failed_attempts) = (totals.attempts(), totals.failures);
                let record = WatchReport {
                    attempts,
                    failed_attempts,
                    answer_times: config.meter.all_bins(),
                    ..WatchReport::default()
                };
                // These durations are of all attempts, and of a stream only up to its first item.
                let is_telling = totals.successes >= 9 * (totals.failures + totals.timeouts)
                    && config.limits.has_streamed.get().is_none();
                all.is_cut = totals.timeouts > 0;
                if has_timeout && may_wait_within_timeout(config) {
                    all.notes.push(WAITS_ARE_UNKNOWN.to_owned());
                } else if has_timeout && is_telling {
                    all.timeout(&record, "attempts", room);
                }
                all.notes.push(
                    "It is enforced. With `enforce = false` it would be watched, which tells more."
                        .to_owned(),
                );
                record
            }
            (None, None) => {
                all.notes.push("Too few calls to tell: it has had none.".to_owned());
                return all;
            }
        };
        if let Some(config) = config.filter(|_| can_open) {
            all.answers(&record, config.reports.errors.like_answers());
        }
        all
    }

    /// The record's times are those of `what`. A timeout above `room` would use up `total_timeout_ms`, or leave no time for a retry.
    fn timeout(&mut self, record: &WatchReport, what: &str, room: Nanos) {
        let (times, count) = (&record.answer_times, record.answer_times.count());
        if count < FEWEST_FOR_A_TIMEOUT {
            let [count, needed] = [count, FEWEST_FOR_A_TIMEOUT].map(with_commas);
            return self.notes.push(format!(
                "Too few calls to suggest a timeout: it takes {needed} {what}, and has had {count}."
            ));
        }
        let slow = times.percentile(HEADROOM.1);
        let timeout =
            rounded_up((slow * HEADROOM.0).div_ceil(MILLISECOND)).max(SHORTEST_TIMEOUT_MS);
        if timeout.saturating_mul(MILLISECOND) > room {
            return self.notes.push(format!(
                "A timeout of {timeout} ms would fit its {what}, but takes too much of `total_timeout_ms`. So none is suggested."
            ));
        }
        let cut = if self.is_cut {
            " Timeouts have cut off the slowest, so it may need more."
        } else {
            ""
        };
        let evidence = format!(
            "Of {} {what}, half took {} or less, and {}% took {} or less. This is twice that, and at least {SHORTEST_TIMEOUT_MS} ms.{cut}",
            with_commas(count),
            span(Duration::from_nanos(times.percentile(50.0))),
            HEADROOM.1,
            span(Duration::from_nanos(slow)),
        );
        self.settings.push((Setting::TimeoutMs, timeout, evidence));
    }

    fn window(&mut self, record: &WatchReport, values: &Values) {
        let watched_for = record.watched_for.as_secs_f64();
        let FailureRuns { counted, failed, most_failed } = record.failure_runs;
        let rate = counted as f64 / watched_for / record.circuits.max(1) as f64;
        let in_window = rate * seconds(values.window);
        if values.window_calls.is_some()
            || values.consecutive_failures.is_some()
            || in_window >= values.min_calls.into()
        {
            return;
        }
        if counted < FEWEST_FOR_A_WINDOW.0
            || watched_for < FEWEST_FOR_A_WINDOW.1 * seconds(values.window)
        {
            return self.notes.push(
                "Too few calls to tell whether it is too quiet for its circuit to open, or too short a time.".to_owned(),
            );
        }
        // The share of failures that so few attempts cannot rule out.
        let share = (failed as f64 + 2.0 * (failed as f64).sqrt() + 3.0) / counted as f64;
        let refused_by_an_opening = 1.0 + rate * seconds(values.open);
        let is_safe = |&(size, most_failed): &(u32, u32)| {
            let needed = (size * values.failure_percent).div_ceil(100).max(values.min_failures);
            // The record counts slow attempts as failed.
            let slow = (values.slow != FOREVER).then(|| (size * values.slow_percent).div_ceil(100));
            let needed = needed.min(slow.unwrap_or(needed));
            // Failures also come together: from one key, in a blip, or as the attempts of one bad item.
            most_failed.max(values.max_attempts).saturating_mul(2) < needed
                && chance_of_at_least(needed, size, share) * refused_by_an_opening < MOST_REFUSED
        };
        let quiet = format!(
            "A circuit gets {in_window:.1} attempts in a window, and needs {} to open. {} of the attempts failed{}.",
            values.min_calls,
            percent(failed, counted),
            if values.slow == FOREVER { "" } else { " or were slow" }
        );
        match WINDOW_SIZES.into_iter().zip(most_failed).find(is_safe) {
            Some((size, _)) => {
                self.settings.push((Setting::WindowCalls, size.into(), quiet));
                if size != values.min_calls {
                    self.settings.push((
                        Setting::MinCalls,
                        size.into(),
                        "With fewer it would open by chance.".to_owned(),
                    ));
                }
            }
            None => {
                self.notes.push(format!("{quiet} With `window_calls` it could open by chance."))
            }
        }
    }

    fn answers(&mut self, record: &WatchReport, like: LikeAnswers) {
        let count = record.failed_attempts as f64 * like.count as f64 / like.sampled.max(1) as f64;
        if count >= COMMON.0.max(COMMON.1 * record.attempts as f64) {
            self.notes.push(format!(
                "Warning: about {} of the attempts failed with an error such as \"{}\", which looks like the backend's own answer. \
                 Such errors open the circuit for all callers. Name them in `succeed_on` or `classify`.",
                percent(count as u64, record.attempts),
                like.words
            ));
        }
    }
}

/// The durations of attempts begin after such a wait.
fn may_wait_within_timeout(config: &ActiveConfig) -> bool {
    let (values, (.., pool_queue)) = (&config.values, config.pool.fixed_limits(false));
    let has_queue = values.max_queued.0.max(pool_queue) > Some(0);
    values.wait == 0 && (has_queue || values.rate_wait > 0)
}

/// That `needed` or more of `size` attempts fail, if each does with this `share`.
fn chance_of_at_least(needed: u32, size: u32, share: f64) -> f64 {
    if share >= 1.0 {
        return 1.0;
    }
    let (mut exactly, mut fewer) = ((1.0 - share).powf(size.into()), 0.0);
    for failures in 0..needed.min(size + 1) {
        fewer += exactly;
        exactly *= f64::from(size - failures) / f64::from(failures + 1) * share / (1.0 - share);
    }
    1.0 - fewer
}

/// To two digits.
fn rounded_up(number: u64) -> u64 {
    number.next_multiple_of(10_u64.pow(number.max(1).ilog10().saturating_sub(1)))
}

fn span(time: Duration) -> String {
    match time.as_secs_f64() {
        time @ ..0.01 => format!("{:.1} ms", time * 1000.0),
        time @ ..10.0 => format!("{:.0} ms", time * 1000.0),
        time @ ..600.0 => format!("{time:.0} s"),
        time @ ..36_000.0 => format!("{:.0} min", time / 60.0),
        time => format!("{:.0} h", time / 3600.0),
    }
}

/// As a key of TOML.
fn quoted(name: &str) -> String {
    if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
        return name.to_owned();
    }
    let escaped = name.chars().map(|it| match it {
        '"' | '\\' => format!("\\{it}"),
        _ if it.is_control() => format!("\\u{:04X}", u32::from(it)),
        _ => it.to_string(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// A comment is wrapped to fit the dashboard's panel.
const LONGEST_LINE: usize = 80;

fn comment(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    let mut length = 0;
    for word in text.split_whitespace() {
        if length == 0 || length + word.len() >= LONGEST_LINE {
            f.write_str(if length == 0 { "#" } else { "\n#" })?;
            length = 1;
        }
        write!(f, " {}", word.replace(char::is_control, ""))?;
        length += word.len() + 1;
    }
    f.write_char('\n')
}

impl fmt::Display for Suggestions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.section)?;
        self.notes.iter().try_for_each(|note| comment(f, note))?;
        for (setting, value, evidence) in &self.settings {
            comment(f, evidence)?;
            writeln!(f, "{} = {value}", setting.name())?;
        }
        Ok(())
    }
}
