use breaker::settings::{Origin, Value};
use breaker::testing::isolate;
use breaker::{Chaos, Command, ErrorKind, Hedge, Retry, Settings, State, circuit_breaker};
use support::*;
use tokio::time::Instant;

const INJECTED: Result<usize, Fault> = Err(Fault::Breaker(ErrorKind::Injected));

#[circuit_breaker(min_calls = 4, retry(max_attempts = 2, delay_ms = 10, on = Fault::Busy(_)))]
async fn rehearsed(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

fn inject(chaos: Chaos) -> Settings {
    Settings::new().chaos(chaos)
}

#[tokio::test(start_paused = true)]
async fn errors_are_retried_and_open_the_circuit_and_the_log_says_why() {
    let (logs, _guard) = Logs::capture();
    let (_isolation, command) = set_up("rehearsed", inject(Chaos::new().error_percent(100)));
    let backend = Backend::new("S");
    for result in [INJECTED, INJECTED, OPEN] {
        assert_eq!(rehearsed(&backend).await, result);
    }
    let totals = command.metrics().totals;
    assert_eq!(
        (backend.runs(), totals.injected_errors, totals.failures, totals.retries),
        (0, 4, 4, 2)
    );
    assert_eq!([logs.count("will be injected"), logs.count("are being injected")], [1, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_delay_comes_before_the_body_and_counts_toward_the_timeout() {
    let (_isolation, command) =
        set_up("rehearsed", inject(Chaos::new().delay_percent(100).delay_ms(300)));
    let began = Instant::now();
    assert_eq!((rehearsed(&Backend::new("S50")).await, began.elapsed()), (Ok(1), ms(350)));
    command.configure(inject(Chaos::new().delay_ms(5000))).unwrap();
    let backend = Backend::new("S");
    for _ in 0..3 {
        assert_eq!(rehearsed(&backend).await, TIMEOUT);
    }
    assert_eq!((backend.runs(), began.elapsed(), command.state()), (0, ms(3350), State::Open));
    assert_eq!((command.metrics().totals.injected_delays, command.metrics().in_flight), (4, 0));
}

#[tokio::test(start_paused = true)]
async fn a_share_is_a_share() {
    fastrand::seed(1);
    let (_isolation, command) =
        set_up("rehearsed", inject(Chaos::new().error_percent(12.5)).min_calls(9999));
    command.configure(Settings::new().retry(Retry::new().max_attempts(1))).unwrap();
    for _ in 0..4000 {
        let _ = rehearsed(&Backend::new("S")).await;
    }
    assert!((440..560).contains(&command.metrics().totals.injected_errors));
}

#[tokio::test(start_paused = true)]
async fn what_is_set_at_run_time_expires_and_a_files_value_comes_back() {
    let (_isolation, command) = set_up("rehearsed", Settings::new().min_calls(9999));
    let fails = async || rehearsed(&Backend::new("S")).await.is_err();
    let all = Chaos::new().error_percent(100);
    command.configure(inject(all.clone())).unwrap();
    sleep(300_000).await;
    command.configure(inject(all.clone())).unwrap();
    sleep(599_000).await;
    assert!(fails().await);
    sleep(1000).await;
    assert!(!fails().await);
    assert_eq!(command.settings()["chaos.error_percent"].origin, Origin::BuiltIn);

    command.configure(inject(Chaos::new().for_ms(Value::Off).delay_percent(0))).unwrap();
    assert!(!fails().await, "a longer life brings nothing back");
    command.configure(inject(all)).unwrap();
    sleep(100_000_000).await;
    assert!(fails().await);

    let file = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&file, "[default]\nchaos.error_percent = 100").unwrap();
    breaker::config::load(file.path()).unwrap();
    command.configure(inject(Chaos::new().error_percent(0).for_ms(5000))).unwrap();
    assert!(!fails().await);
    sleep(1_000_000).await;
    assert!(fails().await);
}

#[tokio::test(start_paused = true)]
async fn a_hedge_starts_during_a_delay() {
    let _isolation = isolate();
    let command =
        Command::builder("chaos", "hedged").hedge(Hedge::new().after_ms(100)).build().unwrap();
    command.configure(inject(Chaos::new().delay_percent(100).delay_ms(500).for_ms(50))).unwrap();
    let (backend, began) = (Backend::new("S10"), Instant::now());
    command.call(|| backend.run()).run().await.unwrap();
    assert_eq!(
        (began.elapsed(), backend.runs(), command.metrics().totals.hedge_wins),
        (ms(110), 1, 1)
    );

    command
        .configure(inject(Chaos::new().delay_percent(100).error_percent(100).delay_ms(20)))
        .unwrap();
    let failure = command.call(|| backend.run()).run().await.unwrap_err();
    assert_eq!((failure.kind(), began.elapsed()), (Some(ErrorKind::Injected), ms(130)));
}

#[tokio::test(start_paused = true)]
async fn an_outer_command_sees_what_it_would_in_a_real_outage() {
    #[circuit_breaker(min_calls = 1)]
    async fn in_front() -> Result<usize, breaker::Error> {
        behind().await
    }
    #[circuit_breaker(min_calls = 1)]
    async fn behind() -> Result<usize, breaker::Error> {
        Ok(1)
    }
    let hang = Chaos::new().delay_percent(100).delay_ms(60_000);
    for (chaos, outer) in [(hang, State::Closed), (Chaos::new().error_percent(100), State::Open)] {
        let (_isolation, inner) = set_up("behind", inject(chaos));
        assert!(in_front().await.is_err());
        assert_eq!([inner.state(), command("in_front").state()], [State::Open, outer]);
    }
}

#[test]
fn plain_functions_and_threads_get_faults_too() {
    #[derive(Debug, PartialEq)]
    struct NoRoom;
    #[breaker::retry(max_attempts = 30, delay_ms = 0, budget_percent = 0)]
    fn with_no_carrier() -> Result<u32, NoRoom> {
        Ok(breaker::attempt().unwrap().number())
    }
    #[circuit_breaker(isolation = "thread", default_fallback = || 0)]
    fn on_a_thread() -> Result<u32, NoRoom> {
        Ok(1)
    }
    let _isolation = isolate();
    for name in ["with_no_carrier", "on_a_thread"] {
        command(name)
            .configure(inject(Chaos::new().error_percent(100).delay_percent(100).delay_ms(1)))
            .unwrap();
    }
    let results: Vec<_> = (0..5).map(|_| (with_no_carrier(), on_a_thread())).collect();
    assert!(results.iter().all(|result| *result == (Ok(30), Ok(0))), "{results:?}");
}

#[circuit_breaker]
async fn around_rehearsed(backend: &Backend) -> Result<usize, Fault> {
    rehearsed(backend).await
}

#[circuit_breaker]
async fn around_rehearsed_io() -> std::io::Result<()> {
    rehearsed_io().await
}

#[circuit_breaker]
async fn rehearsed_io() -> std::io::Result<()> {
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_command_around_takes_an_injected_error_as_it_would_a_real_one() {
    let (_isolation, _) = set_up("rehearsed", inject(Chaos::new().error_percent(100)));
    command("rehearsed_io").configure(inject(Chaos::new().error_percent(100))).unwrap();
    assert_eq!(around_rehearsed(&Backend::new("S")).await, INJECTED);
    assert!(around_rehearsed_io().await.is_err());
    for name in ["around_rehearsed", "around_rehearsed_io"] {
        assert_eq!(command(name).metrics().totals.failures, 1, "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_rehearsal_sends_no_good_message_to_the_dead_letters() {
    #[circuit_breaker(timeout_ms = 100, min_calls = 100_000)]
    async fn store_message() -> Result<bool, Fault> {
        Ok(true)
    }
    #[circuit_breaker(min_calls = 100_000, retry(state_key = id, delay_ms = 0), default_fallback = || false)]
    async fn consume_message(id: u64) -> Result<bool, Fault> {
        store_message().await
    }
    for name in ["consume_message", "store_message"] {
        for chaos in [Chaos::new().error_percent(70), Chaos::new().delay_percent(70).delay_ms(2000)]
        {
            let _isolation = set_up(name, Settings::new().chaos(chaos));
            for id in 0..100 {
                while consume_message(id)
                    .await
                    .inspect(|handled| assert!(handled, "{name}"))
                    .is_err()
                {}
            }
            assert!(command("consume_message").metrics().totals.failed_calls > 100);
        }
    }
}
