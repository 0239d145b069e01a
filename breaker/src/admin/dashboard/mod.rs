//! The dashboard, as one response, so that it works under any prefix and behind any proxy.

use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use axum::response::{Html, IntoResponse};
use serde_json::{Value, json};

use crate::metrics::{Counter, OnPage};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = concat!(
    include_str!("support.js"),
    include_str!("outcome.js"),
    include_str!("connection.js"),
    include_str!("condition.js"),
    include_str!("charts.js"),
    include_str!("cards.js"),
    include_str!("map.js"),
    include_str!("timeline.js"),
    include_str!("detail.js"),
    include_str!("keys.js"),
    include_str!("replicas.js"),
    include_str!("settings.js"),
    include_str!("watch.js"),
    include_str!("overrides.js"),
    include_str!("main.js")
);

/// The counters that a command's panel shows.
fn counters() -> Value {
    let shown =
        Counter::NAMES.iter().zip(Counter::ON_PAGE).filter_map(|(name, on_page)| match on_page {
            OnPage::Always(label) => Some(json!({ "name": name, "label": label, "always": true })),
            OnPage::IfAny(label) => Some(json!({ "name": name, "label": label })),
            OnPage::Never => None,
        });
    shown.collect()
}

pub(super) async fn page() -> impl IntoResponse {
    let nonce = format!("{:032x}", fastrand::u128(..));
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    );
    let page = PAGE
        .replace("<!-- style -->", &format!("<style nonce=\"{nonce}\">\n{STYLE}</style>"))
        .replace(
            "<!-- script -->",
            &format!("<script type=\"module\" nonce=\"{nonce}\">\nconst COUNTERS = {};\n{SCRIPT}</script>", counters()),
        );
    ([(CONTENT_SECURITY_POLICY, policy), (CACHE_CONTROL, "no-store".to_owned())], Html(page))
}
