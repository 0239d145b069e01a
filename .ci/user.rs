//! A program whose only dependency is breaker. `install` fills in the capitals.

#![deny(warnings)]
#![forbid(unsafe_code)]

use std::future::Future;
use std::task::{Context, Poll, Waker};

#[CRATE_NAME::circuit_breaker(fallback = "spare", timeout_ms = 20, retry(delay_ms = 1), CRATE_ARGUMENT)]
async fn hanging(text: String, runs: &mut u32) -> Result<String, ()> {
    *runs += 1;
    std::future::pending::<()>().await;
    Ok(text)
}

fn spare(text: String, runs: &u32) -> String {
    format!("{text} after {runs} attempts")
}

fn main() {
    let mut runs = 0;
    let mut call = std::pin::pin!(hanging("the fallback".to_owned(), &mut runs));
    let answer = loop {
        match call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(answer) => break answer,
            Poll::Pending => std::thread::yield_now(),
        }
    };
    assert_eq!(answer.as_deref(), Ok("the fallback after 3 attempts"));
    assert_eq!(CRATE_NAME::registry().commands().len(), 1);
    let chaos = CRATE_NAME::Settings::new().chaos(CRATE_NAME::Chaos::new().error_percent(50));
    let refusal = CRATE_NAME::registry().commands()[0].configure(chaos).unwrap_err();
    assert!(refusal.to_string().contains("built without breaker's feature `chaos`"));
    println!("installed and working");
}
