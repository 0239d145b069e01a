use std::cell::Cell;
use std::collections::HashMap;
use std::error::Error;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use breaker::testing::isolate;
use breaker::{Failure, circuit_breaker};
use support::Fault;
use tokio::task::yield_now;

use crate::{FALL_BACK, RETRY, send, until};

#[tokio::test(start_paused = true)]
async fn arguments_need_not_be_sync() {
    struct Meter(Cell<u32>);
    impl Meter {
        #[circuit_breaker(default_fallback = u32::default, retry())]
        async fn read(&mut self, attempt: Cell<u32>, extra: &mut Cell<u32>) -> Result<u32, Fault> {
            yield_now().await;
            until(attempt.get()).map(|()| self.0.get() + extra.get())
        }
    }
    let _isolation = isolate();
    let task =
        tokio::spawn(async { Meter(Cell::new(1)).read(Cell::new(RETRY), &mut Cell::new(2)).await });
    assert_eq!(task.await.unwrap(), Ok(3));
}

#[tokio::test(start_paused = true)]
async fn results_need_not_be_send() {
    #[circuit_breaker(fallback = with_cause, fail_on = value if **value == 0, retry())]
    async fn sync_fallback(attempt: u32) -> Result<Rc<u32>, Box<dyn Error>> {
        yield_now().await;
        Ok(until(attempt).map(|()| Rc::new(1))?)
    }
    fn with_cause(attempt: u32, _: Failure<Box<dyn Error>>) -> Rc<u32> {
        Rc::new(attempt)
    }
    #[circuit_breaker(fallback = later, retry())]
    async fn async_fallback(attempt: u32) -> Result<Rc<u32>, Box<dyn Error>> {
        Ok(until(attempt).map(|()| Rc::new(1))?)
    }
    async fn later(attempt: u32) -> Rc<u32> {
        yield_now().await;
        Rc::new(attempt)
    }
    #[circuit_breaker(fail_on = _, retry())]
    async fn generic<T: Default, E: From<breaker::Error>>() -> Result<T, E> {
        Ok(T::default())
    }
    let _isolation = isolate();
    assert_eq!(*send(sync_fallback(FALL_BACK)).await.unwrap(), FALL_BACK);
    assert_eq!(*send(async_fallback(FALL_BACK)).await.unwrap(), FALL_BACK);
    assert_eq!(*send(generic::<Rc<u32>, Box<dyn Error>>()).await.unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn an_rc_body_runs_on_a_local_set() {
    #[circuit_breaker(fallback = spare, retry())]
    async fn local(attempt: Rc<u32>) -> Result<u32, Fault> {
        yield_now().await;
        until(*attempt).map(|()| 1)
    }
    async fn spare(attempt: Rc<u32>) -> u32 {
        yield_now().await;
        *attempt
    }
    let (_isolation, tasks) = (isolate(), tokio::task::LocalSet::new());
    let both =
        tasks.spawn_local(async { (local(RETRY.into()).await, local(FALL_BACK.into()).await) });
    assert_eq!(tasks.run_until(both).await.unwrap(), (Ok(1), Ok(FALL_BACK)));
}

#[test]
fn a_future_stays_sync_and_unwind_safe() {
    /// It is neither, and `Box<dyn Error>` is not unwind safe.
    type Awkward = (Cell<u8>, Box<dyn Error + Send>);

    fn keeps<F: Future + Send + Sync + UnwindSafe + RefUnwindSafe>(_: F) {}

    #[circuit_breaker]
    async fn plain(id: u8) -> Result<u8, Fault> {
        Ok(id)
    }
    #[circuit_breaker(fallback = spare, key = text, cache, retry())]
    async fn covered(text: String, (a, b): (String, String)) -> Result<usize, Awkward> {
        Ok(text.len() + a.len() + b.len())
    }
    async fn spare(_: String, _: (String, String), _: Failure<Awkward>) -> usize {
        std::future::ready(0).await
    }
    #[circuit_breaker(isolation = "thread", retry())]
    async fn on_thread(text: String) -> std::io::Result<String> {
        Ok(text)
    }
    #[breaker::cache_remove(command = "covered")]
    async fn removing(id: u8) -> u8 {
        std::future::ready(id).await
    }
    #[breaker::collapse(batch = batch)]
    async fn collapsed(id: u8) -> std::io::Result<u8>;
    async fn batch(_: Vec<u8>) -> std::io::Result<HashMap<u8, u8>> {
        std::future::pending().await
    }
    #[circuit_breaker(default_fallback = u8::default, retry())]
    async fn awkward() -> Result<u8, Awkward> {
        Ok(1)
    }
    fn is_unwind_safe(_: impl UnwindSafe + RefUnwindSafe) {}

    keeps(plain(1));
    keeps(on_thread(String::new()));
    keeps(removing(1));
    keeps(collapsed(1));
    keeps(awkward());
    // The fallback's own future is not `Sync`.
    is_unwind_safe(covered(String::new(), Default::default()));
}

macro_rules! sized {
    ($bare:ident, $command:ident, $inner:ident) => {
        async fn $bare(seed: [u8; 256]) -> Result<u8, Fault> {
            Ok($inner(seed).await? + seed[0])
        }
        #[circuit_breaker(fallback = first, key = seed[0], cache, max_concurrent = 9, ignore = Fault::NotFound, retry())]
        async fn $command(seed: [u8; 256]) -> Result<u8, Fault> {
            Ok($inner(seed).await? + seed[0])
        }
    };
}

fn first(seed: [u8; 256]) -> u8 {
    seed[0]
}

async fn large(seed: [u8; 256]) -> Result<u8, Fault> {
    let buffer = [seed[0]; 8192];
    yield_now().await;
    Ok(std::hint::black_box(&buffer)[1])
}

sized!(bare1, command1, large);
sized!(bare2, command2, command1);
sized!(bare3, command3, command2);

#[test]
fn a_future_grows_by_at_most_512_bytes_and_its_kept_arguments() {
    #[circuit_breaker]
    async fn nothing_kept(seed: [u8; 256]) -> Result<u8, Fault> {
        Ok(large(seed).await? + seed[0])
    }
    let seed = [0; 256];
    let growth = [
        size_of_val(&command1(seed)) - size_of_val(&bare1(seed)) - 256,
        size_of_val(&command2(seed)) - size_of_val(&bare2(seed)) - 256,
        size_of_val(&command3(seed)) - size_of_val(&bare3(seed)) - 256,
        size_of_val(&nothing_kept(seed)) - size_of_val(&bare1(seed)),
    ];
    assert!(growth.iter().all(|bytes| *bytes <= 512), "{growth:?}");
}
