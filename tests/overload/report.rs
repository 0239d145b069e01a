//! Plays scenes for all entrants on every core, and prints how `auto` did.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::thread;

use crate::bars::{Bar, Miss, Results};
use crate::baselines::Baselines;
use crate::entrant::Entrant;
use crate::play::play;
use crate::scene::Scene;
use crate::score::Score;

/// Fixed limits within this many points are as good as each other, and the lowest wins.
const TIE: f64 = 0.5;

pub(crate) struct Contest {
    pub(crate) seeds: u64,
    pub(crate) with_fixed: bool,
    pub(crate) baselines: Baselines,
}

pub(crate) struct Verdict<'a> {
    pub(crate) scene: &'a Scene,
    results: Results,
    pub(crate) misses: Vec<Miss>,
}

impl Contest {
    pub(crate) fn judge<'a>(&self, scenes: &'a [Scene]) -> Vec<Verdict<'a>> {
        let (to_play, verdicts) = (Mutex::new(scenes.iter()), Mutex::new(Vec::new()));
        let next = || to_play.lock().unwrap().next();
        thread::scope(|scope| {
            for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
                scope.spawn(|| {
                    while let Some(scene) = next() {
                        let results = self.results(scene);
                        let verdict = Verdict { scene, misses: results.misses(scene), results };
                        println!("{}", verdict.line());
                        verdicts.lock().unwrap().push(verdict);
                    }
                });
            }
        });
        verdicts.into_inner().unwrap()
    }

    fn results(&self, scene: &Scene) -> Results {
        let once = |entrant, seed| self.baselines.score(scene, entrant, seed);
        let rival = |entrant| Score::mean((0..self.seeds).map(|seed| once(entrant, seed)));
        // The first seed alone picks the limit, which keeps the search short.
        let merit =
            |&limit: &u32| ((once(Entrant::Fixed(limit), 0).goodput / TIE) as u32, Reverse(limit));
        let best = scene.limits.iter().copied().filter(|_| self.with_fixed).max_by_key(merit);
        Results {
            unprotected: rival(Entrant::Unprotected),
            defaults: rival(Entrant::Defaults),
            auto: Score::mean((0..self.seeds).map(|seed| play(scene, Entrant::Auto, seed))),
            best_fixed: best.map(|limit| (limit, rival(Entrant::Fixed(limit)))),
        }
    }
}

impl Verdict<'_> {
    fn line(&self) -> String {
        let Results { unprotected, defaults, auto, best_fixed } = &self.results;
        let fixed =
            best_fixed.as_ref().map(|(limit, score)| format!("{:5.1} @{limit}", score.goodput));
        let misses: String = self.misses.iter().map(|miss| format!(" MISS {miss}")).collect();
        format!(
            "{:36} | none {:5.1} defaults {:5.1} auto {:5.1} fixed {:11} | p50 {:5.0} p99 {:5.0} ms \
             | full {:4.1} open {:4.1} timeout {:4.1} |{misses}",
            self.scene.name,
            unprotected.goodput,
            defaults.goodput,
            auto.goodput,
            fixed.as_deref().unwrap_or("-"),
            auto.p50 * 1e3,
            auto.p99 * 1e3,
            auto.full,
            auto.open,
            auto.timeout,
        )
    }
}

/// The number of scenes that miss each bar.
pub(crate) fn count_misses(verdicts: &[Verdict]) -> BTreeMap<Bar, usize> {
    let mut counts = BTreeMap::new();
    for verdict in verdicts {
        let mut bars: Vec<_> = verdict.misses.iter().map(|miss| miss.bar).collect();
        bars.sort_unstable();
        bars.dedup();
        for bar in bars {
            *counts.entry(bar).or_default() += 1;
        }
    }
    counts
}

pub(crate) fn summarize(verdicts: &[Verdict]) {
    let missed = verdicts.iter().filter(|verdict| !verdict.misses.is_empty()).count();
    println!("\n{missed} of {} scenes miss a bar: {:?}", verdicts.len(), count_misses(verdicts));
    let figure = |title: &str, of: fn(&Results) -> Option<f64>| {
        let values = || verdicts.iter().filter_map(|each| Some((of(&each.results)?, each.scene)));
        if let Some((worst, scene)) = values().min_by(|a, b| a.0.total_cmp(&b.0)) {
            let mean = values().map(|(value, _)| value).sum::<f64>() / values().count() as f64;
            println!("{title}: mean {mean:.1}, worst {worst:.1} in {}", scene.name);
        }
    };
    figure("goodput", |results| Some(results.auto.goodput));
    figure("points over no protection and the defaults", |results| Some(results.gain()));
    figure("percent of the best fixed limit", Results::share_of_fixed);
}
