//! `cargo bench` runs the usual benchmarks, and `cargo bench -- NAME...` the named ones.

use std::process::{Command, ExitCode};

/// Not among them are `fleet`, which needs `redis-server`, `instructions`, which needs valgrind, and
/// `arena`, which takes six minutes.
const USUAL: [&str; 4] = ["speed", "scale", "footprint", "build_cost"];

fn main() -> std::io::Result<ExitCode> {
    let mut names: Vec<_> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if names.is_empty() {
        names = USUAL.map(str::to_owned).into();
    }
    for name in names {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/suite"));
        cargo
            .args(["run", "--release", "--bin", &name])
            .args((name == "fleet").then_some("--features=fleet"));
        if !cargo.status()?.success() {
            return Ok(ExitCode::FAILURE);
        }
    }
    Ok(ExitCode::SUCCESS)
}
