use std::io;
use std::pin::pin;

use async_trait::async_trait;
use breaker::testing::isolate;
use breaker::{ErrorKind, Settings, State, circuit_breaker};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, Stream, StreamExt};
use support::*;
use tokio::time::Instant;

type Item = Result<usize, Fault>;

/// One item for each word of `script`, numbered from 1.
fn items(script: &str) -> impl Stream<Item = Item> + Send + use<> {
    let (backend, count) =
        (Backend::new(&format!("{script} S")), script.split_whitespace().count());
    stream::repeat(backend).take(count).then(async |backend| backend.run().await)
}

/// The script of the current attempt, of several that `|` parts.
fn of_attempt(scripts: &str) -> &str {
    scripts.split('|').nth(breaker::attempt().unwrap().number() as usize - 1).unwrap()
}

#[circuit_breaker(stream, timeout_ms = 100, max_concurrent = 1, min_calls = 3, ignore = Fault::NotFound)]
async fn rows(script: &str) -> Result<impl Stream<Item = Item>, Fault> {
    if script == "closed" { Err(Fault::Busy(0)) } else { Ok(items(script)) }
}

async fn all(stream: Result<impl Stream<Item = Item>, Fault>) -> Vec<Item> {
    match stream {
        Ok(stream) => stream.collect().await,
        Err(error) => vec![Err(error)],
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_is_one_attempt_that_its_first_failure_ends() {
    let (_isolation, command) = set_up("rows", Settings::new().min_calls(99));
    for (script, expected) in [
        ("S S90 S90 S90", vec![Ok(1), Ok(2), Ok(3), Ok(4)]),
        ("", vec![]),
        ("I S I S", vec![Err(Fault::NotFound), Ok(2), Err(Fault::NotFound), Ok(4)]),
        ("S F S", vec![Ok(1), Err(Fault::Down(2))]),
        ("F S", vec![Err(Fault::Down(1))]),
        ("closed", vec![Err(Fault::Busy(0))]),
        ("S H S", vec![Ok(1), TIMEOUT]),
        ("H", vec![TIMEOUT]),
    ] {
        assert_eq!(all(rows(script).await).await, expected, "{script}");
    }
    let (metrics, totals) = (command.metrics(), command.metrics().totals);
    assert_eq!(
        [totals.successes, totals.failures, totals.timeouts, totals.attempts()],
        [3, 3, 2, 8]
    );
    assert_eq!([totals.answered_calls, totals.failed_calls, metrics.in_flight], [3, 5, 0]);
}

#[tokio::test(start_paused = true)]
async fn it_holds_its_place_through_the_readers_pauses_which_are_no_timeout_and_no_latency() {
    let (_isolation, command) = set_up("rows", Settings::new().total_timeout_ms(150));
    let mut stream = pin!(rows("S10 S90 S90").await.unwrap());
    for number in 1..=3 {
        sleep(5000).await;
        assert_eq!(
            (all(rows("S").await).await, stream.next().await),
            (vec![FULL], Some(Ok(number)))
        );
    }
    assert_eq!((stream.next().await, all(rows("S").await).await), (None, vec![Ok(1)]));
    assert!(command.metrics().latency.max < ms(11));
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_has_enough_is_a_success_and_one_that_gives_up_is_not() {
    let (_isolation, command) = set_up("rows", Settings::new());
    assert_eq!(rows("S S S").await.unwrap().take(2).count().await, 2);
    let mut stream = Box::pin(rows("S H").await.unwrap());
    assert_eq!((stream.next().await, stream.next().now_or_never()), (Some(Ok(1)), None));
    drop(stream);
    let metrics = command.metrics();
    assert_eq!([metrics.totals.successes, metrics.totals.cancelled, metrics.in_flight], [1, 1, 0]);
}

#[tokio::test(start_paused = true)]
async fn cut_streams_open_the_circuit_and_a_probe_passes_with_its_first_item() {
    let (_isolation, command) = set_up("rows", Settings::new().consecutive_failures(1));
    all(rows("S S F").await).await;
    assert_eq!(all(rows("S").await).await, [OPEN]);
    sleep(5000).await;
    let probe = rows("S F").await;
    assert_eq!(command.state(), State::Closed);
    all(probe).await;
    assert_eq!(command.state(), State::Open);
    command.configure(Settings::new().enabled(false)).unwrap();
    assert_eq!(all(rows("F S500").await).await, [Err(Fault::Down(1)), Ok(2)]);
}

#[circuit_breaker(stream, timeout_ms = 100, retry(max_attempts = 2, delay_ms = 0), fallback = spare_rows)]
fn retried_rows(scripts: String) -> impl Stream<Item = Item> + Send + 'static {
    items(of_attempt(&scripts))
}

async fn spare_rows(scripts: String) -> impl Stream<Item = Item> {
    stream::iter([Ok(100), Ok(scripts.len())])
}

#[tokio::test(start_paused = true)]
async fn retry_and_fallback_apply_only_before_the_first_item() {
    let _isolation = isolate();
    for (scripts, expected) in [
        ("F|S S", vec![Ok(1), Ok(2)]),
        ("H|F", vec![Ok(100), Ok(3)]),
        ("S F|S", vec![Ok(1), Err(Fault::Down(2))]),
        ("F|S H", vec![Ok(1), TIMEOUT]),
    ] {
        let stream = retried_rows(scripts.to_owned());
        assert_eq!(tokio::spawn(stream.collect::<Vec<_>>()).await.unwrap(), expected, "{scripts}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hedge_races_for_the_first_item_and_each_key_has_its_circuit() {
    #[circuit_breaker(stream, key = host, min_calls = 1, hedge(after_ms = 10))]
    async fn raced_rows(host: u8, scripts: &str) -> impl Stream<Item = Item> {
        items(of_attempt(scripts))
    }
    let (_isolation, began) = (isolate(), Instant::now());
    assert_eq!(
        all(Ok(raced_rows(1, "H|S5 S50 F").await)).await,
        [Ok(1), Ok(2), Err(Fault::Down(3))]
    );
    assert_eq!((began.elapsed(), command("raced_rows").metrics().in_flight), (ms(65), 0));
    assert_eq!(all(Ok(raced_rows(1, "S").await)).await, [OPEN]);
    assert_eq!(all(Ok(raced_rows(2, "S").await)).await, [Ok(1)]);
}

#[tokio::test(start_paused = true)]
async fn read_inside_another_command_it_keeps_that_deadline_and_takes_the_blame_for_a_hang() {
    #[circuit_breaker(timeout_ms = 100)]
    async fn report(script: &str) -> Item {
        all(rows(script).await).await.pop().unwrap()
    }
    let _isolation = isolate();
    let began = Instant::now();
    for _ in 0..3 {
        assert_eq!(report("S5 H").await, TIMEOUT);
    }
    let outer = command("report").metrics().totals;
    assert_eq!(
        (command("rows").state(), outer.inner_refusals, began.elapsed()),
        (State::Open, 3, ms(300))
    );
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_later_item_is_a_failure() {
    #[circuit_breaker(stream, catch_panic)]
    fn risky_rows() -> impl Stream<Item = Item> {
        items("S P S")
    }
    let _isolation = isolate();
    assert_eq!(all(Ok(risky_rows())).await, [Ok(1), Err(Fault::Breaker(ErrorKind::Panicked))]);
}

struct Table(Vec<u8>);

impl Table {
    #[circuit_breaker(stream)]
    fn borrowed(&self) -> impl Stream<Item = io::Result<&u8>> + Unpin {
        stream::iter(&self.0).map(Ok)
    }

    #[circuit_breaker(stream, default_fallback = || stream::empty::<io::Result<u8>>())]
    fn boxed(&self) -> BoxStream<'static, io::Result<u8>> {
        Box::pin(stream::iter(self.0.clone()).map(Ok))
    }

    #[circuit_breaker(stream, retry)]
    fn remade(&self) -> BoxStream<'static, io::Result<u8>> {
        let all = self.0.clone();
        stream::iter(all).map(Ok).boxed()
    }

    #[circuit_breaker(stream, on_refusal = |error| error.kind())]
    fn checked(
        &self,
        at: usize,
    ) -> Result<impl Stream<Item = Result<u8, ErrorKind>> + use<>, ErrorKind> {
        let one = *self.0.get(at).ok_or(ErrorKind::MissingKey)?;
        Ok(stream::iter([Ok(one)]))
    }

    #[circuit_breaker(stream, fallback = copied, fail_on = 0)]
    async fn drained(&mut self) -> anyhow::Result<BoxStream<'static, anyhow::Result<u8>>> {
        Ok(stream::iter(std::mem::take(&mut self.0)).map(Ok).boxed())
    }

    fn copied(&self) -> anyhow::Result<impl Stream<Item = anyhow::Result<u8>> + use<>> {
        Ok(stream::iter([Ok(9)]))
    }
}

#[async_trait]
trait Source {
    async fn open(&self) -> io::Result<BoxStream<'static, io::Result<u8>>>;
}

#[async_trait]
impl Source for Table {
    #[circuit_breaker(stream, retry)]
    async fn open(&self) -> io::Result<BoxStream<'static, io::Result<u8>>> {
        Ok(self.boxed())
    }
}

#[circuit_breaker(stream)]
fn local<T>(value: T) -> impl Stream<Item = Result<std::rc::Rc<T>, String>> {
    stream::iter([Ok(value.into())])
}

#[tokio::test(start_paused = true)]
async fn many_shapes_of_function_keep_their_signatures() {
    let (_isolation, mut table) = (isolate(), Table(vec![0, 1]));
    assert_eq!(table.borrowed().next().await.unwrap().unwrap(), &0);
    for stream in [table.boxed(), table.remade(), table.open().await.unwrap()] {
        assert_eq!(stream.count().await, 2);
    }
    assert_eq!(table.checked(5).err(), Some(ErrorKind::MissingKey));
    command("checked").force_open().unwrap();
    assert_eq!(table.checked(1).unwrap().collect::<Vec<_>>().await, [Err(ErrorKind::Open)]);
    assert_eq!(table.drained().await.unwrap().next().await.unwrap().unwrap(), 9);
    assert_eq!(local(&table).count().await, 1);
}

#[tracing::instrument]
#[circuit_breaker(stream, retry(delay_ms = 1))]
fn traced(scripts: String) -> impl Stream<Item = Item> {
    items(of_attempt(&scripts))
}

#[tokio::test(start_paused = true)]
async fn a_plain_function_under_instrument_makes_its_stream_again() {
    let _isolation = isolate();
    let read: Vec<_> = traced("F|S S".to_owned()).map(Result::unwrap).collect().await;
    assert_eq!(read, [1, 2]);
}

fn quota_is_used_up(item: &Item) -> breaker::Outcome {
    breaker::Outcome::healthy()
        .retry_after((*item == Ok(2)).then_some(ms(500)))
        .hold_back_all_callers()
}

#[circuit_breaker(stream, classify = quota_is_used_up)]
fn within_quota(skipped: usize) -> impl Stream<Item = Item> {
    items("S S S").skip(skipped)
}

#[tokio::test(start_paused = true)]
async fn a_healthy_item_can_hold_back_all_callers_be_it_the_first_or_a_later_one() {
    for skipped in [0, 1] {
        let _isolation = isolate();
        assert_eq!(within_quota(skipped).count().await, 3 - skipped);
        let next: Vec<_> = within_quota(0).collect().await;
        assert_eq!(next, [Err(Fault::Breaker(ErrorKind::RateLimited))]);
    }
}
