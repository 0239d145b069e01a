//! What `breaker::testing` gives to users' tests.

use breaker::testing::{self, isolate};
use breaker::{Command, ErrorKind, State};
use support::*;

#[test]
fn a_mocks_error_is_taken_for_a_real_one() {
    use ErrorKind::*;
    for kind in
        [Open, Timeout, Full, RateLimited, BadResult, Panicked, MissingKey, BatchFailed, Injected]
    {
        assert_eq!(testing::error(kind).kind(), kind);
    }
    let (_isolation, command) = (isolate(), Command::builder("mock", "outer").build().unwrap());
    command.call_blocking(|| Err::<(), _>(testing::error(Open))).run().unwrap_err();
    assert_eq!((command.metrics().totals.inner_refusals, testing::error(Open).attempts()), (1, 0));
}

#[test]
fn a_static_handle_starts_afresh_in_each_test() {
    static STOCK: std::sync::LazyLock<Command> =
        std::sync::LazyLock::new(|| Command::builder("static", "stock").probes(2).build().unwrap());
    fn a_test() -> testing::Isolation {
        let (isolation, call) = (isolate(), || STOCK.call_blocking(|| Ok::<_, Fault>(())).run());
        assert_eq!(
            (STOCK.state(), call().is_ok(), STOCK.metrics().totals.successes),
            (State::Closed, true, 1)
        );
        STOCK.force_open().unwrap();
        assert_eq!((call().is_ok(), command("stock").state()), (false, State::ForcedOpen));
        assert_eq!(command("stock").settings()["probes"].value.to_string(), "2");
        isolation
    }
    let first = a_test();
    std::thread::spawn(|| drop(a_test())).join().unwrap();
    drop(first);
    drop(a_test());
}

#[test]
fn a_test_can_still_keep_handles_of_several_registries() {
    let forced = || {
        let command = Command::builder("static", "kept").build().unwrap();
        command.force_open().unwrap();
        command
    };
    let ended = (isolate(), forced()).1;
    let (_outer, of_outer) = (isolate(), forced());
    of_outer.reset().unwrap();
    assert_eq!(ended.state(), State::ForcedOpen);
    of_outer.force_closed().unwrap();
    let _inner = isolate();
    assert_eq!(of_outer.state(), State::ForcedClosed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_task_that_escapes_says_so() {
    let test = "isolation::a_task_that_escapes_says_so";
    if let Ok(case) = std::env::var("ISOLATION") {
        let build = || Command::builder("escape", "built").build().unwrap();
        let global = build();
        let _isolation = if case == "runtime" { testing::isolate_runtime() } else { isolate() };
        let handle = match case.as_str() {
            "global handle" => global,
            "own handle" => build(),
            _ => return tokio::spawn(crate::call("S")).await.unwrap().map(drop).unwrap(),
        };
        let call = async move { handle.call(async || Ok::<_, Fault>(())).run().await };
        return tokio::spawn(call).await.unwrap().unwrap();
    }
    let cases =
        [("thread", true), ("runtime", false), ("global handle", true), ("own handle", false)];
    for (case, escapes) in cases {
        let mut copy = std::process::Command::new(std::env::current_exe().unwrap());
        let output =
            copy.args(["--exact", "--nocapture", test]).env("ISOLATION", case).output().unwrap();
        assert!(output.status.success());
        assert_eq!(
            String::from_utf8_lossy(&output.stderr).contains("use `testing::isolate_runtime()`"),
            escapes,
            "{case}"
        );
    }
}
