use std::fmt::Display;
use std::pin::Pin;
use std::sync::Arc;

use async_trait::async_trait;
use breaker::testing::isolate;
use breaker::{Failure, circuit_breaker};
use support::Fault;

use crate::{FALL_BACK, RETRY, send, until};

#[derive(Clone, Debug, Default)]
struct Counter {
    count: u32,
}

fn bump(counter: &mut Counter) {
    counter.count += 1;
}

impl Counter {
    fn spare(&self, _: u32) -> u32 {
        self.count + 100
    }

    async fn spare_mut(&mut self, _: u32, _: Failure<Fault>) -> u32 {
        tokio::task::yield_now().await;
        self.count += 100;
        self.count
    }

    fn count(&self) -> u32 {
        self.count
    }

    fn echo(attempt: u32) -> u32 {
        attempt
    }

    #[circuit_breaker(fallback = "spare", retry())]
    async fn shared(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| self.count)
    }

    #[circuit_breaker(fallback = spare, retry())]
    async fn unique(&mut self, attempt: u32) -> Result<u32, Fault> {
        self.count += 1;
        assert_eq!(stringify!(self.count), "self.count");
        until(attempt).map(|()| self.count)
    }

    #[circuit_breaker(fallback = spare_mut, retry())]
    async fn unique_and_moved(&mut self, attempt: u32) -> Result<u32, Fault> {
        struct Nested(u32);
        impl Nested {
            fn get(&self) -> u32 {
                use std::convert::{self};
                convert::identity(self.0)
            }
        }
        self::bump(self);
        assert!(format!("{self:?} {{self}}").ends_with("} {self}"));
        let this = self;
        until(attempt).map(|()| Nested(this.count).get())
    }

    #[circuit_breaker(default_fallback = count)]
    async fn unique_once(&mut self, text: String) -> Result<u32, Fault> {
        self.count += 1;
        Err(Fault::Down(text.into_bytes().len()))
    }

    #[circuit_breaker(fallback = spare, retry())]
    async fn owned(mut self, attempt: u32) -> Result<u32, Fault> {
        self.count += 1;
        until(attempt).map(move |()| self.count)
    }

    #[circuit_breaker(fallback = spare, retry())]
    async fn counted(self: Arc<Self>, attempt: u32) -> Result<u32, Fault> {
        until(attempt)?;
        Ok(tokio::spawn(async move { self.count }).await.unwrap())
    }

    #[circuit_breaker(fallback = spare_mut, retry())]
    async fn boxed(self: Box<Self>, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| self.count)
    }

    #[circuit_breaker(fallback = spare_pinned, retry())]
    async fn pinned(mut self: Pin<&mut Self>, attempt: u32) -> Result<u32, Fault> {
        self.count += 1;
        until(attempt).map(|()| self.get_mut().count)
    }

    fn spare_pinned(self: Pin<&mut Self>, _: u32) -> u32 {
        self.get_mut().count + 100
    }

    #[circuit_breaker(fallback = "Self::echo", retry())]
    async fn associated(attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| Self::default().count)
    }

    #[circuit_breaker(fallback = Self::echo, retry())]
    async fn with_associated_fallback(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| self.count)
    }

    #[circuit_breaker]
    async fn lend(&mut self) -> Result<&mut u32, Fault> {
        Ok(&mut self.count)
    }
}

#[tokio::test(start_paused = true)]
async fn every_receiver_goes_through_retry_and_fallback() {
    let (_isolation, new) = (isolate(), Counter::default);
    for (attempt, expected) in [
        (RETRY, [0, 2, 2, 1, 0, 0, 2, 0, 0]),
        (FALL_BACK, [100, 103, 103, 100, 100, 100, 103, 9, 9]),
    ] {
        let results = [
            send(new().shared(attempt)).await,
            send(new().unique(attempt)).await,
            send(new().unique_and_moved(attempt)).await,
            send(new().owned(attempt)).await,
            send(Arc::new(new()).counted(attempt)).await,
            send(Box::new(new()).boxed(attempt)).await,
            send(Pin::new(&mut new()).pinned(attempt)).await,
            send(Counter::associated(attempt)).await,
            send(new().with_associated_fallback(attempt)).await,
        ];
        assert_eq!(results, expected.map(Ok));
    }
    assert_eq!(send(new().unique_once(String::new())).await, Ok(1));
    assert_eq!(new().lend().await, Ok(&mut 0));
}

struct Wrapper<T>(T);

impl<T: Display> Wrapper<T> {
    #[circuit_breaker(fallback = plain, retry())]
    async fn show<const WIDTH: usize>(&self, attempt: u32) -> Result<String, Fault> {
        until(attempt).map(|()| format!("{:WIDTH$}", self.0))
    }

    fn plain(&self, _: u32) -> String {
        self.0.to_string()
    }
}

trait Native {
    fn base(&self, attempt: u32) -> u32;

    async fn required(&self, attempt: u32) -> Result<u32, Fault>;

    fn spelt_out(&self, attempt: u32) -> impl Future<Output = Result<u32, Fault>> + Send;

    #[circuit_breaker(fallback = base, retry())]
    async fn provided(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| 1)
    }
}

impl Native for Counter {
    fn base(&self, attempt: u32) -> u32 {
        attempt
    }

    #[circuit_breaker(fallback = base, retry())]
    async fn required(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| 1)
    }

    #[circuit_breaker(fallback = base, retry())]
    #[allow(clippy::manual_async_fn)]
    fn spelt_out(&self, attempt: u32) -> impl Future<Output = Result<u32, Fault>> + Send {
        async move { until(attempt).map(|()| 1) }
    }
}

#[async_trait]
trait Boxed: Send {
    async fn changing(&mut self, (attempt, _): (u32, String), name: &str) -> Result<u32, Fault>;

    #[circuit_breaker(default_fallback = u32::default, retry())]
    async fn given(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| 1)
    }
}

#[async_trait]
impl Boxed for Counter {
    #[circuit_breaker(default_fallback = count, retry())]
    async fn changing(&mut self, (attempt, text): (u32, String), name: &str) -> Result<u32, Fault> {
        self.count += 1;
        assert_eq!(text, name);
        until(attempt).map(|()| 1)
    }
}

#[async_trait(?Send)]
trait Local {
    async fn local(&self, attempt: std::rc::Rc<u32>) -> Result<u32, Fault>;
}

#[async_trait(?Send)]
impl Local for Counter {
    #[circuit_breaker(default_fallback = count, retry())]
    async fn local(&self, attempt: std::rc::Rc<u32>) -> Result<u32, Fault> {
        tokio::task::yield_now().await;
        until(*attempt).map(|()| 1)
    }
}

#[tokio::test(start_paused = true)]
async fn generic_impls_and_traits_go_through_retry_and_fallback() {
    let _isolation = isolate();
    assert_eq!(Wrapper(5).show::<3>(RETRY).await.unwrap(), "  5");
    assert_eq!(Wrapper("x").show::<3>(FALL_BACK).await.unwrap(), "x");
    for (attempt, expected) in [(RETRY, [1; 6]), (FALL_BACK, [9, 9, 9, 3, 0, 0])] {
        let (counter, mut boxed): (_, Box<dyn Boxed + Sync>) =
            (Counter::default(), Box::new(Counter::default()));
        let results = [
            counter.required(attempt).await,
            counter.provided(attempt).await,
            counter.spelt_out(attempt).await,
            boxed.changing((attempt, "a".into()), "a").await,
            boxed.given(attempt).await,
            counter.local(attempt.into()).await,
        ];
        assert_eq!(results, expected.map(Ok));
    }
}

#[tokio::test(start_paused = true)]
async fn a_result_may_have_the_lifetime_of_a_mut_that_it_does_not_borrow() {
    struct Cursor<'a> {
        data: &'a str,
        at: usize,
    }
    impl Cursor<'_> {
        #[circuit_breaker(retry())]
        async fn rest(&mut self) -> Result<&str, Fault> {
            self.at += 1;
            until(RETRY)?;
            Ok(&self.data[self.at..])
        }
        #[circuit_breaker(retry())]
        async fn all(&mut self) -> Result<&str, Fault> {
            Ok(self.data)
        }
        #[circuit_breaker(retry())]
        fn mover(&mut self) -> Result<impl Fn(&mut usize) + use<>, Fault> {
            let at = self.at;
            Ok(move |other: &mut usize| *other = at)
        }
    }
    let (_isolation, mut cursor) = (isolate(), Cursor { data: "abc", at: 0 });
    assert_eq!(cursor.rest().await, Ok("c"));
    assert_eq!(cursor.all().await, Ok("abc"));
    let mut at = 0;
    cursor.mover().unwrap()(&mut at);
    assert_eq!(at, 2);
}
