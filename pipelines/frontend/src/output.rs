//! Results on standard output, as text or as one JSON object a line.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use anyhow::Result;
use clap::Args;
use gramstore_compiler::printable;
use serde_json::Value;

#[derive(Args, Clone, Copy)]
pub struct Output {
    /// Print JSON, one object per line
    #[arg(long)]
    pub json: bool,
}

impl Output {
    /// Prints each result on standard output: its JSON value with `--json`, and otherwise its text.
    pub fn print(self, results: impl IntoIterator<Item = (impl Display, Value)>) -> Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        for (text, json) in results {
            let result: &dyn Display = if self.json { &json } else { &text };
            writeln!(out, "{result}")?;
        }
        Ok(out.flush()?)
    }
}

/// Prints a message on standard error, with the control characters in its lines escaped. A failure to print is ignored.
pub fn report(message: impl Display) {
    let lines: Vec<String> = message.to_string().split('\n').map(printable).collect();
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}

/// Quotes a user's text for a message. Unlike `{:?}`, this keeps the combining marks that many writing systems need.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(text))
}
