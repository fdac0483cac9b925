use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use gramstore_reader::Counts;
use gramstore_segments::tokens::Fields;
use serde_json::json;

use crate::arguments::{Source, Threads};
use crate::lines;
use crate::output::Output;

/// Print the count of each n-gram, 0 if it is absent
#[derive(Args)]
pub(crate) struct Count {
    #[command(flatten)]
    source: Source,
    /// The n-grams [default: the lines of standard input]
    grams: Vec<String>,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

impl Count {
    pub(crate) fn run(self) -> Result<()> {
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let counts = snapshot.counts()?;
        if self.grams.is_empty() {
            return lines::answer(
                None,
                |piece, out| self.answer(counts, &piece.lines().collect::<Vec<_>>(), out),
                drop,
            );
        }
        let mut out = Vec::new();
        self.answer(counts, &self.grams.iter().map(String::as_bytes).collect::<Vec<_>>(), &mut out)?;
        Ok(io::stdout().write_all(&out)?)
    }

    fn answer(&self, counts: &Counts, grams: &[&[u8]], out: &mut Vec<u8>) -> Result<()> {
        for (gram, count) in grams.iter().zip(counts.count_batch(grams)) {
            // Single spaces between the words keep the output to two columns.
            let start = out.len();
            for word in Fields::new(gram) {
                out.extend((out.len() > start).then_some(b' '));
                out.extend_from_slice(word);
            }
            if self.output.json {
                let gram = out.split_off(start);
                writeln!(out, "{}", json!({"gram": String::from_utf8_lossy(&gram), "count": count}))?;
            } else {
                out.push(b'\t');
                out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
                out.push(b'\n');
            }
        }
        Ok(())
    }
}
