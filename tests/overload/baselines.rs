//! Keeps the scores of `auto`'s rivals in a file, since a change to the controller leaves them alone.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};

use crate::entrant::Entrant;
use crate::play::play;
use crate::scene::Scene;
use crate::score::Score;

#[derive(Default)]
pub(crate) struct Baselines {
    known: HashMap<u64, Score>,
    file: Option<File>,
}

impl Baselines {
    pub(crate) fn open(path: &str) -> io::Result<Self> {
        let file = File::options().read(true).append(true).create(true).open(path)?;
        let known = io::read_to_string(&file)?.lines().filter_map(parse).collect();
        Ok(Self { known, file: Some(file) })
    }

    pub(crate) fn score(&self, scene: &Scene, entrant: Entrant, seed: u64) -> Score {
        let mut hasher = DefaultHasher::new();
        format!("{scene:?} {entrant:?} {seed}").hash(&mut hasher);
        let key = hasher.finish();
        if let Some(score) = self.known.get(&key) {
            return score.clone();
        }
        let score = play(scene, entrant, seed);
        if let Some(mut file) = self.file.as_ref() {
            let row: Vec<_> = score.to_row().iter().map(f64::to_string).collect();
            // One write, so that the lines of two threads do not mix.
            file.write_all(format!("{key} {}\n", row.join(" ")).as_bytes()).unwrap();
        }
        score
    }
}

fn parse(line: &str) -> Option<(u64, Score)> {
    let (key, row) = line.split_once(' ')?;
    let row: Vec<_> = row.split(' ').map(str::parse).collect::<Result<_, _>>().ok()?;
    Some((key.parse().ok()?, Score::from_row(&row)?))
}
