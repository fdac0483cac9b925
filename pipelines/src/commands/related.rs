use std::io::{self, Write};

use anyhow::{Context, Result, bail};
use clap::Args;
use gramstore_programs::arguments::{Queried, QueryInput, Threads, exit_for_conflict, one_of};
use gramstore_programs::output::Output;
use gramstore_query::{Choice, ContextQueries, DEFAULT_K, EXPLAINED_METHOD, Queries, unknown_sides};
use gramstore_reader::{Explanation, Method, SharedContext};
use serde_json::{Value, json};

use crate::lines::{self, Piece};

/// Print how related two words, phrases or texts are, from 0 to 1
#[derive(Args)]
pub(crate) struct Related {
    #[command(flatten)]
    source: Queried,
    /// The first [default: the lines of standard input, each with a tab between the two]
    #[arg(requires = "b")]
    a: Option<String>,
    /// The second
    b: Option<String>,
    /// trwp for phrases of one or two words, gtm for words, text for anything longer
    #[arg(long, default_value = Method::default().name(), value_parser = one_of(Method::ALL, Method::name))]
    method: Method,
    /// Also print each step of a TrWP score, and the strongest shared contexts
    #[arg(long)]
    explain: bool,
    /// How many shared contexts --explain prints
    #[arg(short, default_value_t = DEFAULT_K, requires = "explain")]
    k: usize,
    #[command(flatten)]
    input: QueryInput,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

impl Related {
    pub(crate) fn run(self) -> Result<()> {
        if self.explain && self.method != EXPLAINED_METHOD {
            exit_for_conflict("--explain shows the steps of --method trwp only");
        }
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let contexts = &Queries::of(&snapshot).contexts()?;
        match (&self.a, &self.b) {
            (Some(a), Some(b)) => self.answer(contexts, a, b, &mut io::stdout().lock()),
            _ => lines::answer(None, self.input.encoding, |piece, out| self.answer_lines(contexts, piece, out), drop),
        }
    }

    /// Empty lines are ignored.
    fn answer_lines(&self, contexts: &ContextQueries, piece: &Piece, out: &mut Vec<u8>) -> Result<()> {
        for (line, number) in piece.lines().zip(piece.first_line..).filter(|(line, _)| !line.is_empty()) {
            let line = String::from_utf8_lossy(line);
            self.answer_line(contexts, &line, out).with_context(|| format!("standard input, line {number}"))?;
        }
        Ok(())
    }

    /// Further columns, such as a rating, are ignored.
    fn answer_line(&self, contexts: &ContextQueries, line: &str, out: &mut Vec<u8>) -> Result<()> {
        let mut columns = line.split('\t');
        let Some((a, b)) = columns.next().zip(columns.next()) else {
            bail!("expected two phrases with a tab between them");
        };
        self.answer(contexts, a, b, out)
    }

    fn answer(&self, contexts: &ContextQueries, a: &str, b: &str, out: &mut impl Write) -> Result<()> {
        let related = contexts.related(self.method, a, b)?;
        let explanation = self.explain.then(|| contexts.explain(a, b)).transpose()?;
        if self.output.json {
            let unknown = unknown_sides([a, b], &related);
            let mut result = json!({"a": a, "b": b, "score": related.score, "unknown": unknown});
            if let Some(explanation) = explanation {
                result["explanation"] = self.explanation_json(&explanation);
            }
            return Ok(writeln!(out, "{result}")?);
        }
        let one_column = |text: &str| text.replace(['\t', '\r', '\n'], " ");
        writeln!(out, "{}\t{}\t{:.6}", one_column(a), one_column(b), related.score)?;
        if let Some(explanation) = explanation {
            self.write_explanation(&explanation, out)?;
        }
        Ok(())
    }

    fn explanation_json(&self, steps: &Explanation) -> Value {
        let strongest: Value = steps.shared.iter().take(self.k).map(context_json).collect();
        json!({
            "phrases": steps.phrases,
            "frequencies": steps.frequencies,
            "contexts": steps.contexts,
            "shared": steps.shared.len(),
            "kept": kept_contexts(steps),
            "mean": steps.mean,
            "deviation": steps.deviation,
            "relatedness_strength": steps.relatedness_strength,
            "cosine": steps.cosine,
            "total": steps.total,
            "strongest": strongest,
        })
    }

    fn write_explanation(&self, steps: &Explanation, out: &mut impl Write) -> io::Result<()> {
        let Explanation { phrases, frequencies, contexts, shared, mean, deviation, .. } = steps;
        for side in 0..2 {
            writeln!(out, "  {:?}: count {}, {} contexts", phrases[side], frequencies[side], contexts[side])?;
        }
        writeln!(out, "  1. strength of {} shared contexts: mean {mean:.6}, sd {deviation:.6}", shared.len())?;
        writeln!(out, "  2. kept within one sd of the mean: {}", kept_contexts(steps))?;
        writeln!(out, "  3. RS: {:.6}", steps.relatedness_strength)?;
        writeln!(out, "  4. cosine: {:.6}", steps.cosine)?;
        writeln!(out, "  5. score, with N = {}: {:.6}", steps.total, steps.score)?;
        for SharedContext { context, counts, strength, kept, .. } in shared.iter().take(self.k) {
            let fate = if *kept { "kept" } else { "pruned" };
            writeln!(out, "     {context}\t{}\t{}\t{strength:.6}\t{fate}", counts[0], counts[1])?;
        }
        Ok(())
    }
}

fn kept_contexts(steps: &Explanation) -> usize {
    steps.shared.iter().filter(|context| context.kept).count()
}

fn context_json(shared: &SharedContext) -> Value {
    json!({"context": shared.context, "counts": shared.counts, "strength": shared.strength, "kept": shared.kept})
}
