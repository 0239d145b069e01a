//! Who holds an argument, and for how long. `differential` compares the order of drops.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Barrier};
use std::thread::ThreadId;

use breaker::circuit_breaker;
use breaker::testing::isolate;
use futures_util::future::BoxFuture;
use support::{Fault, command, eventually};

use crate::{FALL_BACK, RETRY, send, until};

/// Not `Clone`.
struct Permit(#[allow(dead_code)] Arc<()>);
struct Path<T>(T);

#[tokio::test]
async fn a_write_to_a_copied_field_reaches_the_drop() {
    struct Transaction<'a> {
        rolled_back: &'a Cell<bool>,
        done: bool,
    }
    impl Drop for Transaction<'_> {
        fn drop(&mut self) {
            self.rolled_back.set(!self.done);
        }
    }
    impl Transaction<'_> {
        #[circuit_breaker]
        async fn commit(mut self) -> Result<(), Fault> {
            self.done = true;
            Ok(())
        }
    }
    let (_isolation, rolled_back) = (isolate(), Cell::new(true));
    Transaction { rolled_back: &rolled_back, done: false }.commit().await.unwrap();
    assert!(!rolled_back.get());
}

#[tokio::test]
async fn a_refused_call_drops_its_arguments_last_to_first_and_clones_none() {
    struct Loud<'a>(&'a Cell<u32>, u32);
    impl Clone for Loud<'_> {
        fn clone(&self) -> Self {
            panic!("cloned")
        }
    }
    impl Drop for Loud<'_> {
        fn drop(&mut self) {
            self.0.set(self.0.get() * 10 + self.1);
        }
    }
    #[circuit_breaker(command = "refused")]
    async fn once(a: Loud<'_>, _: Loud<'_>, c: Loud<'_>) -> Result<u32, Fault> {
        Ok(a.1 + c.1)
    }
    #[circuit_breaker(command = "refused", retry())]
    async fn retried(a: Loud<'_>, _: Loud<'_>, c: Loud<'_>) -> Result<u32, Fault> {
        Ok(a.1 + c.1)
    }
    let (_isolation, order) = (isolate(), &Cell::new(0));
    command("refused").force_open().unwrap();
    once(Loud(order, 1), Loud(order, 2), Loud(order, 3)).await.unwrap_err();
    retried(Loud(order, 4), Loud(order, 5), Loud(order, 6)).await.unwrap_err();
    assert_eq!(order.get(), 321_654);
}

#[tokio::test(start_paused = true)]
async fn a_returned_future_holds_only_what_it_names() {
    struct Client;
    #[allow(clippy::unused_self)]
    impl Client {
        #[circuit_breaker(retry())]
        fn get(
            &mut self,
            _: Rc<()>,
            _text: &str,
            _permit: Permit,
            attempt: u32,
        ) -> BoxFuture<'static, Result<(), Fault>> {
            Box::pin(async move { until(attempt) })
        }
    }
    let (_isolation, held) = (isolate(), Arc::new(()));
    let future = send(Client.get(Rc::new(()), &String::from("a"), Permit(held.clone()), RETRY));
    assert_eq!(Arc::strong_count(&held), 1);
    assert_eq!(future.await, Ok(()));
}

#[tokio::test]
async fn a_body_on_a_thread_holds_its_unnamed_arguments_after_its_caller_has_left() {
    #[circuit_breaker(isolation = "thread", timeout_ms = 500)]
    async fn once(_permit: Permit, gate: Arc<Barrier>) -> Result<bool, Fault> {
        Ok(gate.wait().is_leader())
    }
    #[circuit_breaker(isolation = "thread", timeout_ms = 500, retry(on_timeout = false))]
    async fn retried(_permit: Permit, gate: Arc<Barrier>) -> Result<bool, Fault> {
        Ok(gate.wait().is_leader())
    }
    #[circuit_breaker(isolation = "thread", timeout_ms = 500, fallback = spare)]
    async fn covered(_permit: Arc<()>, gate: Arc<Barrier>) -> Result<bool, Fault> {
        Ok(gate.wait().is_leader())
    }
    fn spare(_: Arc<()>, _: Arc<Barrier>) -> bool {
        false
    }
    let (_isolation, held, gate) = (isolate(), Arc::new(()), Arc::new(Barrier::new(4)));
    let ended = tokio::join!(
        once(Permit(held.clone()), gate.clone()),
        retried(Permit(held.clone()), gate.clone()),
        covered(held.clone(), gate.clone())
    );
    assert!(matches!(ended, (Err(_), Err(_), Ok(false))));
    assert_eq!(Arc::strong_count(&held), 4);
    gate.wait();
    eventually("the bodies let go", async || Arc::strong_count(&held) == 1).await;
}

#[test]
fn an_unnamed_argument_that_cannot_go_to_a_thread_stays_with_the_caller() {
    #[circuit_breaker(isolation = "thread")]
    fn once<Any: Send>(
        _: Rc<()>,
        _text: std::borrow::Cow<str>,
        _: Any,
        _: impl Send,
    ) -> Result<u8, Fault> {
        Ok(1)
    }
    #[circuit_breaker(isolation = "thread", retry())]
    fn retried(_: Rc<()>, _text: std::borrow::Cow<'_, str>) -> Result<u8, Fault> {
        Ok(2)
    }
    let (_isolation, text) = (isolate(), String::new());
    assert_eq!(once(Rc::new(()), text.as_str().into(), &text, &text), Ok(1));
    assert_eq!(retried(Rc::new(()), text.as_str().into()), Ok(2));
}

#[tokio::test(start_paused = true)]
async fn keys_and_guards_can_name_what_is_inside_a_pattern() {
    struct Limits {
        quiet: u32,
        attempt: u32,
    }
    fn shard(id: u32) -> u32 {
        id % 2
    }
    #[circuit_breaker(key = shard(id), ignore = Fault::Busy(wait) if *wait == u64::from(id))]
    async fn once(Path(id): Path<u32>) -> Result<u32, Fault> {
        Err(Fault::Busy(id.into()))
    }
    #[circuit_breaker(key = (shard(id), text.len()), fallback = spare, cache, retry(except = _ if id == 0))]
    async fn retried(Path((id, text)): Path<(u32, String)>) -> Result<String, Fault> {
        until(id).map(|()| text)
    }
    fn spare(Path((id, text)): Path<(u32, String)>) -> String {
        text + &id.to_string()
    }
    #[circuit_breaker(fail_on = value if *value == limits.quiet, default_fallback = u32::default)]
    async fn shared(limits: Limits) -> Result<u32, Fault> {
        Ok(limits.attempt)
    }
    let _isolation = isolate();
    assert_eq!(once(Path(3)).await, Err(Fault::Busy(3)));
    assert_eq!(retried(Path((RETRY, "a".into()))).await.unwrap(), "a");
    assert_eq!(retried(Path((FALL_BACK, "a".into()))).await.unwrap(), "a9");
    assert_eq!(shared(Limits { quiet: 4, attempt: 4 }).await, Ok(0));
}

#[tokio::test(start_paused = true)]
async fn a_pattern_that_looks_through_a_reference_binds_references() {
    struct Nested {
        pair: &'static (String, u32),
    }
    #[circuit_breaker(retry())]
    async fn first(
        Path(Nested { pair: (text, attempt) }): Path<Nested>,
    ) -> Result<&'static str, Fault> {
        until(*attempt).map(|()| text.as_str())
    }
    static PAIR: (String, u32) = (String::new(), RETRY);
    let _isolation = isolate();
    assert_eq!(first(Path(Nested { pair: &PAIR })).await, Ok(""));
}

#[tokio::test(start_paused = true)]
async fn a_whole_that_is_clone_needs_no_contents_that_are() {
    struct Task {
        permit: Permit,
        #[cfg(false)]
        absent: u8,
    }
    impl Clone for Task {
        fn clone(&self) -> Self {
            Self { permit: Permit(Arc::clone(&self.permit.0)) }
        }
    }
    #[circuit_breaker(retry())]
    async fn run(
        Task { permit }: Task,
        Task {
            permit: other,
            #[cfg(false)]
            absent,
        }: Task,
    ) -> Result<usize, Fault> {
        until(RETRY).map(|()| Arc::strong_count(&permit.0) + Arc::strong_count(&other.0))
    }
    let (_isolation, task) = (isolate(), || Task { permit: Permit(Arc::new(())) });
    assert_eq!(run(task(), task()).await, Ok(4));
}

#[tokio::test]
async fn a_rule_can_name_an_argument_that_the_body_consumes() {
    #[circuit_breaker(ignore = error if *error == name, default_fallback = || 0)]
    async fn echo(name: String) -> Result<u8, String> {
        Err(name)
    }
    let _isolation = isolate();
    assert_eq!(echo("a".into()).await, Err("a".to_owned()));
}

#[tokio::test]
async fn an_unnamed_argument_may_borrow_in_ways_that_its_tokens_do_not_show() {
    #[derive(Clone, Copy)]
    struct Label<'a>(#[allow(dead_code)] &'a str);
    struct Client<Token>(#[allow(dead_code)] Token);

    #[circuit_breaker(isolation = "thread")]
    fn hidden(_label: Label, _more: Vec<Label>) -> Result<u8, Fault> {
        Ok(1)
    }
    #[allow(clippy::unused_self)]
    impl Label<'_> {
        #[circuit_breaker(isolation = "thread", retry())]
        fn receiver(self) -> Result<u8, Fault> {
            Ok(2)
        }
    }
    impl<Token: Send + Sync> Client<Token> {
        #[circuit_breaker(isolation = "thread")]
        async fn generic(self, _token: Token) -> Result<u8, Fault> {
            Ok(3)
        }
        #[circuit_breaker(isolation = "thread", retry())]
        async fn shared(self: Arc<Self>, _other: Self) -> Result<u8, Fault> {
            Ok(4)
        }
    }
    trait Object: Send + Sync {
        #[circuit_breaker(isolation = "thread")]
        fn provided(self: Arc<Self>) -> Result<u8, Fault> {
            Ok(5)
        }
    }
    impl Object for Label<'_> {}

    let (_isolation, text) = (isolate(), String::new());
    assert_eq!(hidden(Label(&text), vec![]), Ok(1));
    assert_eq!(Label(&text).receiver(), Ok(2));
    assert_eq!(send(Client(&text).generic(&text)).await, Ok(3));
    assert_eq!(Arc::new(Client(&text)).shared(Client(&text)).await, Ok(4));
    assert_eq!((Arc::new(Label(&text)) as Arc<dyn Object>).provided(), Ok(5));
}

#[test]
fn an_unnamed_argument_goes_to_the_thread_wherever_its_type_is_sure_to_be_static() {
    #[derive(Clone)]
    struct Witness(std::sync::mpsc::Sender<ThreadId>);
    impl Drop for Witness {
        fn drop(&mut self) {
            self.0.send(std::thread::current().id()).unwrap();
        }
    }
    #[allow(clippy::unused_self)]
    impl Witness {
        #[circuit_breaker(isolation = "thread")]
        fn run<T>(self, _: Vec<Self>, _: T, _: impl Send + 'static) -> Result<ThreadId, Fault>
        where
            T: Send + 'static,
        {
            Ok(std::thread::current().id())
        }
    }
    let (_isolation, (sender, dropped)) = (isolate(), std::sync::mpsc::channel());
    let [a, b, c, d] = [(); 4].map(|()| Witness(sender.clone()));
    let thread = a.run(vec![b], c, d).unwrap();
    assert_eq!(dropped.try_iter().collect::<Vec<_>>(), [thread; 4]);
}

#[tokio::test(start_paused = true)]
async fn a_pattern_may_unpack_a_packed_struct_or_borrow_from_one_with_drop() {
    #[repr(C, packed)]
    struct Header {
        kind: u8,
        length: u32,
    }
    #[repr(C, packed)]
    struct Id(u32);
    struct Lease {
        owner: String,
    }
    impl Drop for Lease {
        fn drop(&mut self) {}
    }

    #[circuit_breaker(retry())]
    async fn size(Path(Header { kind, length }): Path<Header>) -> Result<u32, Fault> {
        until(RETRY).map(|()| u32::from(kind) + length)
    }
    #[circuit_breaker(key = id, cache, retry(except = _ if id == 0))]
    async fn keyed(Id(id): Id) -> Result<u32, Fault> {
        until(RETRY).map(|()| id)
    }
    #[circuit_breaker(retry())]
    async fn owner(Lease { ref owner }: Lease) -> Result<usize, Fault> {
        until(RETRY).map(|()| owner.len())
    }

    let _isolation = isolate();
    assert_eq!(send(size(Path(Header { kind: 1, length: 2 }))).await, Ok(3));
    assert_eq!(breaker::request_scope(keyed(Id(7))).await, Ok(7));
    assert_eq!(owner(Lease { owner: "ann".into() }).await, Ok(3));
}
