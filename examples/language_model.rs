//! A batch of prompts for an API with quotas of requests and of tokens a minute, which another program shares.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::Context;
use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use breaker::{Outcome, circuit_breaker};
use futures_util::future::join_all;

const REQUESTS_A_MINUTE: f64 = 1200.0;
const TOKENS_A_MINUTE: f64 = 240_000.0;
const LONGEST_ANSWER: usize = 300;
const PROMPTS: usize = 100;

struct Api {
    client: reqwest::Client,
    url: String,
}

struct Answer {
    text: String,
    tokens_used: u32,
}

fn by_usage(result: &anyhow::Result<Answer>) -> Outcome {
    match result {
        Ok(answer) => Outcome::healthy().cost(answer.tokens_used),
        Err(_) => Outcome::excused(), // `send` has judged the server.
    }
}

fn obey_429(result: &anyhow::Result<reqwest::Response>) -> Outcome {
    breaker::http::idempotent(result).hold_back_all_callers()
}

/// A command has one rate, so each quota has a command.
impl Api {
    // It pays for the longest answer, and gets back what was not used. It has no timeout, so that `send` may wait.
    #[circuit_breaker(
        rate_per_sec = TOKENS_A_MINUTE / 60.0,
        cost = tokens_in(prompt) + LONGEST_ANSWER,
        classify = by_usage,
        wait_ms = 3_600_000,
        timeout_ms = off,
    )]
    async fn complete(&self, prompt: &str) -> anyhow::Result<Answer> {
        let response = self.send(prompt).await?.error_for_status()?;
        let used = response.headers().get("tokens-used").context("the answer has no usage")?;
        Ok(Answer { tokens_used: used.to_str()?.parse()?, text: response.text().await? })
    }

    #[circuit_breaker(
        rate_per_sec = REQUESTS_A_MINUTE / 60.0,
        classify = obey_429,
        wait_ms = 3_600_000,
        timeout_ms = 60_000,
        retry(max_attempts = 10),
    )]
    async fn send(&self, prompt: &str) -> anyhow::Result<reqwest::Response> {
        Ok(self.client.post(&self.url).body(prompt.to_owned()).send().await?)
    }
}

fn tokens_in(text: &str) -> usize {
    text.len().div_ceil(4)
}

/// What is left of each quota. The server saves up two seconds' worth.
struct Quotas {
    left: [f64; 2],
    at: Instant,
    served: u32,
    refused: u32,
}

async fn answer(State(quotas): State<Arc<Mutex<Quotas>>>, prompt: String) -> Response {
    let text = "word".repeat(fastrand::usize(..=LONGEST_ANSWER));
    let (mut quotas, tokens) = (quotas.lock().unwrap(), tokens_in(&prompt) + tokens_in(&text));
    let idle = std::mem::replace(&mut quotas.at, Instant::now()).elapsed().as_secs_f64();
    for (left, a_minute) in quotas.left.iter_mut().zip([REQUESTS_A_MINUTE, TOKENS_A_MINUTE]) {
        *left = (*left + idle * a_minute / 60.0).min(a_minute / 30.0);
    }
    if quotas.left[0] < 1.0 || quotas.left[1] < tokens as f64 {
        quotas.refused += 1;
        return (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "1")]).into_response();
    }
    quotas.served += 1;
    quotas.left = match quotas.served {
        40 => [0.0, -TOKENS_A_MINUTE / 60.0], // The other program has used it all.
        _ => [quotas.left[0] - 1.0, quotas.left[1] - tokens as f64],
    };
    ([("tokens-used", tokens.to_string())], text).into_response()
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let (listener, began) = (tokio::net::TcpListener::bind("127.0.0.1:0").await?, Instant::now());
    let url = format!("http://{}", listener.local_addr()?);
    let quotas =
        Arc::new(Mutex::new(Quotas { left: [f64::MAX; 2], at: began, served: 0, refused: 0 }));
    let router = Router::new().route("/", post(answer)).with_state(Arc::clone(&quotas));
    tokio::spawn(async { axum::serve(listener, router).await });

    let api = Api { client: reqwest::Client::builder().no_proxy().build()?, url };
    let prompts: Vec<_> = (0..PROMPTS).map(|number| "why?".repeat(10 + number * 2)).collect();
    let answers = join_all(prompts.iter().map(|prompt| api.complete(prompt))).await;
    let answers: Vec<_> = answers.into_iter().collect::<anyhow::Result<_>>()?;

    let written: usize = answers.iter().map(|answer| tokens_in(&answer.text)).sum();
    println!(
        "{} of {PROMPTS} prompts were answered in {:.1?}, with {written} tokens.",
        answers.len(),
        began.elapsed()
    );
    println!("The server answered 429 to {} requests.", quotas.lock().unwrap().refused);
    Ok(())
}

#[test]
fn it_loses_no_prompt() -> anyhow::Result<()> {
    main()
}
