//! Follows redirects itself, because reqwest would pass the program's own headers on to another origin.

use reqwest::header::{HeaderMap, HeaderValue, IF_NONE_MATCH, LOCATION};
use reqwest::{Client, Response, Url};

use crate::base::text::with_causes;
use crate::config::outcome::Problem;

const MOST_REDIRECTS: usize = 10;

pub(super) struct Fetcher {
    pub(super) client: Client,
    pub(super) headers: HeaderMap,
}

pub(super) fn failed(error: reqwest::Error) -> Problem {
    Problem::new(format!("it cannot be fetched: {}", with_causes(&error.without_url())))
}

impl Fetcher {
    pub(super) async fn get(
        &self,
        first: &Url,
        etag: Option<&HeaderValue>,
    ) -> Result<Response, Problem> {
        let (mut url, mut has_left) = (first.clone(), false);
        for _ in 0..=MOST_REDIRECTS {
            has_left |= url.origin() != first.origin();
            let mut headers = HeaderMap::new();
            if !has_left {
                let _ = (url.set_username(first.username()), url.set_password(first.password()));
                headers.extend(self.headers.clone());
                headers.extend(etag.map(|etag| (IF_NONE_MATCH, etag.clone())));
            }
            let response =
                self.client.get(url.clone()).headers(headers).send().await.map_err(failed)?;
            let location =
                response.headers().get(LOCATION).and_then(|to| url.join(to.to_str().ok()?).ok());
            match location.filter(|_| matches!(response.status().as_u16(), 301..=303 | 307 | 308)) {
                Some(next) => url = next,
                None => return Ok(response),
            }
        }
        Err(Problem::new(format!("it redirects more than {MOST_REDIRECTS} times")))
    }
}
