//! The timed loops of `ops/bench`. Each run makes one measurement and prints it as JSON, so that the harness can
//! interleave runs of gramstore with those of other tools.

mod beam;
mod counts;
mod intersections;
mod limits;
mod lm;
mod load;
mod memory;
mod related;
mod source;
mod swaps;
mod timing;
mod vectors;
mod web;
mod workloads;

use anyhow::Result;
use clap::Parser;
use source::Source;

#[derive(Parser)]
enum Measurement {
    Lm(lm::Lm),
    /// Print statistics of the Horton tables of a model in the dash layout
    Tables(Source),
    Predict(lm::Predict),
    Memory(memory::Memory),
    Counts(counts::Counts),
    Next(counts::Next),
    Pairs(related::Pairs),
    Texts(related::Texts),
    Generate(related::Generate),
    /// Time each intersection algorithm at several ratios of list lengths
    Intersections,
    Vectors(vectors::Vectors),
    Swaps(swaps::Swaps),
    Load(load::Load),
    Limits(limits::Limits),
    Web(web::Web),
    Workloads(workloads::Workloads),
}

fn main() -> Result<()> {
    let result = match Measurement::parse() {
        Measurement::Lm(measurement) => measurement.run(),
        Measurement::Tables(source) => lm::tables(&source),
        Measurement::Predict(measurement) => measurement.run(),
        Measurement::Memory(measurement) => measurement.run(),
        Measurement::Counts(measurement) => measurement.run(),
        Measurement::Next(measurement) => measurement.run(),
        Measurement::Pairs(measurement) => measurement.run(),
        Measurement::Texts(measurement) => measurement.run(),
        Measurement::Generate(measurement) => measurement.run(),
        Measurement::Intersections => Ok(intersections::run()),
        Measurement::Vectors(measurement) => measurement.run(),
        Measurement::Swaps(measurement) => measurement.run(),
        Measurement::Load(measurement) => measurement.run(),
        Measurement::Limits(measurement) => measurement.run(),
        Measurement::Web(web) => web.run(),
        Measurement::Workloads(workloads) => workloads.run(),
    };
    println!("{}", result?);
    Ok(())
}
