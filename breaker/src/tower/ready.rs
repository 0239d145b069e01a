//! One attempt on a clone of a service.

use std::future::poll_fn;

use tower::Service;

pub(crate) async fn call_when_ready<S: Service<Request>, Request, E>(
    mut service: S,
    request: Request,
    convert: fn(S::Error) -> E,
) -> Result<S::Response, E> {
    poll_fn(|cx| service.poll_ready(cx)).await.map_err(convert)?;
    service.call(request).await.map_err(convert)
}
