//! Shows what config files do to one command: `cargo run --example explain -- FILE...`.

use breaker::settings::Origin;
use breaker::{Command, Retry};

fn main() -> anyhow::Result<()> {
    let command = Command::builder("users", "fetch_user").retry(Retry::new()).build()?;
    let files: Vec<_> = std::env::args_os().skip(1).collect();
    anyhow::ensure!(!files.is_empty(), "name a config file, such as one from tests/config/samples");
    for file in files {
        breaker::config::load(file)?
            .warnings()
            .iter()
            .for_each(|warning| eprintln!("warning: {warning}"));
    }

    let pools = breaker::registry().pools();
    let pools = pools.iter().map(|pool| (format!("pool {}", pool.name()), pool.settings()));
    for (owner, settings) in
        [("users/fetch_user".to_owned(), command.settings())].into_iter().chain(pools)
    {
        println!("{owner}");
        settings
            .iter()
            .filter(|each| each.origin != Origin::BuiltIn)
            .for_each(|each| println!("  {each}"));
    }
    Ok(())
}
