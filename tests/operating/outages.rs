//! Seeded outages in a shop, and what the API names as their cause and their start each second.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use breaker::admin::Admin;
use breaker::testing::isolate_runtime;
use breaker::{Command, Failure, Retry, Settings};
use support::http::{TOKEN, ask};
use support::*;

/// Each command, with those that it calls.
const SHOP: [(&str, &[usize]); 5] = [
    ("checkout", &[1, 2]),
    ("product", &[]),
    ("order", &[3, 4]),
    ("charge", &[]),
    ("invoice", &[]),
];

struct Shop {
    commands: Vec<Command>,
    broken: usize,
    hangs: bool,
    /// After the first seconds, any command fails now and then.
    began: tokio::time::Instant,
    /// The share of the broken command's calls that go wrong now.
    percent: AtomicU32,
    random: std::sync::Mutex<fastrand::Rng>,
}

impl Shop {
    fn call(&self, at: usize) -> futures_util::future::BoxFuture<'_, anyhow::Result<()>> {
        let body = move || async move {
            for callee in SHOP[at].1 {
                self.call(*callee).await?;
            }
            let draw = self.random.lock().unwrap().u32(..1000);
            sleep(10).await;
            let is_hit = at == self.broken && draw < 10 * self.percent.load(Relaxed);
            if is_hit && self.hangs {
                sleep(60_000).await;
            }
            anyhow::ensure!(
                !is_hit && (draw < 997 || self.began.elapsed() < ms(5000)),
                "{} is down",
                SHOP[at].0
            );
            Ok(())
        };
        Box::pin(
            async move { self.commands[at].call(body).run().await.map_err(Failure::into_error) },
        )
    }
}

async fn replay(seed: u64) {
    let (_isolation, mut random) = (isolate_runtime(), fastrand::Rng::with_seed(seed));
    let build = |(name, callees): &(&str, &[usize])| {
        let timeout = if *name == "checkout" {
            2000
        } else if callees.is_empty() {
            300
        } else {
            1500
        };
        let builder = Command::builder("shop", *name).timeout_ms(timeout);
        let retry = Retry::new().max_attempts(if *name == "charge" { 2 } else { 1 }).delay_ms(30);
        builder.retry(retry).build().unwrap()
    };
    let commands: Vec<_> = SHOP.iter().map(build).collect();
    let (broken, percent) = (random.usize(1..5), [40, 80, 95, 100][random.usize(..4)]);
    let window = [10_000, 10_000, 30_000][random.usize(..3)];
    commands[0].configure(Settings::new().window_ms(window)).unwrap();
    let (hangs, gap) = (random.bool(), [20, 50][random.usize(..2)]);
    let (start, end) = (random.u64(12..20), random.u64(40..60));
    let shop = Arc::new(Shop {
        began: tokio::time::Instant::now(),
        commands,
        broken,
        hangs,
        percent: 0.into(),
        random: random.into(),
    });
    let (router, name) = (Admin::new().router(), SHOP[broken].0);
    let mut since = None;
    for second in 0..end + 50 {
        shop.percent.store(if (start..end).contains(&second) { percent } else { 0 }, Relaxed);
        for _ in 0..1000 / gap {
            let shop = Arc::clone(&shop);
            tokio::spawn(async move { shop.call(0).await });
            sleep(gap).await;
        }
        let all = ask(&router, "/api/commands", TOKEN).await;
        let causes: Vec<_> =
            all.as_array().unwrap().iter().filter(|it| it["role"] == "cause").collect();
        let names: Vec<_> = causes.iter().map(|it| it["name"].as_str().unwrap()).collect();
        let scene = format!(
            "seed {seed}, second {second}: {percent}% of {name} from {start} to {end}, hangs: {hangs}"
        );
        if (start + 5..end).contains(&second) {
            assert_eq!(names, [name], "{scene}");
            let began =
                (second + 1) as f64 - causes[0]["incident"]["age_ms"].as_f64().unwrap() / 1000.0;
            assert!((began - start as f64).abs() <= 1.0, "{scene}: began at {began}");
            assert_eq!(
                *since.get_or_insert(causes[0]["incident"]["since"].clone()),
                causes[0]["incident"]["since"]
            );
        } else if second < start || second == end + 49 {
            assert!(names.is_empty(), "{scene}: {names:?}");
        } else {
            assert!(names.iter().all(|it| *it == name), "{scene}: {names:?}");
        }
    }
}

#[test]
fn the_named_cause_is_the_true_one_with_its_true_start() {
    // `SEEDS=2000..2100` tries others. These have each shown a fault.
    let wanted = std::env::var("SEEDS").ok().map(|range| {
        let (first, end) = range.split_once("..").unwrap();
        (first.parse().unwrap()..end.parse().unwrap()).collect()
    });
    for seed in wanted.unwrap_or(vec![7, 12, 22, 40, 61, 67, 73, 80, 84, 1068, 1114, 1132, 1192]) {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true).build().unwrap().block_on(replay(seed));
    }
}

/// The name and the age in seconds of each root cause.
async fn causes() -> Vec<(String, Option<u64>)> {
    let all = ask(&Admin::new().router(), "/api/commands", TOKEN).await;
    let causes = all.as_array().unwrap().iter().filter(|it| it["role"] == "cause");
    let age = |it: &serde_json::Value| Some(it["incident"]["age_ms"].as_u64()? / 1000);
    causes.map(|it| (it["name"].as_str().unwrap().to_owned(), age(it))).collect()
}

#[tokio::test(start_paused = true)]
async fn a_watched_command_that_hangs_is_the_cause_and_one_that_is_always_slow_is_none() {
    for (is_outer_enforced, usual) in [(true, 10), (false, 10), (false, 3000)] {
        let _isolation = isolate_runtime();
        let outer = Command::builder("shop", "outer").enforce(is_outer_enforced).build().unwrap();
        let inner = Command::builder("shop", "inner").enforce(false).build().unwrap();
        for second in 0..100 {
            for _ in 0..20 {
                let (outer, inner) = (outer.clone(), inner.clone());
                let body = move || async move {
                    sleep(if (20..50).contains(&second) { 600_000 } else { usual }).await;
                    Ok::<_, Fault>(())
                };
                tokio::spawn(async move { outer.call(|| inner.call(body).run()).run().await });
                sleep(50).await;
            }
            let (causes, scene) = (causes().await, (is_outer_enforced, usual, second));
            match second {
                5..20 | 75.. => assert_eq!(causes, [], "{scene:?}"),
                30..50 => {
                    let [(name, Some(age))] = &causes[..] else { panic!("{scene:?}: {causes:?}") };
                    assert!(
                        name == "inner" && age.abs_diff(second - 19) <= 3,
                        "{scene:?}: {causes:?}"
                    );
                }
                _ => assert!(causes.iter().all(|it| it.0 == "inner"), "{scene:?}: {causes:?}"),
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_open_key_that_nobody_calls_explains_and_dates_no_other_trouble() {
    for broken in ["outer", "inner"] {
        let _isolation = isolate_runtime();
        let [outer, inner] =
            ["outer", "inner"].map(|it| Command::builder("shop", it).build().unwrap());
        let end = |fails| if fails { Err(Fault::Down(0)) } else { Ok(()) };
        for _ in 0..30 {
            let _ = inner.call(async || end(true)).key("gone").run().await;
        }
        for second in 0..90 {
            let is_down = |name| second >= 60 && name == broken;
            for _ in 0..20 {
                let body = async || {
                    let call = inner.call(async || end(is_down("inner"))).key("used");
                    call.run().await.map_err(Failure::into_error).and(end(is_down("outer")))
                };
                let _ = tokio::join!(outer.call(body).run(), sleep(50));
            }
            match second {
                30..60 => assert_eq!(causes().await, []),
                65.. => assert_eq!(causes().await, [(broken.to_owned(), Some(second - 59))]),
                _ => {}
            }
        }
    }
}
