//! Sends one request as a call, whose attempt goes on while the response's body is read.

use std::fmt::Display;
use std::sync::Arc;

use super::reading::Reading;
use super::{blame, upload};
use crate::base::clock;
use crate::base::priority::Priority;
use crate::base::time::Nanos;
use crate::call::{CallOptions, Outcome, Upload, Visit, WriteOutcome};
use crate::closure::LabelledKey;
use crate::error::Failure;
use crate::handle::Command;
use crate::settings::Features;

/// When a request may be sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    Always,
    IfNeverConnected,
    Never,
}

impl Repeat {
    pub(super) fn of(can_be_copied: bool, is_safe: bool) -> Self {
        match (can_be_copied, is_safe) {
            (false, _) => Self::Never,
            (true, false) => Self::IfNeverConnected,
            (true, true) => Self::Always,
        }
    }
}

pub(super) struct Exchange<'a, Response, E> {
    pub(super) command: &'a Command,
    pub(super) key: Option<LabelledKey>,
    /// In place of the command's.
    pub(super) timeout: Option<Nanos>,
    pub(super) priority: Option<Priority>,
    /// The request is one that this process serves.
    pub(super) is_served: bool,
    pub(super) repeat: Repeat,
    pub(super) classify: &'a (dyn Fn(&Result<Response, E>) -> Outcome + Send + Sync),
    pub(super) never_connected: fn(&E) -> bool,
    pub(super) has_body: fn(&Response) -> bool,
    pub(super) visit: Visit<E>,
}

impl<Response, E: Display> Exchange<'_, Response, E> {
    /// `send` is called once if the request is never repeated. It has the request's body tell the upload how far it is.
    pub(super) async fn run<Sending: Future<Output = Result<Response, E>>>(
        self,
        mut send: impl FnMut(&Arc<Upload>) -> Sending,
    ) -> Result<(Response, Reading), Failure<E>> {
        let (upload, never_connected, mut streaming) =
            (&Arc::default(), self.never_connected, None);
        let by_rule = self.classify;
        let classify = move |result: &Result<Response, E>| {
            blame::with_upload(by_rule(result), upload, result.is_err())
        };
        let send = || upload::during(upload, send(upload));
        let options = CallOptions { timeout: self.timeout, upload: Some(Arc::clone(upload)) };
        let as_write = move |result: &Result<Response, E>| -> WriteOutcome {
            let outcome = classify(result);
            outcome.retry(outcome.may_retry() && result.as_ref().is_err_and(never_connected)).into()
        };
        let call = self.command.call(send).labelled_key(self.key).visiting(self.visit);
        let features = Features::HAS_BODY.with_if(self.is_served, Features::SERVES);
        let call = call.with_priority(self.priority).with_options(options).with(features);
        let call = match self.repeat {
            Repeat::Always => call.classify(classify),
            Repeat::IfNeverConnected => call.classify(as_write),
            Repeat::Never => call.classify(classify).without(Features::RETRY.with(Features::HEDGE)),
        };
        let began = clock::now();
        let response = call.going_on_in(&mut streaming, self.has_body).run().await?;
        let reading = match streaming {
            Some(streaming) => Reading::Attempt(streaming),
            None if (self.has_body)(&response) => {
                Reading::after_attempt(self.command, self.timeout, began)
            }
            None => Reading::Unlimited,
        };
        Ok((response, reading))
    }
}
