//! Sends one request as a call, whose attempt goes on while the response's body is read.

use std::fmt::Display;
use std::sync::Arc;

use http::{Method, StatusCode};

use super::reading::Reading;
use super::repeat::{self, Repeat, Writes};
use super::{blame, upload};
use crate::base::clock;
use crate::base::priority::Priority;
use crate::base::time::Nanos;
use crate::call::{CallOptions, Outcome, Upload, Visit, WriteOutcome};
use crate::closure::LabelledKey;
use crate::error::{Error, Failure, Reason};
use crate::handle::Command;
use crate::settings::Features;

pub(super) struct Exchange<'a, Response, E> {
    pub(super) command: &'a Command,
    pub(super) key: Option<LabelledKey>,
    /// In place of the command's.
    pub(super) timeout: Option<Nanos>,
    pub(super) priority: Option<Priority>,
    /// `SERVES` or `CHANNEL`, for gRPC.
    pub(super) role: Features,
    pub(super) method: Method,
    pub(super) repeat: Repeat,
    pub(super) status: fn(&Response) -> StatusCode,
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
        let Self { repeat, status, never_connected, classify: by_rule, .. } = self;
        let (upload, writes, mut streaming) = (&Arc::default(), &Writes::new(self.method), None);
        let own_conflict =
            |response: &Response| Some(status(response)).filter(|it| writes.may_explain(*it));
        let classify = move |result: &Result<Response, E>| {
            if let Some(status) = result.as_ref().ok().and_then(own_conflict) {
                return repeat::own_conflict(status);
            }
            let outcome = blame::with_upload(by_rule(result), upload, result.is_err());
            let never_connected = result.as_ref().is_err_and(never_connected);
            let was_not_stored = writes.end(result.as_ref().ok().map(status), never_connected);
            outcome.retry(
                outcome.may_retry()
                    && match repeat {
                        Repeat::IfNotStored => was_not_stored,
                        Repeat::IfNeverConnected => never_connected,
                        _ => true,
                    },
            )
        };
        let send = || {
            writes.start();
            upload::during(upload, send(upload))
        };
        let options = CallOptions::new(self.timeout, upload);
        let call = self.command.call(send).labelled_key(self.key).visiting(self.visit);
        let features = Features::HAS_BODY.with(self.role);
        let call = call.with_priority(self.priority).with_options(options).with(features);
        let call = match repeat {
            Repeat::RetryAndHedge => call.classify(classify),
            Repeat::Retry => call.classify(classify).without(Features::HEDGE),
            Repeat::IfNotStored | Repeat::IfNeverConnected => {
                call.classify(move |result| WriteOutcome::from(classify(result)))
            }
            Repeat::Never => call.classify(classify).without(Features::RETRY.with(Features::HEDGE)),
        };
        let began = clock::now();
        let response = call.going_on_in(&mut streaming, self.has_body).run().await?;
        if let Some(status) = own_conflict(&response) {
            let text = format!("{status}, after an attempt of ours that may have been stored");
            let error = Error::new(&self.command.state.name, Reason::BadResult).with_text(text);
            return Err(Failure::Breaker(error.after_attempts(writes.started())));
        }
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
