//! The manual's pages hang together.

use std::fs::{read_dir, read_to_string};
use std::path::{Path, PathBuf};

fn pages() -> Vec<PathBuf> {
    let docs = read_dir("../docs").unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

#[test]
fn the_guides_snippets_are_its_example() {
    let guide = read_to_string("../docs/guide.md").unwrap();
    let blocks =
        |language| guide.split("```").filter_map(move |block| block.strip_prefix(language));
    let example = read_to_string("../examples/guide/main.rs").unwrap();
    assert_eq!(blocks("rust").collect::<String>(), example.split_once('\n').unwrap().1);
    assert_eq!(
        blocks("toml\n").next().unwrap(),
        read_to_string("../examples/guide/breaker.toml").unwrap()
    );
}

#[test]
fn every_page_is_listed_and_compiled() {
    let [readme, compiled] =
        ["../README.md", "support/lib.rs"].map(|file| read_to_string(file).unwrap());
    for page in pages() {
        let name = page.file_name().unwrap().to_str().unwrap();
        assert!(readme.contains(&format!("(docs/{name})")) && compiled.contains(name), "{name}");
    }
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| -> String {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|c| c.is_alphanumeric() || " _-".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    for page in
        pages().into_iter().chain(["../README.md", "../breaker/attributes.md"].map(PathBuf::from))
    {
        let text = read_to_string(&page).unwrap();
        let prose: String = text.split("```").step_by(2).collect();
        for link in prose.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let has_heading = |target: &Path| {
                read_to_string(target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading(&target)),
                "{page:?}: {link}"
            );
        }
    }
}
