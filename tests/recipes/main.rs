//! The rules of `breaker::db`, and the manual's recipes, against real databases.
#![cfg(unix)]

mod codes;
mod databases;
mod server;
mod sql;
mod web;

#[test]
fn the_files_that_run_here_are_all_of_the_pages_snippets() {
    let page = std::fs::read_to_string("../docs/recipes.md").unwrap();
    let mut shown: Vec<_> =
        page.split("```").filter_map(|block| block.strip_prefix("rust\n")).collect();
    let files = std::fs::read_dir("recipes/snippets").unwrap();
    let mut run: Vec<_> =
        files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    shown.sort_unstable();
    run.sort_unstable();
    assert_eq!(shown, run);
}
