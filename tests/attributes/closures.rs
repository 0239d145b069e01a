//! The short ways to write a fallback or a rule.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use breaker::testing::isolate;
use breaker::{Failure, circuit_breaker};
use support::{Backend, Fault};

use crate::{FALL_BACK, send, until};

macro_rules! gives {
    ($expected:expr, $output:ty, $($arguments:tt)*) => {{
        #[circuit_breaker($($arguments)*)]
        async fn failing(id: u32, name: &str) -> Result<$output, Fault> {
            Err(Fault::Down(id as usize + name.len()))
        }
        assert_eq!(send(failing(7, "ab")).await, $expected);
    }};
}

#[tokio::test]
async fn a_fallback_can_be_generic_in_its_result() {
    async fn later<T: Default>() -> T {
        std::future::ready(T::default()).await
    }
    fn passed_on<T>(cause: Failure<Fault>) -> Result<T, Fault> {
        Err(cause.into_error())
    }
    #[circuit_breaker(default_fallback = Default::default)]
    fn plain() -> Result<Option<u8>, Fault> {
        Err(Fault::NotFound)
    }
    let _isolation = isolate();
    gives!(Ok(Vec::new()), Vec<u8>, default_fallback = Default::default);
    gives!(Ok(0), u8, default_fallback = later);
    gives!(Err(Fault::Down(9)), u8, default_fallback = passed_on);
    assert_eq!(plain(), Ok(None));
}

#[tokio::test]
async fn a_fallback_can_be_a_closure() {
    let _isolation = isolate();
    gives!(Ok(7), u8, default_fallback = || 7);
    gives!(Ok(7), u8, default_fallback = || Ok(7));
    gives!(Ok("a".to_owned()), String, default_fallback = || "a".into());
    gives!(Ok(None), Option<u8>, default_fallback = |cause| cause.kind().map(|_| 1));
    gives!(Err(Fault::Down(9)), u8, default_fallback = |cause| Err(cause.into_error()));
    gives!(
        Ok("AB7".to_owned()),
        String,
        fallback = |id, name| name.to_uppercase() + &id.to_string()
    );
    gives!(Ok("b"), &str, fallback = |_, name| &name[1..]);
    gives!(
        Ok(13),
        usize,
        fallback = |_, _, cause| {
            let text = cause.to_string();
            text.len()
        }
    );
    gives!(Ok(8), u32, fallback = async |id, _| id + 1, retry(delay_ms = 0));
    gives!(
        Ok(7),
        u8,
        fallback = async |id, _| -> Result<u8, Fault> { id.try_into().or(Err(Fault::NotFound)) }
    );
    gives!(Ok("ab"), &str, fallback = |_, name: &str| name.trim());
    gives!(Ok(2), usize, fallback = |_, name| async move { name.len() });
    gives!(
        Ok(1),
        u8,
        fallback = |_: u32, _: &str| -> Result<u8, Fault> {
            Ok("0".parse::<u8>().map_err(|_| Fault::NotFound)? + 1)
        }
    );
}

#[tokio::test(start_paused = true)]
async fn a_closure_can_name_self_and_the_arguments() {
    #[derive(Clone)]
    struct Prices(u32);
    impl Prices {
        #[circuit_breaker(default_fallback = || self.0 + attempt)]
        async fn unique(&mut self, attempt: u32) -> Result<u32, Fault> {
            self.0 += 1;
            until(attempt).map(|()| 0)
        }
        #[circuit_breaker(fallback = |attempt| self.later(attempt), retry())]
        async fn counted(self: Arc<Self>, attempt: u32) -> Result<u32, Fault> {
            until(attempt).map(|()| self.0)
        }
        async fn later(&self, attempt: u32) -> u32 {
            tokio::task::yield_now().await;
            self.0 + attempt
        }
    }
    #[circuit_breaker(default_fallback = || name)]
    async fn consumed(name: String) -> Result<String, Fault> {
        Err(Fault::Down(name.into_bytes().len()))
    }
    #[circuit_breaker(default_fallback = |cause| matches!(cause, Failure::Inner(7)))]
    fn flat() -> Result<bool, Failure<u8>> {
        Err(7.into())
    }
    let _isolation = isolate();
    assert_eq!(send(Prices(1).unique(FALL_BACK)).await, Ok(11));
    assert_eq!(send(Arc::new(Prices(1)).counted(FALL_BACK)).await, Ok(10));
    assert_eq!(consumed("a".into()).await.unwrap(), "a");
    assert!(flat().unwrap());
}

#[test]
#[allow(clippy::many_single_char_names, clippy::redundant_allocation)]
fn arguments_coerce_for_a_fallback_as_in_a_call() {
    #[circuit_breaker(fallback = spare)]
    #[allow(clippy::borrowed_box, clippy::ptr_arg)]
    fn failing(
        _a: &PathBuf,
        _b: &Arc<Box<String>>,
        _c: &mut [u8; 2],
        _d: Box<u8>,
        _e: Arc<[u8; 1]>,
        _f: &Vec<u8>,
    ) -> Result<String, ()> {
        Err(())
    }
    fn spare<T: Display>(
        a: &Path,
        b: &str,
        c: &[u8],
        d: Box<dyn Display>,
        e: Arc<[u8]>,
        f: &[T],
    ) -> String {
        format!("{} {b} {c:?} {} {:?} {}", a.display(), { d }, { e }, f[0])
    }
    let (_isolation, text) = (isolate(), Arc::new(Box::new("b".to_owned())));
    let answer = failing(&"a".into(), &text, &mut [1, 2], Box::new(3), Arc::new([4]), &vec![5]);
    assert_eq!(answer.unwrap(), "a b [1, 2] 3 [4] 5");
}

#[tokio::test(start_paused = true)]
async fn a_rule_can_be_a_closure() {
    fn is_busy(fault: &Fault) -> bool {
        matches!(fault, Fault::Busy(_))
    }
    #[circuit_breaker(
        ignore = |fault| *fault == Fault::NotFound,
        fail_on = |&run| run < 3,
        retry(max_attempts = 9, on = |_| true, except = |fault| is_busy(fault))
    )]
    async fn ruled(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(ignore = | Fault::NotFound | Fault::Busy(_), default_fallback = || 0)]
    async fn alternatives(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let _isolation = isolate();
    assert_eq!(ruled(&Backend::new("F S")).await, Ok(3));
    assert_eq!(ruled(&Backend::new("F I S")).await, Err(Fault::NotFound));
    assert_eq!(ruled(&Backend::new("B1 S")).await, Err(Fault::Busy(1)));
    assert_eq!(alternatives(&Backend::new("B1")).await, Err(Fault::Busy(1)));
    assert_eq!(alternatives(&Backend::new("F")).await, Ok(0));
}
