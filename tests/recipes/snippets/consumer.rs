use breaker::Failure;

struct Message {
    id: u64,
}

#[breaker::circuit_breaker(timeout_ms = 10_000, retry(state_key = message.id, max_attempts = 5), fallback = park)]
async fn handle(client: &reqwest::Client, message: &Message) -> anyhow::Result<()> {
    client.put(format!("http://mail.internal/{}", message.id)).send().await?.error_for_status()?;
    Ok(())
}

async fn park(_: &reqwest::Client, message: &Message, cause: Failure<anyhow::Error>) -> anyhow::Result<()> {
    let error = cause.into_error();
    match error.downcast_ref().and_then(reqwest::Error::status) {
        Some(reqwest::StatusCode::BAD_REQUEST) => eprintln!("{} goes to the dead-letter queue", message.id),
        _ => return Err(error), // A timeout, a broken connection or a 5xx is not the message's fault.
    }
    Ok(())
}

/// True to acknowledge the message, and false to have it delivered again.
async fn consume(client: &reqwest::Client, message: &Message) -> bool {
    let Err(error) = handle(client, message).await else { return true };
    if let Some(wait) = breaker::Error::find(&error).and_then(|refusal| refusal.retry_after()) {
        tokio::time::sleep(wait).await; // Do not spin while the circuit is open.
    }
    false
}
