use tonic::{Request, Status, transport::Channel};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient}; // Any generated client works alike.

#[breaker::circuit_breaker(classify = breaker::http::grpc_idempotent, timeout_ms = 300, retry(delay_ms = 50))]
async fn status_of(channel: &Channel, service: &str) -> Result<i32, Status> {
    let mut request = Request::new(HealthCheckRequest { service: service.to_owned() });
    if let Some(left) = breaker::attempt().and_then(|attempt| attempt.time_left()) {
        request.set_timeout(left);
    }
    Ok(HealthClient::new(channel.clone()).check(request).await?.into_inner().status)
}
