//! What a call learns from the calls inside it, and tells the attempts around it.

use super::Call;
use super::classifier::Classifier;
use crate::base::clock;
use crate::base::time::Nanos;
use crate::circuit::Verdict;
use crate::context::{self, InnerStats};
use crate::error::Reason;
use crate::error::search::search;

impl Call<'_> {
    /// The part of the attempt's time for which inner circuits have been charged.
    #[inline]
    pub(super) fn time_lost(&self) -> Nanos {
        self.attempt.notes.read().map_or(0, |notes| notes.lost.total)
    }

    pub(super) fn time_in_inner_queues(&self) -> Nanos {
        self.attempt.notes.read().map_or(0, |notes| notes.queued.total)
    }

    /// The refusal or timeout of an inner command that the body has returned as `error`.
    pub(super) fn inner_reason<T, E>(
        &self,
        error: &E,
        classifier: &Classifier<'_, T, E>,
    ) -> Option<Reason> {
        let shown = search(|| (classifier.visit)(error, &mut |_| {}));
        let Some(notes) = self.attempt.notes.read() else { return shown };
        let Some((name, last)) = &notes.stopped else { return shown };
        let shown = shown.or_else(|| {
            let mut text = None;
            let found = search(|| text = (classifier.describe)(error));
            // A `String` or a gRPC status has nothing of the error left but its text.
            found.or_else(|| text?.contains(&format!("{name}: {last}")).then_some(*last))
        });
        match (shown, notes.timeout) {
            // The note is the newer: a command between the two may have been charged since.
            (Some(Reason::Timeout(_)), Some((_, timeout))) => Some(Reason::Timeout(timeout)),
            (Some(_), _) => shown,
            (None, _) => self.hang_just_ended(&notes),
        }
    }

    /// The same for a value that counts as a failure.
    pub(super) fn inner_reason_of_response(&self) -> Option<Reason> {
        let notes = self.attempt.notes.read()?;
        notes.in_response.or_else(|| self.hang_just_ended(&notes))
    }

    /// Whatever its type, a failure that comes right after the hang of an inner call is its doing.
    fn hang_just_ended(&self, notes: &InnerStats) -> Option<Reason> {
        let (at, timeout) = notes.timeout?;
        let is_its_doing = (timeout.inherited || self.inner_calls_lost_half())
            && clock::now().since(at) <= at.since(self.attempt.started) / 16;
        is_its_doing.then_some(Reason::Timeout(timeout))
    }

    /// Whether a probe or a health check of this call's own circuit has made it.
    #[inline(never)]
    pub(super) fn is_inside_probe(&self) -> bool {
        context::around(|frames| frames.iter().any(|frame| frame.probing == self.circuit().id()))
    }

    /// Gives the verdict to that probe, and leaves none for the circuit.
    #[cold]
    pub(super) fn report_to_probe(&self, verdict: Verdict) -> Verdict {
        context::around(|frames| {
            for frame in frames.iter_mut().filter(|frame| frame.probing == self.circuit().id()) {
                frame.notes.write(|notes| {
                    notes.reentry_failed |= verdict == Verdict::Failure;
                    notes.reentry_limited |= verdict == Verdict::Limited;
                });
            }
        });
        Verdict::Nothing
    }

    #[cold]
    pub(super) fn verdict_of_probe(&self, own: Verdict) -> Verdict {
        let failed = self.attempt.notes.read().is_some_and(|notes| notes.reentry_failed);
        if failed { Verdict::Failure } else { own }
    }

    /// The limits of enclosing commands keep calls from this backend too.
    #[inline(never)]
    pub(super) fn count_turned_away_outside(&self, generation: u64) {
        let count = context::around(|frames| {
            frames.iter().map(|frame| frame.rejections).fold(0, u32::saturating_add)
        });
        if count > 0 {
            self.circuit().record_limited(generation, count, self.now, self.values());
        }
    }

    /// Tells the enclosing attempts that the call's time so far is none of their doing.
    #[inline]
    pub(super) fn note_time_lost(&self) {
        if self.now > self.began {
            context::note(|notes| notes.lost.add(self.began, self.now));
        }
    }

    /// Tells them that the call's caller gets an error that stems from `reason`.
    pub(super) fn note_stopped(&self, reason: Reason) {
        context::around(|frames| {
            // A timeout concerns the attempt directly around the call, but a batch has many.
            let in_batch = frames.last().is_some_and(|frame| frame.number == 0);
            for (depth, frame) in frames.iter_mut().rev().enumerate() {
                frame.notes.write(|notes| {
                    notes.stopped = Some((self.command.name.clone(), reason));
                    if let Some(circuit) = self.own_open_circuit() {
                        notes.open_circuit = Some(circuit);
                    }
                    if let (Reason::Timeout(timeout), true) = (reason, depth == 0 || in_batch) {
                        notes.timeout = Some((self.now, timeout));
                    }
                });
            }
        });
    }
}
