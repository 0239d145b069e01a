//! Which circuit a gRPC failure opens.

use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ::tower::{Layer, service_fn};
use axum::http::{Request, Response};
use breaker::http::GrpcLayer;
use breaker::settings::Value::Off;
use breaker::testing::isolate;
use breaker::{Builder, Command, State, circuit_breaker};
use futures_util::FutureExt;
use support::*;

use crate::counted;
use crate::fake::{self, Body, has_refused, paced};
use crate::fake_grpc::*;

fn out() -> Builder {
    Command::builder("grpc", "out")
}

fn channel(
    command: &Command,
) -> impl Fn(Request<Body>) -> futures_util::future::BoxFuture<'static, u8> + use<> {
    let channel = GrpcLayer::client(command.clone()).layer(service_fn(play));
    move |request| code(channel.clone(), request).boxed()
}

#[tokio::test(start_paused = true)]
async fn one_dead_method_closes_no_other_however_often_it_is_called() {
    for (every, wait) in [(2, 5), (10, 5), (20, 5), (700, 5), (2, 9000), (700, 9000)] {
        let (_isolation, command) = (isolate(), out().build().unwrap());
        let (call, is_fine) = (channel(&command), |number| number % every == every - 1);
        let request =
            |number| if is_fine(number) { rpc("/Fine", 5, OK) } else { rpc("/Dead", wait, 13) };
        let codes = paced(3000, 20, |number| call(request(number))).await;
        assert!(
            (0..3000).all(|number| is_fine(number) == (codes[number as usize] == OK)),
            "{every} {wait}"
        );
        let [_, failures, timeouts] = counted(&command);
        assert!(failures + timeouts < 500, "{every} {wait}: {failures} {timeouts}");
        assert!(every == 700 || command.state() == State::Closed);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_server_opens_the_commands_circuit_and_its_health_check_closes_that() {
    static IS_UP: AtomicBool = AtomicBool::new(false);
    for (methods, wait) in [(1, 5), (30, 5), (1, 9000), (30, 9000)] {
        let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
        let command =
            out().health_check(async || if IS_UP.load(Relaxed) { Ok(()) } else { Err(()) });
        let command = command.build().unwrap();
        let call = channel(&command);
        let all = async |count, wait, code| {
            paced(count, 20, |n| call(rpc(&format!("/{}", n % methods), wait, code))).await
        };
        IS_UP.store(false, Relaxed);
        all(25, wait, UNAVAILABLE).await;
        assert_eq!(command.state(), State::Open, "{methods} {wait}");
        assert_contains!(
            logs.text(),
            if wait == 5 { "gRPC status UNAVAILABLE" } else { "timed out" }
        );
        assert!(all(600, 5, OK).await.iter().all(|code| *code == UNAVAILABLE));
        IS_UP.store(true, Relaxed);
        sleep(5100).await;
        assert_eq!((command.state(), all(60, 5, OK).await), (State::Closed, vec![OK; 60]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_dies_under_uneven_traffic_opens_it_too_and_probes_close_it() {
    let (_isolation, command) = (isolate(), out().build().unwrap());
    let call = channel(&command);
    let method = |number| if number % 100 == 0 { "/Rare" } else { "/Usual" };
    paced(1000, 20, |number| call(rpc(method(number), 5, OK))).await;
    paced(300, 20, |number| call(rpc(method(number), 5, UNAVAILABLE))).await;
    assert_eq!(command.state(), State::Open);
    let later = paced(1000, 20, |number| call(rpc(method(number), 5, OK))).await;
    assert!(later[300..].iter().all(|code| *code == OK) && command.state() == State::Closed);
}

#[tokio::test(start_paused = true)]
async fn a_hung_dependency_is_found_behind_any_deadline_that_it_could_meet() {
    #[circuit_breaker(default_fallback = || ())]
    async fn database(wait: u64) -> Result<(), Fault> {
        sleep(wait).await;
        Ok(())
    }
    for (deadline, warm_up, most) in [(500, 0, 150), (500, 500, 350), (100, 0, 200), (30, 500, 800)]
    {
        let _isolation = isolate();
        let server =
            GrpcLayer::server(Command::builder("grpc", "in").timeout_ms(5000).build().unwrap());
        let server = |wait| {
            server.layer(service_fn(move |_| {
                database(wait).map(|_| Ok::<_, Infallible>(only_status(OK)))
            }))
        };
        paced(warm_up, 20, |_| code(server(5), within(deadline, rpc("/Get", 0, OK)))).await;
        paced(3000, 20, |_| code(server(99_000), within(deadline, rpc("/Get", 0, OK)))).await;
        let reached = counted(&command("database"))[2];
        assert!(reached < most, "{deadline} {warm_up}: {reached}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hasty_caller_opens_nothing_also_with_our_timeout_off() {
    for (command, warm_up, deadline) in
        [(out(), 0, 2), (out().timeout_ms(Off), 0, 2), (out().timeout_ms(Off), 1, 300)]
    {
        let (_isolation, command) = (isolate(), command.build().unwrap());
        let call = channel(&command);
        paced(warm_up, 20, |_| call(rpc("/Get", 400, OK))).await;
        let codes = paced(2000, 20, |_| call(within(deadline, rpc("/Get", 400, OK)))).await;
        assert!(codes == [DEADLINE_EXCEEDED; 2000] && !has_refused(&command), "{deadline}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_proxys_page_and_a_stream_with_no_status_are_failures() {
    for (status, script, opens) in
        [(200, "S", true), (200, "", true), (400, "S", true), (404, "", true), (401, "", false)]
    {
        let (_isolation, command) = (isolate(), out().build().unwrap());
        let proxy = GrpcLayer::client(command.clone()).layer(service_fn(move |_| async move {
            Ok::<_, Infallible>(
                Response::builder().status(status).body(fake::body(script)).unwrap(),
            )
        }));
        paced(20, 1, |_| code(proxy.clone(), rpc("/Get", 0, OK))).await;
        assert_eq!(
            (counted(&command), command.state() == State::Open),
            ([0, 20, 0], opens),
            "{status}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_stream_outlives_the_default_timeout_which_is_not_sent() {
    for (command, deadline, sent) in [
        (out(), None, None),
        (out(), Some(60_000), Some("60000m")),
        (out().total_timeout_ms(9000), None, Some("9000m")),
        (out().timeout_ms(1000), None, Some("1000m")),
    ] {
        let (_isolation, command) = (isolate(), command.build().unwrap());
        let channel = GrpcLayer::client(command).layer(service_fn(
            move |request: Request<Body>| async move {
                assert_eq!(
                    request.headers().get("grpc-timeout").map(|it| it.to_str().unwrap()),
                    sent
                );
                Ok::<_, Infallible>(streamed(&"S500 ".repeat(10)))
            },
        ));
        let request = rpc("/Watch", 0, OK);
        let request = if let Some(millis) = deadline { within(millis, request) } else { request };
        assert_eq!(code(channel, request).await, OK);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_server_stays_open_until_it_is_quick_again() {
    let (_isolation, command) = (isolate(), out().slow_ms(100).build().unwrap());
    let call = channel(&command);
    paced(50, 20, |_| call(rpc("/Get", 200, OK))).await;
    for _ in 0..600 {
        call(rpc("/Get", 200, OK)).await;
        assert_ne!(command.state(), State::Closed);
        sleep(20).await;
    }
    paced(600, 20, |_| call(rpc("/Get", 5, OK))).await;
    assert_eq!((command.state(), command.keys()[0].1), (State::Closed, State::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_server_counts_its_own_failures_and_none_that_a_client_can_choose() {
    async fn answer(request: Request<Body>) -> Result<Response<Body>, Infallible> {
        let (head, mut upload) = request.into_parts();
        let typed = |status, kind| Response::builder().status(status).header("content-type", kind);
        let mut internal = only_status(13);
        match head.uri.path() {
            "/Denied" => return Ok(typed(401, "text/plain").body(fake::body("S")).unwrap()),
            "/Web" => return Ok(typed(200, "application/grpc-web").body(fake::body("S")).unwrap()),
            "/Cut" => {
                return Ok(typed(200, "application/grpc+proto").body(fake::body("S")).unwrap());
            }
            "/Empty" => {
                _ = internal
                    .headers_mut()
                    .insert("grpc-message", "Missing%20request%20message.".parse().unwrap())
            }
            path => {
                http_body_util::BodyExt::frame(&mut upload).await;
                if path == "/DatabaseIsDown" {
                    sleep(5).await;
                }
            }
        }
        Ok(internal)
    }
    for (method, opens) in [
        ("/Denied", false),
        ("/Web", false),
        ("/Empty", false),
        ("/Unparsable", false),
        ("/Cut", true),
        ("/DatabaseIsDown", true),
    ] {
        let (_isolation, command) = (isolate(), out().build().unwrap());
        let server = GrpcLayer::server(command.clone()).layer(service_fn(answer));
        paced(200, 20, |_| code(server.clone(), rpc(method, 0, OK).map(|_| fake::body("S S"))))
            .await;
        assert_eq!(has_refused(&command), opens, "{method}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_from_before_the_channel_opened_does_not_close_it() {
    let (_isolation, command) = (isolate(), out().build().unwrap());
    let call = channel(&command);
    let request =
        |number| if number % 10 < 3 { rpc("/Get", 50, OK) } else { rpc("/Get", 0, UNAVAILABLE) };
    paced(900, 5, |number| call(request(number))).await;
    assert!(counted(&command).iter().sum::<u64>() < 40, "{:?}", counted(&command));
}

#[tokio::test(start_paused = true)]
async fn a_busy_dead_method_does_not_keep_out_one_that_has_failed_once() {
    let (_isolation, command) = (isolate(), out().build().unwrap());
    let call = channel(&command);
    let request = |number| match number {
        101 => rpc("/Fine", 5, UNAVAILABLE),
        _ if number % 101 == 0 && number > 0 => rpc("/Fine", 5, OK),
        _ => rpc("/Dead", 5, UNAVAILABLE),
    };
    let codes = paced(2000, 20, |number| call(request(number))).await;
    assert!(codes.iter().step_by(101).skip(3).all(|code| *code == OK));
}

#[tokio::test(start_paused = true)]
async fn deadline_exceeded_is_the_servers_fault_unless_the_callers_deadline_has_passed() {
    for (deadline, opens) in [(5000, true), (100, false)] {
        let (_isolation, command) = (isolate(), out().timeout_ms(9000).build().unwrap());
        let call = channel(&command);
        call(rpc("/Get", 200, OK)).await;
        // The upload's progress puts our own timer off, but not the server's.
        let request =
            || within(deadline, rpc("/Get", 20, DEADLINE_EXCEEDED).map(|_| fake::body("S40 S40")));
        paced(200, 20, |_| call(request())).await;
        assert_eq!(has_refused(&command), opens, "{deadline}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hasty_caller_does_not_keep_a_circuit_open_after_an_outage() {
    let (_isolation, command) = (isolate(), out().build().unwrap());
    let call = channel(&command);
    call(rpc("/Get", 5, OK)).await;
    paced(30, 20, |_| call(rpc("/Get", 5, UNAVAILABLE))).await;
    let request = |number| {
        if number % 7 == 5 { rpc("/Get", 5, OK) } else { within(50, rpc("/Get", 100, OK)) }
    };
    paced(320, 20, |number| call(request(number))).await;
    assert_eq!(command.state(), State::Closed);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_for_a_servers_limit_in_vain_is_shed() {
    let (_isolation, command) =
        (isolate(), out().max_concurrent("auto").pool("one").build().unwrap());
    let one = breaker::Settings::new().max_concurrent(1).max_queued(1);
    breaker::registry().pool("one").unwrap().configure(one).unwrap();
    let server = GrpcLayer::server(command).layer(service_fn(play));
    let requests = [rpc("/Get", 900, OK), within(100, rpc("/Get", 5, OK))];
    assert_eq!(
        futures_util::future::join_all(requests.map(|it| code(server.clone(), it))).await,
        [OK, UNAVAILABLE]
    );
}
