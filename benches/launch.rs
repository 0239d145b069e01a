//! `cargo bench` runs the usual benchmarks, and `cargo bench -- NAME...` the named ones.

use std::process::{Command, ExitCode};

/// Not among them are `fleet`, which needs `redis-server`, `instructions`, which needs valgrind,
/// `real`, which needs PostgreSQL and nginx, `arena`, which takes six minutes, and `server`, which takes three.
const USUAL: [&str; 4] = ["speed", "scale", "footprint", "build_cost"];

/// Each has a feature of its name, so that the others do not build its dependencies.
const WITH_FEATURE: [&str; 3] = ["fleet", "real", "server"];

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
            .args(WITH_FEATURE.contains(&&*name).then(|| format!("--features={name}")));
        if !cargo.status()?.success() {
            return Ok(ExitCode::FAILURE);
        }
    }
    Ok(ExitCode::SUCCESS)
}
