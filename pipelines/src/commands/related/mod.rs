mod explanation;

use std::io::{self, Write};

use anyhow::{Context, Result, bail};
use clap::Args;
use gramstore_compiler::LineBlock;
use gramstore_frontend::arguments::{Queried, QueryInput, Threads, exit_for_conflict, one_of};
use gramstore_frontend::output::{Output, quoted, report};
use gramstore_query::json::{Detail, Explained};
use gramstore_query::{Choice, DEFAULT_K, Method, Queries, Relater, unknown_sides};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Relatedness, Snapshot};
use serde_json::json;

use crate::lines;

/// Print how related two words, phrases or texts are, from 0 to 1
#[derive(Args)]
pub(crate) struct Related {
    #[command(flatten)]
    source: Queried,
    /// The first word, phrase or text [default: read tab-separated pairs from standard input, one per line]
    #[arg(requires = "b")]
    a: Option<String>,
    /// The second word, phrase or text
    b: Option<String>,
    /// The scoring method. vector takes any text and needs a vectors segment. The others need a contexts segment: trwp
    /// for phrases of one or two words, gtm for words, and text for anything longer [default: trwp, or vector if there
    /// are vectors and no contexts]
    #[arg(long, value_parser = one_of(Method::ALL, Method::name))]
    method: Option<Method>,
    /// Also print each step of a trwp or vector score, and the contexts or the words that the two share
    #[arg(long)]
    explain: bool,
    /// How many shared contexts or words --explain prints
    #[arg(short, default_value_t = DEFAULT_K, requires = "explain")]
    k: usize,
    #[command(flatten)]
    input: QueryInput,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

/// A note for the user that TrWP, the phrase relatedness method, scored two phrases 0 because they share no context (a
/// pair of left and right neighbour words) in the corpus.
struct NoSharedContext(String);

impl NoSharedContext {
    fn find(relater: &Relater, a: &str, b: &str, related: &Relatedness) -> Option<Self> {
        if !relater.lacks_shared_context(a, b, related) {
            return None;
        }
        let reason =
            describe_unknown([a, b], related).map_or(String::new(), |sides| format!(": the corpus lacks {sides}"));
        Some(Self(format!("{} and {} have no shared context, so trwp scores them 0{reason}", quoted(a), quoted(b))))
    }

    fn print(&self, snapshot: &Snapshot) {
        let mut help = "try --method vector, which needs far less text".to_owned();
        if snapshot.vectors().is_err() {
            let segments: Vec<_> = snapshot.descriptor().segments.keys().map(|kind| kind.name()).collect();
            help += &format!(", after a build with --segments {},vectors", segments.join(","));
        }
        report(format!("note: {}\n  help: {help}", self.0));
    }
}

/// Returns those of the two phrases (words or word pairs) of a relatedness query that the store does not know, quoted
/// for a message, or `None` if it knows both.
fn describe_unknown(sides: [&str; 2], related: &Relatedness) -> Option<String> {
    let unknown: Vec<_> = unknown_sides(sides, related).into_iter().map(quoted).collect();
    (!unknown.is_empty()).then(|| unknown.join(" and "))
}

/// Splits an input line into the two tab-separated words, phrases or texts whose relatedness is to be scored. Further
/// columns, such as a rating, are ignored.
fn parse_pair(line: &str) -> Option<(&str, &str)> {
    let mut columns = line.split('\t');
    columns.next().zip(columns.next())
}

impl Related {
    pub(crate) fn run(self) -> Result<()> {
        if self.explain && self.method.is_some_and(|method| !method.is_explained()) {
            exit_for_conflict("--explain shows the steps of --method trwp and --method vector only");
        }
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let queries = Queries::new(&snapshot);
        let method = self.method.unwrap_or_else(|| queries.default_method());
        let relater = &queries.relater(Some(method))?;
        let mut has_told = false;
        let mut tell_once = |unshared: Option<NoSharedContext>| {
            if let Some(unshared) = unshared.filter(|_| !has_told) {
                unshared.print(&snapshot);
                has_told = true;
            }
        };
        let (Some(a), Some(b)) = (&self.a, &self.b) else {
            let answer = |block: &LineBlock, out: &mut Vec<u8>| self.answer_lines(relater, block, out);
            return lines::answer(None, self.input.encoding, answer, tell_once);
        };
        let related = relater.related(a, b)?;
        self.write(relater, a, b, &related, &mut io::stdout().lock())?;
        tell_once(NoSharedContext::find(relater, a, b, &related));
        if let Some(sides) = describe_unknown([a, b], &related).filter(|_| method == Method::Vector) {
            report(format!("warning: no word of {sides} has a vector"));
        }
        Ok(())
    }

    /// Writes the relatedness score of the two phrases on each non-empty line of a block of input. Returns a note about
    /// the first pair that shares no context (a pair of left and right neighbour words) in the corpus.
    fn answer_lines(&self, relater: &Relater, block: &LineBlock, out: &mut Vec<u8>) -> Result<Option<NoSharedContext>> {
        let numbered = block.lines().zip(block.first_line..).filter(|(line, _)| !line.is_empty());
        let lines: Vec<_> = numbered.map(|(line, number)| (String::from_utf8_lossy(line), number)).collect();
        let pairs: Vec<_> = lines.iter().map_while(|(line, _)| parse_pair(line)).collect();
        let place = |index: usize| format!("standard input, line {}", lines[index].1);
        let mut unshared = None;
        for (index, (&(a, b), related)) in pairs.iter().zip(relater.related_batch(&pairs)).enumerate() {
            let related = related.with_context(|| place(index))?;
            self.write(relater, a, b, &related, out)?;
            unshared = unshared.or_else(|| NoSharedContext::find(relater, a, b, &related));
        }
        if pairs.len() < lines.len() {
            bail!("{}: expected two phrases with a tab between them", place(pairs.len()));
        }
        Ok(unshared)
    }

    fn write(&self, relater: &Relater, a: &str, b: &str, related: &Relatedness, out: &mut impl Write) -> Result<()> {
        let explained = if self.explain { relater.explain(a, b, self.k)? } else { None };
        if self.output.json {
            let unknown = unknown_sides([a, b], related);
            let mut result = json!({"a": a, "b": b, "score": related.score, "unknown": unknown});
            if let Some(explained) = explained {
                result["explanation"] = serde_json::to_value(Explained::new(explained, self.k, Detail::Full))?;
            }
            return Ok(writeln!(out, "{result}")?);
        }
        let one_column = |text: &str| text.replace(['\t', '\r', '\n'], " ");
        writeln!(out, "{}\t{}\t{:.6}", one_column(a), one_column(b), related.score)?;
        if let Some(explained) = explained {
            explanation::write(&explained, self.k, out)?;
        }
        Ok(())
    }
}
