use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use breaker::request::{LogEvent, Scope};
use breaker::testing::isolate;
use breaker::{Command, Settings, cache_remove, circuit_breaker, request_scope};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

#[circuit_breaker(cache_key = id, timeout_ms = 500)]
async fn lookup(backend: &Backend, id: u32) -> Result<usize, Fault> {
    let _ = id;
    backend.run().await
}

fn log() -> String {
    Scope::current().unwrap().log().to_string()
}

#[tokio::test(start_paused = true)]
async fn equal_calls_run_once_and_different_keys_overlap() {
    let (_isolation, backend, began) = (isolate(), Backend::new("S200"), Instant::now());
    request_scope(async {
        let results = join_all([1, 1, 2, 1, 1].map(|id| lookup(&backend, id))).await;
        assert_eq!((results, began.elapsed()), ([1, 1, 2, 1, 1].map(Ok).to_vec(), ms(200)));
        assert_eq!(lookup(&backend, 1).await, Ok(1));
        assert_eq!(
            log(),
            "lookup[SUCCESS][400ms]x2, lookup[SUCCESS, RESPONSE_FROM_CACHE][600ms]x4"
        );
    })
    .await;
    let totals = command("lookup").metrics().totals;
    assert_eq!((totals.successes, totals.cache_hits), (2, 4));
}

#[tokio::test(start_paused = true)]
async fn only_the_bodys_successes_are_kept() {
    #[circuit_breaker(cache_key = (), default_fallback = usize::default, fail_on = 3)]
    async fn covered(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, backend) = (isolate(), Backend::new("H F S S"));
    request_scope(async {
        for expected in [0, 0, 0, 4, 4] {
            assert_eq!(covered(&backend).await, Ok(expected));
        }
        assert_contains!(
            log(),
            "covered[TIMEOUT, FALLBACK_SUCCESS][1000ms], covered[FAILURE, FALLBACK_SUCCESS][0ms]x2"
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_waiter_takes_over_from_one_that_fails_or_leaves() {
    let (_isolation, backend) = (isolate(), Backend::new("F10 H S10"));
    let impatient = async { tokio::time::timeout(ms(50), lookup(&backend, 1)).await.is_err() };
    let results = request_scope(async {
        tokio::join!(biased; lookup(&backend, 1), impatient, lookup(&backend, 1), lookup(&backend, 1))
    });
    assert_eq!(results.await, (Err(Fault::Down(1)), true, Ok(3), Ok(3)));
}

#[tokio::test(start_paused = true)]
async fn equal_calls_to_a_dead_backend_do_not_time_out_one_after_another() {
    let (_isolation, backend, began) = (isolate(), Backend::new("H"), Instant::now());
    let results = request_scope(join_all((0..10).map(|_| lookup(&backend, 1)))).await;
    assert_eq!((results, began.elapsed()), (vec![TIMEOUT; 10], ms(1500)));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_no_longer_polled_does_not_wedge_its_equals() {
    let (_isolation, backend) = (isolate(), Backend::new("H S"));
    request_scope(async {
        let mut stalled = Box::pin(lookup(&backend, 1));
        assert!(futures_util::FutureExt::now_or_never(&mut stalled).is_none());
        assert_eq!(lookup(&backend, 1).await, Ok(2));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn scopes_share_nothing_and_can_be_carried() {
    let (_isolation, backend) = (isolate(), Backend::new("S"));
    let get = || {
        let backend = backend.clone();
        async move { lookup(&backend, 1).await.unwrap() }
    };
    assert_eq!((get().await, get().await), (1, 2), "with no scope a call just runs");
    request_scope(async {
        assert_eq!((get().await, request_scope(get()).await, get().await), (3, 4, 3));
        assert_eq!(tokio::spawn(Scope::current().unwrap().carry(get())).await.unwrap(), 3);
        assert_eq!(tokio::spawn(get()).await.unwrap(), 5);
        command("lookup").configure(Settings::new().cache(false)).unwrap();
        assert_eq!(get().await, 6);
    })
    .await;
}

#[test]
fn keys_compare_as_values() {
    #[derive(Clone, PartialEq, Eq)]
    struct Clashing(u8);
    impl Hash for Clashing {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    struct Site(&'static str);
    impl Site {
        #[circuit_breaker(cache)]
        fn page<T: Default + ToString>(
            &self,
            a: &str,
            b: String,
            c: &Clashing,
        ) -> Result<String, Fault> {
            Ok(format!("{} {a} {b} {} {}", self.0, c.0, T::default().to_string()))
        }
    }
    let (_isolation, (x, y)) = (isolate(), (Site("x"), Site("y")));
    Scope::new().run(|| {
        for _ in 0..2 {
            assert_eq!(x.page::<u8>("ab", "c".into(), &Clashing(1)).unwrap(), "x ab c 1 0");
            assert_eq!(x.page::<u8>("a", "bc".into(), &Clashing(1)).unwrap(), "x a bc 1 0");
            assert_eq!(x.page::<u8>("ab", "c".into(), &Clashing(2)).unwrap(), "x ab c 2 0");
            assert_eq!(x.page::<bool>("ab", "c".into(), &Clashing(1)).unwrap(), "x ab c 1 false");
            assert_eq!(y.page::<u8>("ab", "c".into(), &Clashing(1)).unwrap(), "y ab c 1 0");
        }
    });
    assert_eq!(command("page").metrics().totals.cache_hits, 5);
}

#[derive(Default)]
struct Store(AtomicU32);

impl Store {
    #[circuit_breaker(cache)]
    async fn read(&self, name: &str) -> Result<u32, Fault> {
        let _ = name;
        Ok(self.0.load(SeqCst))
    }

    #[cache_remove(command = "read", cache_key = name)]
    #[circuit_breaker]
    async fn write(&self, name: String, succeed: bool) -> Result<(), Fault> {
        drop(name);
        self.0.fetch_add(1, SeqCst);
        if succeed { Ok(()) } else { Err(Fault::NotFound) }
    }

    #[cache_remove(command = "read")]
    fn touch(&self, _name: &str) {}

    #[cache_remove(command = "read", cache_key = 5)]
    fn with_another_type(&self) {}

    #[cache_remove(command = "raed")]
    fn misspelt(&self) {}
}

#[tokio::test(start_paused = true)]
async fn cache_remove_drops_one_entry_once_the_function_succeeds() {
    let (_isolation, store, (logs, _guard)) = (isolate(), Store::default(), Logs::capture());
    let both = async || (store.read("a").await.unwrap(), store.read("b").await.unwrap());
    request_scope(async {
        assert_eq!(both().await, (0, 0));
        store.write("a".into(), false).await.unwrap_err();
        assert_eq!(both().await, (0, 0));
        store.write("a".into(), true).await.unwrap();
        assert_eq!(both().await, (2, 0));
        store.touch("b");
        store.0.store(5, SeqCst);
        assert_eq!(both().await, (2, 5));
        store.0.store(7, SeqCst);
        store.with_another_type();
        assert_eq!(both().await, (7, 7));
        store.misspelt();
    })
    .await;
    assert_contains!(logs.text(), "names no command", "raed");
}

#[tokio::test(start_paused = true)]
async fn the_builder_caches_by_key() {
    let (_isolation, backend) = (isolate(), Backend::new("S"));
    let built = Command::builder("b", "cached").build().unwrap();
    let get = async |id: u8| built.call(|| backend.run()).cache_key(id).run().await.unwrap();
    request_scope(async {
        assert_eq!([get(1).await, get(2).await, get(1).await], [1, 2, 1]);
        built.cache_remove(1_u8);
        assert_eq!([get(1).await, get(2).await], [3, 2]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn the_log_and_the_cache_are_bounded() {
    let (_isolation, backend, scope) = (isolate(), Backend::new("S"), Scope::new());
    for id in (0..10_001).chain([0, 10_000]) {
        scope.carry(lookup(&backend, id)).await.unwrap();
    }
    let log = scope.log();
    assert_eq!((backend.runs(), log.entries().len()), (10_002, 1000));
    assert_eq!(
        (log.entries()[0].command(), log.entries()[0].events()),
        ("lookup", &[LogEvent::Success][..])
    );
    assert_eq!(log.to_string(), "lookup[SUCCESS][0ms]x1000, and 9003 more");
}

#[tokio::test(start_paused = true)]
async fn the_total_timeout_covers_the_wait_for_an_equal_call() {
    #[circuit_breaker(cache, total_timeout_ms = 500)]
    async fn within_total(_id: u32) -> Result<usize, Fault> {
        std::future::pending().await
    }
    let ((_isolation, command), began) = (set_up("within_total", Settings::new()), Instant::now());
    let results = request_scope(join_all([1, 1, 1].map(within_total))).await;
    assert_eq!((results, began.elapsed()), (vec![TIMEOUT; 3], ms(500)));
    assert_eq!(command.metrics().totals.timeouts, 3);
}

#[test]
fn a_new_receiver_at_an_old_address_gets_its_own_value() {
    #[derive(Hash)]
    struct Tenant(u32);
    impl Tenant {
        #[circuit_breaker(cache)]
        fn secret(&self) -> Result<u32, Fault> {
            Ok(self.0)
        }
    }
    let (_isolation, mut slot) = (breaker::testing::isolate(), None);
    breaker::request::Scope::new().run(|| {
        for id in [1, 2, 2, 3] {
            assert_eq!(slot.insert(Tenant(id)).secret(), Ok(id));
        }
    });
    assert_eq!(command("secret").metrics().totals.cache_hits, 1);
}
