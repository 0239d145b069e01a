use std::io;

use anyhow::Context;
use breaker::testing::isolate;
use breaker::{Command, Error, ErrorKind, Failure};

type BoxError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
enum Own {
    #[error(transparent)]
    Transparent(Error),
    #[error("unavailable")]
    Source(#[source] Error),
    #[error(transparent)]
    Io(io::Error),
    #[error(transparent)]
    Other(anyhow::Error),
}

#[test]
fn a_refusal_is_found_in_any_wrapper_and_nothing_else_is() {
    let (_isolation, command) = (isolate(), Command::builder("find", "me").build().unwrap());
    command.force_open().unwrap();
    let refusal = || match command.call_blocking(|| io::Result::Ok(())).run() {
        Err(Failure::Breaker(error)) => error,
        other => panic!("{other:?}"),
    };
    let in_context = || Err::<(), _>(refusal()).context("no user").unwrap_err();
    let found = [
        Error::find(&refusal()),
        Error::find(&in_context()),
        Error::find(&*in_context()),
        Error::find(&anyhow::Error::from(Own::Io(refusal().into()))),
        Error::find(&BoxError::from(refusal())),
        Error::find(&BoxError::from(in_context())),
        Error::find(&Box::<dyn std::error::Error>::from(Own::Source(refusal()))),
        Error::find(&io::Error::from(refusal())),
        Error::find(&Failure::<io::Error>::Breaker(refusal())),
        Error::find(&Failure::Inner(in_context())),
        Error::find(&Failure::<BoxError>::Breaker(refusal())),
        Error::find(&Own::Transparent(refusal())),
        Error::find(&Own::Source(refusal())),
        Error::find(&Own::Other(in_context())),
        Error::find(&Box::new(Own::Transparent(refusal()))),
    ];
    for (at, error) in found.iter().enumerate() {
        let error = error.as_ref().unwrap_or_else(|| panic!("none in case {at}"));
        assert_eq!((error.kind(), error.command()), (ErrorKind::Open, "me"));
    }
    assert!(Error::find(&anyhow::anyhow!("{}", refusal())).is_none());
    assert!(Error::find(&io::Error::from(io::ErrorKind::TimedOut)).is_none());
}
