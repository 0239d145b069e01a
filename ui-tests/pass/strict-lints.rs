//! The expansion raises nothing, even where the strictest lints are forbidden.

#![deny(warnings, missing_docs, missing_debug_implementations, unreachable_pub, unused, unused_results)]
#![deny(rust_2018_idioms, trivial_casts, trivial_numeric_casts, unused_qualifications, let_underscore_drop)]
#![forbid(unsafe_code, unused_variables, unused_mut, unreachable_patterns, dead_code)]

use breaker::{circuit_breaker, retry};

const PATIENCE: f64 = 50.0;

#[derive(Clone, Debug)]
struct Client;

struct Offline;

impl Offline {
    fn count(&self) -> u32 { 2 }
}

#[breaker::defaults(fallback_to = Offline)]
impl Client {
    #[circuit_breaker(default_fallback = u32::default, timeout_ms = PATIENCE, isolation = "thread", ignore = _)]
    #[retry(delay_ms = 0)]
    fn owned(self) -> Result<u32, String> { Ok(1) }

    #[circuit_breaker]
    fn count(&self) -> Result<u32, String> { Err(String::new()) }
}

#[circuit_breaker(cache, key = b, retry())]
fn pair((a, b): (u32, u32)) -> Result<u32, String> { Ok(a + b) }

fn main() {
    assert_eq!((Client.owned(), pair((1, 2)), Client.count()), (Ok(1), Ok(3), Ok(2)));
}
