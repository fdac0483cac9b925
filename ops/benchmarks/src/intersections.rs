//! Times the set intersection algorithms. The results determine which algorithm a query uses for which list lengths.

use gramstore_segments::contexts::{Algorithm, Intersection, List, intersect_for_benchmark};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::{Map, Value, json};

use crate::timing::timed;

/// The average gap between consecutive ids in the longer of the two random lists that are intersected.
const SPARSENESS: usize = 8;
const ROUNDS: usize = 5;

/// Returns a list of `len` random, increasing ids, the largest of which is about the bound `universe`.
fn ids(rng: &mut SmallRng, len: usize, universe: usize) -> Vec<u32> {
    let mut ids = Vec::with_capacity(len);
    let mut id = 0;
    for _ in 0..len {
        id += rng.random_range(1..(2 * universe / len) as u32);
        ids.push(id);
    }
    ids
}

/// Pairs of a short and a long sorted id list, for timing set intersection. There are enough pairs that the branch
/// predictor cannot learn them.
struct Pairs {
    short: Vec<Vec<u32>>,
    long: Vec<Vec<u32>>,
    counts: Vec<u32>,
}

impl Pairs {
    fn new(shorter: usize, longer: usize) -> Self {
        let mut rng = SmallRng::seed_from_u64(1);
        let universe = SPARSENESS * longer;
        let long = (0..(200_000 / longer).clamp(2, 64)).map(|_| ids(&mut rng, longer, universe)).collect();
        let short = (0..(100_000 / shorter).min(2000)).map(|_| ids(&mut rng, shorter, universe)).collect();
        Self { short, long, counts: vec![1; longer] }
    }

    fn intersect_all(&self, algorithm: Option<Algorithm>, common: &mut Intersection) {
        for (short, long) in self.short.iter().zip(self.long.iter().cycle()) {
            let short = List { ids: short, counts: &self.counts[..short.len()] };
            let long = List { ids: long, counts: &self.counts };
            intersect_for_benchmark(algorithm, short, long, common);
        }
    }

    /// Returns the median time that the given algorithm takes to intersect one pair of id lists, in nanoseconds. `None`
    /// times the algorithm that a query would choose.
    fn measure(&self, algorithm: Option<Algorithm>, common: &mut Intersection) -> f64 {
        let mut times = [0.0; ROUNDS];
        for time in &mut times {
            ((), *time) = timed(self.short.len(), || self.intersect_all(algorithm, common));
        }
        times.sort_by(f64::total_cmp);
        times[ROUNDS / 2]
    }
}

fn row(shorter: usize, longer: usize) -> Value {
    let pairs = Pairs::new(shorter, longer);
    let mut common = Intersection::default();
    let mut times = Map::new();
    for algorithm in Algorithm::ALL {
        times.insert(format!("{algorithm:?}"), json!(pairs.measure(Some(algorithm), &mut common)));
    }
    times.insert("chosen".to_owned(), json!(pairs.measure(None, &mut common)));
    json!({"shorter": shorter, "longer": longer, "ns": times})
}

pub fn run() -> Value {
    let small = [(2, 4), (4, 16), (16, 16), (8, 200)];
    let large = [1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 8192].map(|ratio| (65_536 / ratio, 65_536));
    small.into_iter().chain(large).map(|(shorter, longer)| row(shorter, longer)).collect()
}
