//! Timeouts and retries that each call chooses for itself.

use std::time::Duration;

use breaker::config::Source;
use breaker::testing::isolate;
use breaker::{Command, Retry, Settings, State, circuit_breaker};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

#[circuit_breaker(group = "own", timeout_ms = patience)]
async fn within(backend: &Backend, patience: Option<Duration>) -> Result<usize, Fault> {
    backend.run().await
}

async fn took<T>(call: impl Future<Output = T>) -> u128 {
    let began = Instant::now();
    call.await;
    began.elapsed().as_millis()
}

struct Client {
    tries: i64,
    pause: f64,
}

#[breaker::defaults(timeout_ms = self.tries * 100)]
impl Client {
    #[circuit_breaker(total_timeout_ms = deadline - Instant::now(), retry(max_attempts = self.tries, delay_ms = Self::wait(self)))]
    async fn get(&mut self, backend: &Backend, deadline: Instant) -> Result<usize, Fault> {
        self.tries = 99;
        backend.run().await
    }

    fn wait(&self) -> f64 {
        self.pause
    }

    #[circuit_breaker]
    async fn connect() -> Result<(), Fault> {
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn each_call_reads_its_values_once_and_takes_the_nearest_in_range() {
    for (tries, pause, total, runs, time) in [
        (2, 30.0, 9000, 2, 430),
        (5, 10.0, 700, 2, 700),
        (2, 60_000.0, 90_000, 2, 60_400),
        (-3, 10.0, 9000, 1, 1),
        (2, f64::NAN, 9000, 2, 1400),
        (i32::MAX.into(), -5.0, 0, 1, 1),
    ] {
        let (_isolation, backend, mut client) =
            (isolate(), Backend::new("H"), Client { tries, pause });
        let took = took(client.get(&backend, Instant::now() + ms(total))).await;
        assert_eq!((backend.runs(), took), (runs, time), "{tries} {pause} {total}");

        let command = Command::builder("own", "closure").retry(Retry::new()).build().unwrap();
        let backend = Backend::new("H");
        let call =
            command.call(|| backend.run()).timeout_ms(tries * 100).total_timeout_ms(ms(total));
        let took = self::took(call.max_attempts(tries).delay_ms(pause).run()).await;
        assert_eq!((backend.runs(), took), (runs, time), "{tries} {pause} {total}");
    }
    Client::connect().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_calls_value_beats_a_default_and_an_operator_beats_the_call() {
    let (_isolation, backend, source) = (isolate(), Backend::new("H"), Source::new("s"));
    let times =
        async || [took(within(&backend, Some(ms(70)))).await, took(within(&backend, None)).await];
    assert_eq!(times().await, [70, 1000]);
    assert_eq!(took(within(&backend, Some(Duration::MAX))).await, 86_400_000);
    for (section, wanted) in [
        ("default", [70, 300]),
        ("groups.own", [300; 2]),
        ("commands.within", [300; 2]),
        ("default", [70, 300]),
    ] {
        source.apply(format!("[{section}]\ntimeout_ms = 300")).unwrap();
        assert_eq!(times().await, wanted, "{section}");
    }
    command("within").configure(Settings::new().timeout_ms(300)).unwrap();
    assert_eq!(times().await, [300; 2]);
}

#[tokio::test(start_paused = true)]
async fn one_callers_short_timeout_opens_no_circuit_but_a_hang_does() {
    #[circuit_breaker(timeout_ms = 9000, total_timeout_ms = patience)]
    async fn in_all(backend: &Backend, patience: u64) -> Result<usize, Fault> {
        backend.run().await
    }
    for (script, short, state) in
        [("S50", 5, State::Closed), ("S3000", 1000, State::Closed), ("H", 1000, State::Open)]
    {
        let (_isolation, backend) = (isolate(), Backend::new(script));
        let both = async |patience| {
            tokio::join!(within(&backend, Some(ms(patience))), in_all(&backend, patience))
        };
        let _ = both(9000).await;
        for _ in 0..12 {
            let patient = both(if script == "H" { short } else { 9000 });
            let _ = tokio::join!(patient, join_all((0..50).map(|_| both(short))));
        }
        assert_eq!(["within", "in_all"].map(|name| command(name).state()), [state; 2], "{script}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_lone_retry_and_a_returned_future_take_them_too() {
    const PAUSE: Duration = Duration::from_millis(20);
    #[breaker::retry(timeout_ms = times[0], max_attempts = times.len(), delay_ms = PAUSE)]
    fn later(
        backend: Backend,
        times: &[u16],
    ) -> impl Future<Output = Result<usize, Fault>> + use<> {
        let backend = backend.clone();
        async move { backend.run().await }
    }
    let _isolation = isolate();
    assert_eq!(took(later(Backend::new("H"), &[30, 0])).await, 80);
}

#[tokio::test(start_paused = true)]
async fn with_max_attempts_off_it_retries_until_it_succeeds() {
    #[breaker::retry(max_attempts = off, multiplier = 2.0)]
    async fn connect() -> Result<u32, Fault> {
        Some(breaker::attempt().unwrap().number()).filter(|it| *it == 5000).ok_or(Fault::NotFound)
    }
    let _isolation = isolate();
    assert_eq!(connect().await, Ok(5000));
}

#[test]
fn a_total_timeout_bounds_the_waits_of_a_plain_function_whose_error_holds_none_of_ours() {
    #[breaker::retry(max_attempts = off, delay_ms = 1, multiplier = 1000, max_delay_ms = 9_000_000, total_timeout_ms = 600_000,
        delay_from = |number| (*number < 3).then_some(ms(1)))]
    fn read() -> Result<(), u32> {
        Err(breaker::attempt().unwrap().number())
    }
    let _isolation = isolate();
    assert_eq!(read(), Err(3));
}

#[tokio::test(start_paused = true)]
async fn hasty_probes_do_not_keep_a_patient_call_out() {
    for (hasty, patient) in [(100, 1000), (280, 400), (400, 1000)] {
        let (_isolation, well, hung) = (isolate(), Backend::new("S300"), Backend::new("H"));
        within(&well, None).await.unwrap();
        join_all((0..30).map(|_| within(&hung, None))).await;
        assert_eq!(command("within").state(), State::Open);
        tokio::time::sleep(ms(5000)).await;
        let call = |patience| within(&well, Some(ms(patience)));
        let (_, first, second) = tokio::join!(call(hasty), call(patient), call(patient));
        assert_eq!((first.is_ok(), second.is_ok()), (true, false), "{hasty}");
        assert_eq!(command("within").state(), State::Closed);
    }
}

#[tokio::test(start_paused = true)]
async fn a_plain_functions_total_timeout_holds_under_a_paused_clock() {
    #[breaker::retry(max_attempts = 50, delay_ms = 2, jitter = 0.0, total_timeout_ms = 9)]
    fn plain() -> Result<(), u8> {
        Err(1)
    }
    let _isolation = isolate();
    assert_eq!(breaker::report_blocking(plain).1.attempts(), 5);
}

impl Client {
    #[circuit_breaker(timeout_ms = self.pause)]
    fn hang(&self) -> std::pin::Pin<Box<dyn Future<Output = Result<(), String>> + Send>> {
        Box::pin(async { std::future::pending().await })
    }
}

#[tokio::test(start_paused = true)]
async fn a_future_that_borrows_nothing_reads_its_values_first() {
    let _isolation = isolate();
    let call = Client { tries: 1, pause: 30.0 }.hang();
    assert_eq!(took(call).await, 30);
}

#[tokio::test(start_paused = true)]
async fn one_callers_short_timeout_opens_no_circuit_around_it() {
    #[circuit_breaker(timeout_ms = patience)]
    async fn part(backend: &Backend, patience: u64) -> anyhow::Result<usize> {
        Ok(backend.run().await?)
    }
    #[circuit_breaker]
    async fn around_part(backend: &Backend, patience: u64) -> anyhow::Result<usize> {
        part(backend, patience).await
    }
    let (_isolation, backend) = (isolate(), Backend::new("S100"));
    let call = |patience| around_part(&backend, patience);
    for _ in 0..10 {
        call(900).await.unwrap();
        assert!(join_all((0..10).map(|_| call(5))).await.iter().all(Result::is_err));
    }
    let page = command("around_part");
    assert_eq!((page.state(), page.metrics().totals.failures), (State::Closed, 0));
}

#[tokio::test(start_paused = true)]
async fn a_call_waits_for_an_equal_one_by_its_own_times() {
    #[circuit_breaker(cache, cache_key = 1, timeout_ms = off, total_timeout_ms = patience)]
    async fn whole(backend: &Backend, patience: u64) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(cache, cache_key = 1, timeout_ms = patience)]
    async fn for_each(backend: &Backend, patience: u64) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, slow, quick) = (isolate(), Backend::new("S60000"), Backend::new("S3000"));
    breaker::request_scope(async {
        let (_, hasty) = tokio::join!(whole(&slow, 90_000), took(whole(&slow, 10)));
        let (_, patient) = tokio::join!(for_each(&quick, 9000), took(for_each(&quick, 9000)));
        assert_eq!((hasty, patient, quick.runs()), (10, 3000, 1));
    })
    .await;
}
