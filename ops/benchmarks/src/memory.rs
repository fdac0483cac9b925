//! Times loads of random cache lines, which set the lower bound for a query on this machine.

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
/// How many loads ahead to prefetch. A longer distance is no faster.
const PREFETCH_DISTANCE: usize = 96;

/// Time loads of random cache lines in private huge pages, both as a dependent chain and with prefetching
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
        let visits: Vec<usize> = tour.iter().cycle().skip(LOADS).take(LOADS + PREFETCH_DISTANCE).copied().collect();
        let (_, prefetched) = timed(LOADS, || {
            let mut sum = 0;
            for (&line, &ahead) in visits.iter().zip(&visits[PREFETCH_DISTANCE..]) {
                prefetch_item(lines, ahead);
                sum += lines[line][0];
            }
            sum
        });
        Ok(json!({"alone": alone, "prefetched": prefetched}))
    }
}
