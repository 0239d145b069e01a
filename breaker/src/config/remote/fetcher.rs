//! Follows redirects itself, because reqwest would pass the program's own headers on to another origin.

use reqwest::header::{ETAG, HeaderMap, HeaderValue, IF_NONE_MATCH, LOCATION};
use reqwest::{Client, Response, Url};

use crate::base::text::with_causes;
use crate::config::outcome::Problem;

const MOST_REDIRECTS: usize = 10;

pub(super) struct Fetcher {
    pub(super) client: Client,
    pub(super) headers: HeaderMap,
}

/// A tag says nothing of another URL's file, to which a redirect may lead next time.
#[derive(Clone)]
pub(super) struct Etag {
    of: Url,
    pub(super) value: HeaderValue,
}

pub(super) fn failed(error: reqwest::Error) -> Problem {
    Problem::new(format!("it cannot be fetched: {}", with_causes(&error.without_url())))
}

impl Fetcher {
    pub(super) async fn get(
        &self,
        first: &Url,
        etag: Option<&Etag>,
    ) -> Result<(Response, Option<Etag>), Problem> {
        let (mut url, mut has_left) = (first.clone(), false);
        for _ in 0..=MOST_REDIRECTS {
            has_left |= url.origin() != first.origin();
            let mut headers = HeaderMap::new();
            if !has_left {
                let _ = (url.set_username(first.username()), url.set_password(first.password()));
                headers.extend(self.headers.clone());
            }
            headers.extend(
                etag.filter(|etag| etag.of == url).map(|etag| (IF_NONE_MATCH, etag.value.clone())),
            );
            let response =
                self.client.get(url.clone()).headers(headers).send().await.map_err(failed)?;
            let location =
                response.headers().get(LOCATION).and_then(|to| url.join(to.to_str().ok()?).ok());
            match location.filter(|_| matches!(response.status().as_u16(), 301..=303 | 307 | 308)) {
                Some(next) => url = next,
                None => {
                    let etag = response
                        .headers()
                        .get(ETAG)
                        .map(|value| Etag { of: url, value: value.clone() });
                    return Ok((response, etag));
                }
            }
        }
        Err(Problem::new(format!("it redirects more than {MOST_REDIRECTS} times")))
    }
}
