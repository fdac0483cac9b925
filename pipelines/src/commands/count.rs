use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use gramstore_compiler::LineBlock;
use gramstore_frontend::arguments::{Queried, QueryInput, Threads};
use gramstore_frontend::output::Output;
use gramstore_query::{CountQueries, Monitor, Queries, Words};
use serde_json::json;

use crate::lines;
use crate::warnings::print_warnings;

/// Print the count of each n-gram, 0 if it is absent
#[derive(Args)]
pub(crate) struct Count {
    #[command(flatten)]
    source: Queried,
    /// The n-grams [default: the lines of standard input]
    grams: Vec<String>,
    #[command(flatten)]
    input: QueryInput,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

impl Count {
    pub(crate) fn run(self) -> Result<()> {
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let monitor = Monitor::default();
        let counts = Queries::new(&snapshot).monitored(&monitor).counts()?;
        if self.grams.is_empty() {
            let warn = |()| print_warnings(monitor.take_warnings());
            return lines::answer(None, self.input.encoding, |block, out| self.answer_lines(&counts, block, out), warn);
        }
        let grams: Vec<_> = self.grams.iter().map(String::as_bytes).collect();
        let mut out = Vec::new();
        self.answer(&counts, &grams, &mut out)?;
        print_warnings(monitor.take_warnings());
        Ok(io::stdout().write_all(&out)?)
    }

    fn answer_lines(&self, counts: &CountQueries, block: &LineBlock, out: &mut Vec<u8>) -> Result<()> {
        let grams: Vec<_> = block.lines().collect();
        self.answer(counts, &grams, out)
    }

    fn answer(&self, counts: &CountQueries, grams: &[&[u8]], out: &mut Vec<u8>) -> Result<()> {
        for (gram, count) in grams.iter().zip(counts.count_batch(grams)) {
            let words = counts.rule().words(gram);
            if self.output.json {
                let mut gram = Vec::with_capacity(gram.len());
                write_words(&words, &mut gram);
                writeln!(out, "{}", json!({"gram": String::from_utf8_lossy(&gram), "count": count}))?;
            } else {
                write_words(&words, out);
                out.push(b'\t');
                out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
                out.push(b'\n');
            }
        }
        Ok(())
    }
}

/// Appends an n-gram's words to an output buffer, separated by single spaces, so that a tab in a query cannot add an
/// output column.
#[inline]
fn write_words(words: &Words, out: &mut Vec<u8>) {
    for (index, word) in words.iter().enumerate() {
        if index > 0 {
            out.push(b' ');
        }
        out.extend_from_slice(word);
    }
}
