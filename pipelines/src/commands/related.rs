use std::io::{self, Write};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use gramstore_reader::{Contexts, Explanation, Method};
use serde_json::{Value, json};

use crate::arguments::{Source, Threads, one_of};
use crate::lines::{self, Piece};
use crate::output::Output;

const METHODS: &[(&str, Method)] = &[("trwp", Method::Trwp), ("gtm", Method::Gtm), ("text", Method::Text)];

/// Print how related two words, phrases or texts are, from 0 to 1
#[derive(Args)]
pub(crate) struct Related {
    #[command(flatten)]
    source: Source,
    /// The first [default: the lines of standard input, each with a tab between the two]
    #[arg(requires = "b")]
    a: Option<String>,
    /// The second
    b: Option<String>,
    /// trwp for phrases of one or two words, gtm for words, text for anything longer
    #[arg(long, default_value = "trwp", value_parser = one_of(METHODS, |(name, _)| name))]
    method: (&'static str, Method),
    /// Also print each step of a TrWP score, and the strongest shared contexts
    #[arg(long)]
    explain: bool,
    /// How many shared contexts --explain prints
    #[arg(short, default_value_t = 10, requires = "explain")]
    k: usize,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

impl Related {
    pub(crate) fn run(self) -> Result<()> {
        if self.explain && self.method.1 != Method::Trwp {
            clap::Error::raw(
                clap::error::ErrorKind::ArgumentConflict,
                "--explain shows the steps of --method trwp only\n",
            )
            .exit();
        }
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let contexts = snapshot.contexts()?;
        match (&self.a, &self.b) {
            (Some(a), Some(b)) => self.answer(contexts, a, b, &mut io::stdout().lock()),
            _ => lines::answer(None, |piece, out| self.answer_lines(contexts, piece, out), drop),
        }
    }

    /// Further columns, such as a rating, are ignored, and so are empty lines.
    fn answer_lines(&self, contexts: &Contexts, piece: &Piece, out: &mut Vec<u8>) -> Result<()> {
        for (line, number) in piece.lines().zip(piece.first_line..).filter(|(line, _)| !line.is_empty()) {
            let line = String::from_utf8_lossy(line);
            let mut columns = line.split('\t');
            let pair = columns
                .next()
                .zip(columns.next())
                .ok_or_else(|| anyhow!("expected two phrases with a tab between them"));
            pair.and_then(|(a, b)| self.answer(contexts, a, b, out))
                .with_context(|| format!("standard input, line {number}"))?;
        }
        Ok(())
    }

    fn answer(&self, contexts: &Contexts, a: &str, b: &str, out: &mut impl Write) -> Result<()> {
        let related = contexts.related(self.method.1, a, b)?;
        let explanation = self.explain.then(|| contexts.explain(a, b)).transpose()?;
        if self.output.json {
            let unknown: Vec<&str> =
                [a, b].into_iter().zip(related.known).filter(|(_, known)| !known).map(|(side, _)| side).collect();
            let mut result = json!({"a": a, "b": b, "score": related.score, "unknown": unknown});
            if let Some(explanation) = explanation {
                result["explanation"] = self.explanation_json(&explanation);
            }
            return Ok(writeln!(out, "{result}")?);
        }
        let one_column = |text: &str| text.replace(['\t', '\r', '\n'], " ");
        writeln!(out, "{}\t{}\t{:.6}", one_column(a), one_column(b), related.score)?;
        Ok(explanation.map_or(Ok(()), |explanation| self.write_explanation(&explanation, out))?)
    }

    fn explanation_json(&self, steps: &Explanation) -> Value {
        let strongest = steps.shared.iter().take(self.k);
        json!({
            "phrases": steps.phrases,
            "frequencies": steps.frequencies,
            "contexts": steps.contexts,
            "shared": steps.shared.len(),
            "kept": steps.shared.iter().filter(|context| context.kept).count(),
            "mean": steps.mean,
            "deviation": steps.deviation,
            "relatedness_strength": steps.relatedness_strength,
            "cosine": steps.cosine,
            "total": steps.total,
            "strongest": Value::from_iter(strongest.map(|shared| json!({
                "context": shared.context, "counts": shared.counts, "strength": shared.strength, "kept": shared.kept,
            }))),
        })
    }

    fn write_explanation(&self, steps: &Explanation, out: &mut impl Write) -> io::Result<()> {
        for side in 0..2 {
            writeln!(
                out,
                "  {:?}: count {}, {} contexts",
                steps.phrases[side], steps.frequencies[side], steps.contexts[side]
            )?;
        }
        let kept = steps.shared.iter().filter(|context| context.kept).count();
        writeln!(
            out,
            "  1. strength of {} shared contexts: mean {:.6}, sd {:.6}",
            steps.shared.len(),
            steps.mean,
            steps.deviation
        )?;
        writeln!(out, "  2. kept within one sd of the mean: {kept}")?;
        writeln!(out, "  3. RS: {:.6}\n  4. cosine: {:.6}", steps.relatedness_strength, steps.cosine)?;
        writeln!(out, "  5. score, with N = {}: {:.6}", steps.total, steps.score)?;
        steps.shared.iter().take(self.k).try_for_each(|shared| {
            let fate = if shared.kept { "kept" } else { "pruned" };
            writeln!(
                out,
                "     {}\t{}\t{}\t{:.6}\t{fate}",
                shared.context, shared.counts[0], shared.counts[1], shared.strength
            )
        })
    }
}
