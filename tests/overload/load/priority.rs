//! Critical calls in a flood of others, under `auto`.

use std::sync::{Arc, Mutex};

use breaker::{Priority, with_priority};
use fastrand::Rng;
use support::scenes::{Phase, STEADY, Service};
use tokio::time::Instant;

use crate::*;

#[derive(Clone, Copy, Debug)]
enum Layout {
    Replicas(usize),
    /// One command, with a key for each priority.
    Keys,
    /// A command for each priority.
    Commands,
}

#[derive(Debug)]
struct Served {
    /// Of the critical calls, and of what the backend could answer.
    critical: f64,
    capacity: f64,
}

/// After half a minute of `before`, calls come at `times` the capacity. The critical ones are always half of it.
fn flood(before: Phase, times: f64, layout: Layout, others: Priority, seed: u64) -> Served {
    let capacity = before.workers.unwrap() as f64 / before.service.mean();
    let (before, after) =
        (Phase { rate: 0.7 * capacity, ..before }, Phase { rate: times * capacity, ..before });
    let replicas = if let Layout::Replicas(count) = layout { count } else { 1 };
    let scene = Scene { replicas, ..Scene::new("flood", before, after) };

    let _isolation = isolate();
    let command =
        |replica: usize| auto(Command::builder("load", replica.to_string())).build().unwrap();
    let commands: Vec<_> = (0..replicas.max(2)).map(command).collect();
    let (rng, critical) = (Mutex::new(Rng::with_seed(!seed)), Arc::new(Mutex::new([0.0, 0.0])));
    let score = paused_runtime().block_on(async {
        let onset = Instant::now() + support::ms(30_000);
        let protect = |replica: usize, request: support::scenes::Request| {
            let is_scored = Instant::now() >= onset;
            let rate = if is_scored { after.rate } else { before.rate };
            let is_critical = rng.lock().unwrap().f64() < capacity / 2.0 / rate;
            let index = if let Layout::Commands = layout { is_critical.into() } else { replica };
            let (command, critical) = (commands[index].clone(), critical.clone());
            with_priority(if is_critical { Priority::Critical } else { others }, async move {
                let call = command.call(|| request.send());
                let call = if let Layout::Keys = layout { call.key(is_critical) } else { call };
                let is_answered = call.run().await.is_ok();
                critical.lock().unwrap()[usize::from(is_answered)] +=
                    f64::from(is_scored && is_critical);
                is_answered
            })
        };
        scene.play(seed, protect).await
    });
    let [lost, answered] = *critical.lock().unwrap();
    Served { critical: answered / (answered + lost), capacity: score.share() }
}

/// With `SEEDS` it also plays other backends and seeds, and prints the lowest figures.
fn serves(layout: Layout, others: Priority, least: f64) {
    let backends = [
        (4, Service::LogNormal(0.05)),
        (8, Service::Exponential(0.02)),
        (32, Service::Steady(0.1)),
    ];
    let mut served = Vec::new();
    for (workers, service) in backends.into_iter().take(seeds(1).count()) {
        for times in [3.0, 10.0] {
            let before = Phase { workers: Some(workers), service, ..STEADY };
            let floods = seeds(1).map(|seed| flood(before, times, layout, others, 100 + seed));
            let floods: Vec<_> = floods.collect();
            let lowest = |figure: fn(&Served) -> f64| floods.iter().map(figure).fold(1.0, f64::min);
            let (critical, capacity) = (lowest(|it| it.critical), lowest(|it| it.capacity));
            println!("{layout:?}, {service:?}, {times} times: {critical:.3} and {capacity:.3}");
            served.push(Served { critical, capacity });
        }
    }
    assert!(served.iter().all(|it| it.critical >= least && it.capacity >= 0.9), "{served:?}");
}

#[test]
fn one_replica_serves_its_critical_calls() {
    serves(Layout::Replicas(1), Priority::Normal, 0.95);
}

#[test]
fn ten_replicas_serve_their_critical_calls() {
    serves(Layout::Replicas(10), Priority::Low, 0.9);
}

#[test]
fn a_round_with_few_answers_makes_no_replica_lift_its_limit() {
    let before = Phase { workers: Some(8), service: Service::Exponential(0.02), ..STEADY };
    let served = flood(before, 3.0, Layout::Replicas(10), Priority::Low, 103);
    assert!(served.critical > 0.9, "{served:?}");
}

#[test]
fn the_queue_of_another_key_lets_no_flood_in() {
    let before = Phase { workers: Some(8), service: Service::Exponential(0.02), ..STEADY };
    let served = flood(before, 10.0, Layout::Keys, Priority::Low, 105);
    assert!(served.critical > 0.95 && served.capacity > 0.9, "{served:?}");
}

#[test]
fn the_backlog_of_another_key_raises_no_baseline() {
    let before = Phase { workers: Some(4), service: Service::LogNormal(0.05), ..STEADY };
    let served = flood(before, 3.0, Layout::Keys, Priority::Low, 109);
    assert!(served.critical > 0.99, "{served:?}");
}

#[test]
fn a_critical_key_is_served_beside_a_flood_on_another() {
    serves(Layout::Keys, Priority::Low, 0.95);
}

#[test]
fn a_critical_command_is_served_beside_a_flood_on_another() {
    serves(Layout::Commands, Priority::Low, 0.95);
}

#[test]
fn a_priority_costs_nothing_where_it_cannot_help() {
    let before =
        Phase { workers: Some(4), service: Service::LogNormal(0.05), rate: 40.0, ..STEADY };
    let only_slower = Phase { workers: None, service: Service::LogNormal(0.4), ..before };
    let weaker = Phase { workers: Some(1), ..before };
    for after in [only_slower, weaker, Phase { rate: 300.0, ..before }] {
        let scene = Scene::new("change", before, after);
        let plain = protected(&scene, 0, auto);
        let critical = protected(&scene, 0, |it| auto(it).priority(Priority::Critical));
        let (share, median) = (critical.share(), critical.latency(50.0));
        println!(
            "{:.3} {:.3}, critical {share:.3} {median:.3}",
            plain.share(),
            plain.latency(50.0)
        );
        assert!(share > plain.share() - 0.02 && median < 0.6, "{share} at {median}");
    }
}
