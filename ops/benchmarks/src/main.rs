//! The timed loops of `ops/bench`. Each run makes one measurement and prints it as JSON, so that the script
//! can run ours and a peer's in turns.

mod counts;
mod intersections;
mod limits;
mod lm;
mod load;
mod related;
mod swaps;
mod workloads;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use clap::{Args, Parser};
use gramstore_reader::{Loading, Options, Snapshot};

#[derive(Parser)]
enum Measurement {
    Lm(lm::Lm),
    /// The figures of the Horton tables
    Tables(Source),
    Counts(counts::Counts),
    Next(counts::Next),
    Pairs(related::Pairs),
    Texts(related::Texts),
    Generate(related::Generate),
    /// Each intersection algorithm at each ratio of lengths
    Intersections,
    Swaps(swaps::Swaps),
    Load(load::Load),
    Limits(limits::Limits),
    Workloads(workloads::Workloads),
}

#[derive(Args)]
struct Source {
    store: PathBuf,
    /// Copy the segments into private huge pages, as kenlm_benchmark does with its model
    #[arg(long)]
    copy: bool,
}

impl Source {
    fn open(&self) -> Result<Arc<Snapshot>> {
        Ok(Options::default()
            .loading(if self.copy { Loading::Copy } else { Loading::Preload })
            .open(&self.store)?
            .snapshot())
    }
}

/// What `work` returns, and the nanoseconds that it took for each of `items`.
fn timed<T>(items: usize, work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (result, start.elapsed().as_nanos() as f64 / items as f64)
}

fn main() -> Result<()> {
    let result = match Measurement::parse() {
        Measurement::Lm(measurement) => measurement.run(),
        Measurement::Tables(source) => lm::tables(&source),
        Measurement::Counts(measurement) => measurement.run(),
        Measurement::Next(measurement) => measurement.run(),
        Measurement::Pairs(measurement) => measurement.run(),
        Measurement::Texts(measurement) => measurement.run(),
        Measurement::Generate(measurement) => measurement.run(),
        Measurement::Intersections => Ok(intersections::run()),
        Measurement::Swaps(measurement) => measurement.run(),
        Measurement::Load(measurement) => measurement.run(),
        Measurement::Limits(measurement) => measurement.run(),
        Measurement::Workloads(workloads) => workloads.run(),
    };
    println!("{}", result?);
    Ok(())
}
