//! Declares the lists of annotated functions, under names that no other copy of this crate has.
//!
//! A list's name is that of its linker section, and linkme panics if two lists share one.

use std::path::Path;
use std::{env, fs, io};

const LISTS: [(&str, &str); 2] = [
    ("COMMAND_SITES", "Every `#[circuit_breaker]` and `#[retry]` function of the program."),
    ("COLLAPSER_SITES", "Every `#[collapse]` function of the program."),
];

fn main() -> io::Result<()> {
    let out = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    let out = Path::new(&out);
    // Cargo names this folder by a hash that tells even two sources of one version apart.
    let folder = out.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy();
    let copy: String = format!("{}_{folder}", env!("CARGO_PKG_VERSION"))
        .chars()
        .map(|each| if each.is_ascii_alphanumeric() { each.to_ascii_uppercase() } else { '_' })
        .collect();

    let declare = |(list, doc): (&str, &str)| {
        format!(
            "/// {doc}\n#[linkme::distributed_slice]\npub static {list}_{copy}: [Site];\n\
             pub use {list}_{copy} as {list};\n"
        )
    };
    println!("cargo::rerun-if-changed=build.rs");
    fs::write(out.join("lists.rs"), LISTS.map(declare).concat())
}
