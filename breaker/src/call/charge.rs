//! Which circuit is charged with an attempt that gave no answer: this one, another, or none.

use super::Call;
use super::deadline::Blame;
use super::explain::Explain;
use super::places::Limit;
use crate::circuit::Verdict;
use crate::error::{Error, ErrorKind, Reason, Timeout};
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::settings::Features;

impl Call<'_> {
    /// Ends an attempt that failed by its own backend's fault.
    pub(super) fn fail(&mut self, kind: Option<ErrorKind>, text: &dyn Explain) {
        self.end_unanswered(Counter::Failure, Verdict::Failure, kind, text);
        if self.has(Features::CIRCUIT) {
            self.note_time_lost();
        }
    }

    /// Ends an attempt whose body returned a failure, which may be an `inner` command's.
    pub(super) fn fail_by(
        &mut self,
        inner: Option<Reason>,
        kind: Option<ErrorKind>,
        text: &dyn Explain,
    ) {
        match inner {
            None | Some(Reason::Timeout(Timeout { inherited: false, charged: false, .. })) => {
                self.fail(kind, text);
            }
            Some(Reason::Timeout(timeout)) => {
                let blame = if timeout.charged { Blame::Inner } else { self.blame() };
                let counter =
                    if blame == Blame::Backend { Counter::Timeout } else { Counter::Ignored };
                let inherited = timeout.inherited && self.attempt.time.inherited;
                let timeout = Timeout { inherited, charged: self.answers_for(blame), ..timeout };
                self.end_by_timeout(timeout, blame, counter, text);
            }
            Some(refusal) => {
                self.end_unanswered(Counter::Ignored, Verdict::Nothing, kind, text);
                self.attempt.stopped = Some(refusal);
            }
        }
    }

    pub(super) fn time_out(&mut self) -> Error {
        let blame = self.blame();
        let timeout = self.describe_timeout(blame);
        if let Some(stuck) = self.attempt.stuck.take().filter(|_| blame == Blame::Backend) {
            stuck.get_or_init(|| self.circuit().stuck_body());
        }
        let reason = Reason::Timeout(timeout);
        self.end_by_timeout(timeout, blame, Counter::Timeout, &|| Some(reason.to_string()));
        self.error(reason)
    }

    fn end_by_timeout(
        &mut self,
        timeout: Timeout,
        blame: Blame,
        counter: Counter,
        text: &dyn Explain,
    ) {
        let verdict = match blame {
            Blame::Backend => Verdict::Failure,
            Blame::Waiting => Verdict::Limited,
            Blame::Enclosing | Blame::Inner => Verdict::Nothing,
        };
        self.end_unanswered(counter, verdict, Some(ErrorKind::Timeout), text);
        self.attempt.stopped = Some(Reason::Timeout(timeout));
        if timeout.charged {
            self.note_time_lost();
        }
    }

    fn end_unanswered(
        &mut self,
        counter: Counter,
        verdict: Verdict,
        kind: Option<ErrorKind>,
        text: &dyn Explain,
    ) {
        self.record_attempt(counter, verdict);
        self.attempt.call_counter = Some(Counter::FailedCall);
        match counter {
            Counter::Ignored => self.count(Counter::InnerRefusal),
            _ => self.sample_error(text),
        }
        self.log_failed_attempt(text);
        self.emit(|| EventKind::AttemptFailed {
            attempt: self.attempt.ordinal(),
            kind,
            error: text.text(),
        });
        self.publish_transitions();
    }

    /// Ends an attempt that never ran.
    #[inline(never)]
    pub(super) fn refuse(&mut self, reason: Reason) -> Error {
        let full = |limit| {
            if self.auto_shields_a_dead_backend(limit) {
                Verdict::Failure
            } else {
                Verdict::Limited
            }
        };
        let (counter, detail, verdict) = match reason {
            Reason::Open { .. } | Reason::Probing | Reason::ForcedOpen => {
                (Counter::ShortCircuited, None, Verdict::Nothing)
            }
            Reason::HeldBack { .. } | Reason::BackingOff { .. } => {
                (Counter::Rejected, Some(Counter::RateLimited), Verdict::Nothing)
            }
            Reason::RateLimited { .. } => {
                (Counter::Rejected, Some(Counter::RateLimited), Verdict::Limited)
            }
            Reason::KeyFull => (Counter::Rejected, Some(Counter::KeyRejected), full(Limit::Key)),
            Reason::PoolFull => (Counter::Rejected, Some(Counter::PoolRejected), full(Limit::Pool)),
            _ => (Counter::Rejected, None, full(Limit::Bulkhead)),
        };
        self.record_attempt(counter, verdict);
        self.attempt.call_counter = Some(Counter::FailedCall);
        if let Some(detail) = detail {
            self.count(detail);
        }
        self.attempt.stopped = Some(reason);
        self.attempt.short_circuited = counter == Counter::ShortCircuited;
        self.note_time_lost();
        self.emit(|| EventKind::Refused { error: self.error(reason) });
        self.publish_transitions();
        self.error(reason)
    }
}
