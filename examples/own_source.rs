//! Polls a table of settings, as a service might from its database.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Context;
use breaker::circuit_breaker;
use breaker::config::Source;
use tokio::time::sleep;

#[circuit_breaker(group = "reports", timeout_ms = 50)]
async fn build_report() -> anyhow::Result<&'static str> {
    sleep(Duration::from_millis(100)).await;
    Ok("the report")
}

/// Stands in for a table with a key column and a value column.
#[derive(Clone, Default)]
struct Table(Arc<Mutex<BTreeMap<&'static str, &'static str>>>);

impl Table {
    fn update(&self, key: &'static str, value: &'static str) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(key, value);
    }

    async fn select_all(&self) -> BTreeMap<&'static str, &'static str> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

async fn poll(table: Table) {
    let (source, mut last) = (Source::new("settings table"), BTreeMap::new());
    loop {
        let rows = table.select_all().await;
        if rows != last
            && let Err(error) = source.apply_values(&rows)
        {
            println!("  refused: {error}");
        }
        last = rows;
        sleep(Duration::from_millis(20)).await;
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let table = Table::default();
    tokio::spawn(poll(table.clone()));
    let command = breaker::registry().get("reports", "build_report").context("not listed")?;

    for value in ["60ms", "2s", "soon"] {
        println!("An operator sets the timeout to {value}.");
        table.update("groups.reports.timeout_ms", value);
        sleep(Duration::from_millis(100)).await;
        println!(
            "  {}\n  {:?}",
            command.settings()["timeout_ms"],
            build_report().await.map_err(|e| e.to_string())
        );
    }
    Ok(())
}
