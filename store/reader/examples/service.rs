//! A small service: it scores each line of standard input, and moves to new versions as they are published.
//!
//!     cargo run --release -p gramstore-reader --example service -- STORE

use std::time::Duration;

use gramstore_reader::{Event, Loading, Markers, Options};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: service STORE")?;
    let store = Options::default().loading(Loading::Preload).open(path)?;
    let _follower = store.follow(Duration::from_millis(100), |event| match event {
        Event::Swapped { from, to, .. } => eprintln!("moved from version {from} to version {to}"),
        Event::Refused { error, .. } => eprintln!("keeping the old version: {error}"),
        _ => {}
    });
    for line in std::io::stdin().lines() {
        let line = line?;
        // One snapshot serves the whole request, so its answer never mixes versions.
        let snapshot = store.snapshot();
        let mut batch = snapshot.lm()?.batch(Markers::BOTH);
        batch.push(&line);
        for sentence in batch.score() {
            println!("version {}\t{:.6}\t{line}", snapshot.version(), sentence.logprob());
        }
    }
    Ok(())
}
