//! The limit that the machine sets: what a cache line costs that is chosen at random.

use anyhow::Result;
use clap::Args;
use gramstore_segments::prefetch_item;
use gramstore_segments::scratch::Array;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use serde_json::{Value, json};

use crate::timing::timed;

const LOADS: usize = 1 << 20;
/// Further ahead is no faster.
const AHEAD: usize = 96;

/// Time loads of random lines in private huge pages: each waiting for the one before, and prefetched
#[derive(Args)]
pub struct Memory {
    bytes: usize,
}

impl Memory {
    pub fn run(self) -> Result<Value> {
        let mut array = Array::<[u64; 8]>::in_memory((self.bytes / 64).max(1))?;
        let lines = &mut array[..];
        let mut tour: Vec<usize> = (0..lines.len()).collect();
        tour.shuffle(&mut SmallRng::seed_from_u64(1));
        for (&line, &next) in tour.iter().zip(tour.iter().cycle().skip(1)) {
            lines[line][0] = next as u64;
        }
        let (_, alone) = timed(LOADS, || (0..LOADS).fold(tour[0], |line, _| lines[line][0] as usize));
        let visits: Vec<usize> = tour.iter().cycle().skip(LOADS).take(LOADS + AHEAD).copied().collect();
        let (_, prefetched) = timed(LOADS, || {
            let mut sum = 0;
            for (&line, &ahead) in visits.iter().zip(&visits[AHEAD..]) {
                prefetch_item(lines, ahead);
                sum += lines[line][0];
            }
            sum
        });
        Ok(json!({"alone": alone, "prefetched": prefetched}))
    }
}
