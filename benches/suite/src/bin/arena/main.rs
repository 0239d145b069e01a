//! Plays each scene of load behind each protection, on the real clock, which the peers read.

mod chart;
mod entrants;
#[allow(dead_code)]
#[path = "../../../../../tests/support/scenes.rs"]
mod scenes;

use std::path::Path;

use tokio::task::{LocalSet, spawn_local};

use self::entrants::{ENTRANTS, Entrant};
use self::scenes::{Scene, Score};

const SEED: u64 = 0;
/// Few enough that two cores keep up with all entrants' traffic.
const SCENES_AT_ONCE: usize = 3;

async fn play(scene: Scene, (_, protect): Entrant) -> Score {
    let replicas: Vec<_> = (0..scene.replicas).map(|_| protect()).collect();
    scene.play(SEED, |replica, request| replicas[replica](request)).await
}

/// For each scene, each entrant's score.
async fn play_all(scenes: &[Scene]) -> anyhow::Result<Vec<Vec<Score>>> {
    let mut scores = Vec::new();
    for scenes in scenes.chunks(SCENES_AT_ONCE) {
        eprintln!("playing {}", names(scenes).join(", "));
        let start =
            |scene: &Scene| ENTRANTS.map(|entrant| spawn_local(play(scene.clone(), entrant)));
        for plays in scenes.iter().map(start).collect::<Vec<_>>() {
            let mut of_scene = Vec::new();
            for play in plays {
                of_scene.push(play.await?);
            }
            scores.push(of_scene);
        }
    }
    Ok(scores)
}

fn names(scenes: &[Scene]) -> Vec<&'static str> {
    scenes.iter().map(|scene| scene.name).collect()
}

fn cell(scene: &Scene, score: &Score) -> String {
    let (share, millis) = (score.share() * 100.0, |percentile| score.latency(percentile) * 1000.0);
    if score.answers() == 0.0 {
        "0%".to_owned()
    } else if scene.name == Scene::slow_tail().name {
        format!("{share:.0}% ({:.0})", millis(99.9))
    } else if names(&Scene::overloads()).contains(&scene.name) {
        format!("{share:.0}% ({:.0})", millis(50.0))
    } else {
        format!("{share:.0}%")
    }
}

fn main() -> anyhow::Result<()> {
    let (overloads, healthy) = (Scene::overloads(), Scene::healthy());
    let scenes = [&overloads[..], &healthy, &[Scene::outage(), Scene::slow_tail()]].concat();
    let scores = LocalSet::new().block_on(&breaker_bench_suite::runtime(2), play_all(&scenes))?;

    println!("Answers served, with the median latency in ms, or for the slow tail p99.9\n");
    println!(
        "| Protection | {} |\n|---|{}",
        names(&scenes).join(" | "),
        "--:|".repeat(scenes.len())
    );
    let (of_overloads, rest) = scores.split_at(overloads.len());
    let mut bars = Vec::new();
    for (index, (name, _)) in ENTRANTS.into_iter().enumerate() {
        let cells = scenes.iter().zip(&scores).map(|(scene, scores)| cell(scene, &scores[index]));
        println!("| {name} | {} |", cells.collect::<Vec<_>>().join(" | "));
        let best = |scores: &[Score]| scores.iter().map(Score::share).fold(0.0, f64::max);
        let overload = of_overloads.iter().map(|scores| scores[index].share());
        let healthy =
            rest[..healthy.len()].iter().map(|scores| scores[index].share() / best(scores));
        bars.push((name, [overload.fold(1.0, f64::min), healthy.fold(1.0, f64::min)]));
    }
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("arena.svg");
    std::fs::write(&path, chart::svg(&bars))?;
    println!("\nThe chart is in {}", path.display());
    Ok(())
}
