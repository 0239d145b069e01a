//! The table of settings has each one, with its default.

use std::collections::BTreeMap;

use breaker::{circuit_breaker, collapse, registry};

#[circuit_breaker(key = id, cache, stale(for_ms = 60_000), retry, hedge, fallback_max_concurrent = off, default_fallback = || 0)]
async fn has_most(id: u8) -> Result<u8, String> {
    Ok(id)
}

#[circuit_breaker(retry(state_key = id), isolation = "thread")]
async fn has_the_rest(id: u8) -> Result<u8, String> {
    Ok(id)
}

#[collapse(batch = all)]
async fn one(id: u8) -> Result<u8, String>;

async fn all(_: Vec<u8>) -> Result<std::collections::HashMap<u8, u8>, String> {
    Ok(Default::default())
}

#[tokio::test]
async fn the_table_has_every_setting_and_its_default() {
    let _ = (has_most(1).await, has_the_rest(1).await, one(1).await);
    let page = std::fs::read_to_string("../docs/settings.md").unwrap();
    let rows = page.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` | "));
    let listed: BTreeMap<_, _> =
        rows.map(|(name, rest)| (name, rest.split([' ', ',', ';']).next().unwrap())).collect();

    let mut all = Vec::new();
    all.extend(registry().pools().iter().map(|it| it.settings()));
    all.extend(registry().collapsers().iter().map(|it| it.settings()));
    all.extend(registry().commands().iter().map(|it| it.settings()));
    let mut real: BTreeMap<_, _> =
        all.iter().flat_map(|it| it.iter()).map(|it| (it.name, it.value.to_string())).collect();
    // These depend on the command, so the table has words for them.
    real.extend(
        [("pool", "the"), ("burst", "one"), ("key_burst", "one")]
            .map(|(name, word)| (name, word.to_owned())),
    );
    assert_eq!(
        real.iter().map(|(name, value)| (*name, &**value)).collect::<BTreeMap<_, _>>(),
        listed
    );

    let table = std::fs::read_to_string("../breaker-macros/src/settings/mod.rs").unwrap();
    assert_eq!(table.split_once("\nsettings! {").unwrap().1.matches(") => ").count(), listed.len());
}
