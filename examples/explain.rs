//! Prints config files of any format as our own TOML: `cargo run --example explain --features config -- FILE...`.

fn main() -> anyhow::Result<()> {
    let files: Vec<_> = std::env::args_os().skip(1).collect();
    anyhow::ensure!(
        !files.is_empty(),
        "name a config file, such as one from tests/configuration/samples"
    );
    for file in files {
        print!("{}", breaker::config::convert(file)?);
    }
    Ok(())
}
