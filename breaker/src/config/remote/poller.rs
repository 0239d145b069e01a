//! The task that fetches and applies remote settings.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use reqwest::header::CONTENT_ENCODING;
use reqwest::{StatusCode, Url};
use tokio::sync::oneshot;

use super::fetcher::{Etag, Fetcher, failed};
use super::source_id;
use crate::base::name::Parts;
use crate::base::runtime;
use crate::config::decode::{decode, refuse_blank};
use crate::config::format::{self, Draft};
use crate::config::outcome::Problem;
use crate::config::syntax::Syntax;
use crate::config::watch::Watcher;
use crate::config::{MOST_BYTES, install};
use crate::registry::Registry;
use crate::settings::{Kind, Section};

const REQUESTS_AT_ONCE: usize = 8;
const WHILE_STARTING: Duration = Duration::from_secs(1);

/// The last good response of a URL.
#[derive(Clone, Default)]
struct Page {
    etag: Option<Etag>,
    /// `None` if a command's own file is not found.
    body: Option<Vec<u8>>,
}

/// Without the tag's URL, which is new each time if a redirect signs it.
impl PartialEq for Page {
    fn eq(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|page| page.etag.as_ref().map(|etag| &etag.value));
        own == others && self.body == other.body
    }
}

pub(super) struct Poller {
    fetcher: Fetcher,
    watcher: Watcher,
    urls: Vec<Url>,
    pattern: Option<String>,
    good: HashMap<Url, Page>,
}

impl Poller {
    pub(super) fn new(
        fetcher: Fetcher,
        watcher: Watcher,
        urls: Vec<Url>,
        pattern: Option<String>,
    ) -> Self {
        Self { fetcher, watcher, urls, pattern, good: HashMap::new() }
    }

    pub(super) async fn run(mut self, interval: Duration, loaded: oneshot::Sender<()>) {
        let mut loaded = Some(loaded);
        while let Some(registry) = self.watcher.registry() {
            let mut all_good = true;
            for url in self.urls.clone() {
                all_good &= match self.pattern.clone() {
                    Some(pattern) => self.poll_each_command(&registry, &url, &pattern).await,
                    None => self.poll_whole(&registry, &url).await,
                };
            }
            drop(registry);
            loaded.take_if(|loaded| all_good || loaded.is_closed());
            tokio::time::sleep(if loaded.is_some() {
                interval.min(WHILE_STARTING)
            } else {
                interval
            })
            .await;
        }
    }

    /// The page if it has changed.
    async fn fetch(&self, url: &Url) -> Result<Option<Page>, Problem> {
        let known = self.good.get(url);
        let (mut response, etag) =
            self.fetcher.get(url, known.and_then(|page| page.etag.as_ref())).await?;
        let encoding = response.headers().get(CONTENT_ENCODING).and_then(|name| name.to_str().ok());
        let compression =
            ["gzip", "deflate", "br", "zstd"].into_iter().find(|name| encoding == Some(name));
        let page = match response.status() {
            StatusCode::NOT_MODIFIED if known.is_some() => return Ok(None),
            StatusCode::NOT_FOUND if self.pattern.is_some() => Page::default(),
            StatusCode::OK if let Some(name) = compression => {
                return Err(Problem::new(format!(
                    "the answer is compressed with {name}, which was not asked for and is not read"
                )));
            }
            StatusCode::OK => {
                let mut body = Vec::new();
                while let Some(chunk) = response.chunk().await.map_err(failed)? {
                    body.extend_from_slice(&chunk);
                    if body.len() > MOST_BYTES {
                        return Err(Problem::too_large());
                    }
                }
                refuse_blank(&body)?;
                Page { etag, body: Some(body) }
            }
            status => return Err(Problem::new(format!("the server answered {status}"))),
        };
        Ok(Some(page).filter(|page| known != Some(page)))
    }

    async fn poll_whole(&mut self, registry: &Registry, url: &Url) -> bool {
        let id = source_id(url);
        let outcome = match self.fetch(url).await {
            Ok(None) => {
                self.watcher.clear_error(&id);
                return true;
            }
            Ok(Some(page)) => {
                let (registry, id) = (registry.clone(), id.clone());
                let held_rules = std::sync::Arc::clone(&self.watcher.held_rules);
                let apply = move || {
                    let draft = install::read(
                        page.body.as_deref().unwrap_or_default(),
                        None,
                        &id,
                        &registry,
                    )?;
                    let draft = held_rules.admit(&id, draft)?;
                    Ok((install::install(&registry, &id, draft), page))
                };
                // A large source takes too long for a thread of the runtime.
                runtime::unblock(apply).await.unwrap_or_else(|error| Err(Problem::new(error)))
            }
            Err(problem) => Err(problem),
        };
        let outcome = outcome.map(|(report, page)| {
            self.good.insert(url.clone(), page);
            report
        });
        let good = outcome.is_ok();
        self.watcher.record(&id, outcome.map_err(|problem| problem.in_source(&id.name)));
        good
    }

    /// Each file is applied whole or not at all, and one that fails holds up no other.
    async fn poll_each_command(&mut self, registry: &Registry, base: &Url, pattern: &str) -> bool {
        let mut files =
            vec![(Section::Default(Kind::Command), file_url(base, "Default.json", "", ""))];
        files.extend(registry.commands().iter().map(|command| {
            let section = Section::Exact(Kind::Command, Parts::clone(&command.state.name));
            (section, file_url(base, pattern, command.group(), command.name()))
        }));
        let this = &*self;
        let fetches: Vec<_> = files.iter().map(|(_, url)| this.fetch(url)).collect();
        let answers: Vec<_> = stream::iter(fetches).buffered(REQUESTS_AT_ONCE).collect().await;

        let (mut changed, mut first_error) = (false, None);
        for ((section, url), answer) in files.iter().zip(answers) {
            match answer.and_then(|changed| {
                changed.map(|page| read_page(&page, section, registry).map(|_| page)).transpose()
            }) {
                Ok(Some(page)) => {
                    changed |= self
                        .good
                        .insert(url.clone(), page.clone())
                        .is_none_or(|old| old.body != page.body)
                }
                Ok(None) => {}
                Err(problem) => {
                    first_error = first_error.or(Some(problem.in_source(&source_id(url).name)));
                }
            }
        }
        let id = source_id(base);
        if changed {
            let mut whole = Draft::default();
            for (section, url) in &files {
                if let Some(Ok(draft)) =
                    self.good.get(url).map(|page| read_page(page, section, registry))
                {
                    whole.document.sections.extend(draft.document.sections);
                    whole
                        .value_lines
                        .extend(draft.value_lines.into_keys().map(|value| (value, None)));
                    let in_file = |warning: Problem| Problem::new(warning.in_source(url.path()));
                    whole.warnings.extend(draft.warnings.into_iter().map(in_file));
                }
            }
            self.watcher.record(&id, Ok(install::install(registry, &id, whole)));
        }
        let good = first_error.is_none();
        match first_error {
            Some(error) => self.watcher.record(&id, Err(error)),
            None => self.watcher.clear_error(&id),
        }
        good
    }
}

fn read_page(page: &Page, section: &Section, registry: &Registry) -> Result<Draft, Problem> {
    let Some(body) = &page.body else { return Ok(Draft::default()) };
    let text = decode(body)?.text;
    if matches!(text.trim(), "null" | "[]") {
        return Err(Problem::new("it holds none of Hystrix.Dotnet's options"));
    }
    format::read_dotnet_options(&Syntax::Json.read(&text)?.concat(), section, registry)
}

/// A name stays one segment of the path, whatever it holds.
fn file_url(base: &Url, pattern: &str, group: &str, command: &str) -> Url {
    let fill = |segment: &str| {
        segment
            .split("{0}")
            .map(|part| part.replace("{1}", command))
            .collect::<Vec<_>>()
            .join(group)
    };
    let mut url = base.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty()
            .extend(pattern.split('/').filter(|segment| !segment.is_empty()).map(fill));
    }
    url
}
