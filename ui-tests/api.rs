//! Compares the public API with its listing. After a change, `API=overwrite` writes that anew.

use std::path::Path;
use std::process::Command;

const LISTING: &str = "../breaker/public-api.txt";

#[test]
#[ignore = "needs Rust 1.95, whose format of documentation the listing is made from"]
fn the_public_api_is_the_listed_one() {
    // Only rustdoc is allowed unstable options, so that no dependency is built again.
    let rustdoc = Path::new("../.ci/rustdoc-json").canonicalize().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["rustdoc", "--quiet", "-p", "breaker", "--all-features", "--"]);
    cargo.args(["-Z", "unstable-options", "--output-format", "json"]).env("RUSTDOC", rustdoc);
    assert!(cargo.status().unwrap().success());

    let json = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../doc/breaker.json");
    let builder = public_api::Builder::from_rustdoc_json(json);
    let api = builder.omit_blanket_impls(true).omit_auto_trait_impls(true).build().unwrap();
    let is_repeated = |line: &String| {
        line.starts_with("pub fn")
            && ["::clone(", "::fmt(", "::eq(", "::hash<"].iter().any(|it| line.contains(it))
    };
    let lines = api.items().map(|item| format!("{item}\n")).filter(|line| !is_repeated(line));
    let today: String = lines.collect();
    if std::env::var("API").is_ok_and(|it| it == "overwrite") {
        std::fs::write(LISTING, &today).unwrap();
    }
    let listed = std::fs::read_to_string(LISTING).unwrap();
    let only_in = |one: &str, other: &str| -> Vec<String> {
        one.lines().filter(|line| !other.lines().any(|it| it == *line)).map(str::to_owned).collect()
    };
    let (gone, new) = (only_in(&listed, &today), only_in(&today, &listed));
    assert!(gone.is_empty() && new.is_empty(), "gone: {gone:#?}\nnew: {new:#?}");
}
