//! `fail/` holds one mistake a file. After a change, `TRYBUILD=overwrite` writes the messages anew.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Whether this is the compiler whose messages the `.stderr` files hold.
const SNAPSHOT_COMPILER: bool = rustversion::cfg!(stable(1.95));

fn files(extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir("fail").unwrap().map(|entry| entry.unwrap().path());
    all.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

#[test]
#[ignore = "only Rust 1.95 compares the messages, and CI must"]
fn this_compiler_compares_the_messages() {
    assert!(std::hint::black_box(SNAPSHOT_COMPILER), "use Rust 1.95");
}

#[test]
fn every_misuse_is_rejected() {
    if SNAPSHOT_COMPILER {
        return trybuild::TestCases::new().compile_fail("fail/*.rs");
    }
    // trybuild always compares. So it runs on copies, in a process where it may overwrite.
    let copies = Path::new(env!("CARGO_TARGET_TMPDIR")).join("fail");
    if std::env::var_os("BREAKER_UI_COPIES").is_some() {
        return trybuild::TestCases::new().compile_fail(copies.join("*.rs"));
    }
    // The test harness would hide what `eprintln!` prints.
    let note = "note: the messages are those of Rust 1.95, so this compiler checks only that each misuse fails";
    writeln!(std::io::stderr(), "{note}").unwrap();
    let _ = fs::remove_dir_all(&copies);
    fs::create_dir_all(&copies).unwrap();
    for case in files("rs") {
        fs::copy(&case, copies.join(case.file_name().unwrap())).unwrap();
    }
    let mut again = Command::new(std::env::current_exe().unwrap());
    again
        .arg("every_misuse_is_rejected")
        .env("BREAKER_UI_COPIES", "1")
        .env("TRYBUILD", "overwrite");
    assert!(again.status().unwrap().success());
}

#[test]
fn each_mistake_gives_one_error_in_the_users_terms() {
    assert_eq!(files("stderr").len(), files("rs").len());
    for snapshot in files("stderr") {
        let text = fs::read_to_string(&snapshot).unwrap();
        let headlines: Vec<_> = text
            .lines()
            .filter(|line| line.starts_with("error") || line.starts_with("warning"))
            .collect();
        assert!(headlines.len() == 1, "{snapshot:?}: {headlines:#?}");
        assert!(
            ["__private", "__breaker"].iter().all(|name| !text.to_lowercase().contains(name)),
            "{snapshot:?} shows a private name"
        );
        assert!(
            !text.contains("consider further restricting")
                && !text.contains("consider restricting"),
            "{snapshot:?} advises a bound of ours"
        );
        let location = text.lines().find(|line| line.trim_start().starts_with("-->")).unwrap();
        assert!(location.contains("--> fail/"), "{snapshot:?} points at {location}");
        assert!(
            !text.contains("$RUST"),
            "{snapshot:?} would differ where the library's source is installed"
        );
    }
}

#[test]
fn the_expansion_compiles_under_denied_lints() {
    trybuild::TestCases::new().pass("pass/*.rs");
}

#[test]
fn the_readme_shows_a_real_message() {
    let readme = fs::read_to_string("../README.md").unwrap();
    let shown = readme.split("```").find(|block| block.starts_with("text\nerror")).unwrap();
    let real = fs::read_to_string("fail/fallback-wrong-return.stderr").unwrap();
    assert!(shown.lines().skip(1).all(|line| real.lines().any(|real| real == line)), "{shown}");
}
