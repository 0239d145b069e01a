//! What 200 annotated functions add to `cargo check` and to the binary, beside `#[instrument]`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use breaker_bench_suite::{Round, interleaved};

const FUNCTIONS: usize = 200;
const BREAKER: &str =
    "#[breaker::circuit_breaker(fallback = spare, timeout_ms = 250, retry(max_attempts = 3))]";

/// A name, an attribute, and whether each function has a result type of its own.
type Variant = (&'static str, &'static str, bool);

const VARIANTS: [Variant; 4] = [
    ("plain", "", false),
    ("instrument", "#[tracing::instrument]", false),
    ("breaker", BREAKER, false),
    ("own_types", BREAKER, true),
];

/// The most that the binary of the last variant may take. It shows what the runtime's generic code costs.
const MOST_KIB: u64 = 2500;

fn source((_, attribute, has_own_types): Variant) -> String {
    let function = |n| {
        let (declared, value, wrap) = match has_own_types {
            true => (
                format!("#[derive(Default)] struct V{n}(usize);"),
                format!("V{n}"),
                format!("V{n}"),
            ),
            false => (String::new(), "usize".to_owned(), String::new()),
        };
        format!(
            "{declared}\n{attribute}\nasync fn call_{n}(name: &str, id: u64) -> Result<{value}, std::io::Error> {{
                tokio::task::yield_now().await;
                Ok({wrap}(std::fs::read(name)?.len() + id as usize + {n}))
            }}\n"
        )
    };
    let call = |n| match has_own_types {
        true => format!("run(&runtime, Box::pin(async {{ Ok(call_{n}(\"a\", 1).await?.0) }}));\n"),
        false => format!("run(&runtime, Box::pin(call_{n}(\"a\", 1)));\n"),
    };
    format!(
        "#![allow(dead_code, unused_parens)]
        {}
        fn spare<T: Default>(_: &str, _: u64) -> T {{ T::default() }}
        type Call = std::pin::Pin<Box<dyn Future<Output = std::io::Result<usize>>>>;
        #[inline(never)]
        fn run(runtime: &tokio::runtime::Runtime, call: Call) {{ println!(\"{{:?}}\", runtime.block_on(call)); }}
        fn main() {{
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            {}
        }}",
        (0..FUNCTIONS).map(function).collect::<String>(),
        (0..FUNCTIONS).map(call).collect::<String>(),
    )
}

fn cargo(project: &Path, arguments: &[&str]) {
    let mut cargo = Command::new(env!("CARGO"));
    // The binary is looked for in the project's own folder.
    cargo.env("CARGO_TARGET_DIR", "target");
    let status = cargo
        .args(arguments)
        .arg("--quiet")
        .env("CARGO_INCREMENTAL", "0")
        .current_dir(project)
        .status();
    assert!(status.expect("cargo").success());
}

fn main() -> anyhow::Result<()> {
    let suite = PathBuf::from(env!("CARGO_MANIFEST_DIR"));
    let project = &suite.join("target/build_cost");
    fs::create_dir_all(project.join("src/bin"))?;
    let manifest = format!(
        "[workspace]\n[package]\nname = \"cost\"\nedition = \"2024\"\n[profile.release]\nstrip = true\n\
         [dependencies]\nbreaker.path = {:?}\ntracing = \"0.1\"\ntokio = {{ version = \"1\", features = [\"rt\", \"time\"] }}\n",
        suite.join("../../breaker"),
    );
    fs::write(project.join("Cargo.toml"), manifest)?;

    let check = |variant: Variant| -> Round<'_> {
        let name = variant.0;
        let round = move |_| {
            fs::write(project.join(format!("src/bin/{name}.rs")), source(variant))
                .expect("a source file");
            let began = Instant::now();
            cargo(project, &["check", "--bin", name]);
            began.elapsed().as_secs_f64()
        };
        round(0);
        Box::new(round)
    };
    let seconds = interleaved(&mut VARIANTS.map(check), 7, 0);
    cargo(project, &["build", "--release", "--bins"]);

    println!(
        "{FUNCTIONS} functions\n\n| attribute | cargo check, s | stripped release binary, KiB |\n|---|--:|--:|"
    );
    let mut kib = 0;
    for ((name, ..), seconds) in VARIANTS.iter().zip(&seconds) {
        let binary = project
            .join("target/release")
            .join(name)
            .with_extension(std::env::consts::EXE_EXTENSION);
        kib = fs::metadata(binary)?.len() / 1024;
        println!("| {name} | {seconds:.2} | {kib} |");
    }
    println!(
        "\nAdded check time, breaker / instrument: {:.2}",
        (seconds[2] - seconds[0]) / (seconds[1] - seconds[0])
    );
    anyhow::ensure!(kib <= MOST_KIB || !cfg!(target_arch = "x86_64"), "over {MOST_KIB} KiB");
    Ok(())
}
