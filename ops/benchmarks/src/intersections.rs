//! The table from which the choice among intersection algorithms is made.

use gramstore_segments::contexts::{Algorithm, Common, List, intersect_for_benchmark};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::{Map, Value, json};

use crate::timed;

/// `len` increasing ids below about `universe`.
fn ids(rng: &mut SmallRng, len: usize, universe: usize) -> Vec<u32> {
    let mut id = 0;
    let next = |_| {
        id += rng.random_range(1..(2 * universe / len) as u32);
        id
    };
    (0..len).map(next).collect()
}

/// Nanoseconds for each intersection. There are enough pairs that branches cannot be learnt.
fn row(shorter: usize, longer: usize) -> Value {
    let (mut rng, mut common, counts) = (SmallRng::seed_from_u64(1), Common::default(), vec![1; longer]);
    let long: Vec<_> = (0..(200_000 / longer).clamp(2, 64)).map(|_| ids(&mut rng, longer, 8 * longer)).collect();
    let short: Vec<_> = (0..(100_000 / shorter).min(2000)).map(|_| ids(&mut rng, shorter, 8 * longer)).collect();
    let mut measure = |algorithm: Option<Algorithm>| {
        let mut once = || {
            timed(short.len(), || {
                for (short, long) in short.iter().zip(long.iter().cycle()) {
                    intersect_for_benchmark(
                        algorithm,
                        List { ids: short, counts: &counts[..shorter] },
                        List { ids: long, counts: &counts },
                        &mut common,
                    );
                }
            })
        };
        let mut times = [(); 5].map(|()| once().1);
        times.sort_by(f64::total_cmp);
        times[2]
    };
    let mut times: Map<_, _> = Algorithm::ALL
        .into_iter()
        .map(|algorithm| (format!("{algorithm:?}"), json!(measure(Some(algorithm)))))
        .collect();
    times.insert("chosen".to_owned(), json!(measure(None)));
    json!({"shorter": shorter, "longer": longer, "ns": times})
}

pub fn run() -> Value {
    let small = [(2, 4), (4, 16), (16, 16), (8, 200)];
    let large = [1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 8192].map(|ratio| (65_536 / ratio, 65_536));
    small.into_iter().chain(large).map(|(shorter, longer)| row(shorter, longer)).collect()
}
