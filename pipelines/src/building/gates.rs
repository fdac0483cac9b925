//! Checks that a new version must pass before it is published.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use gramstore_compiler::{Progress, Reading, grouped, printable, read_held_out};
use gramstore_query::{ModelQueries, Monitor, Queries, TextRule};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Snapshot, Store};
use gramstore_sql::{Resources, Session};
use gramstore_tables::Version;

use super::flags::BuildFlags;

/// The checks that a new version must pass to be published
#[derive(Parser, Default)]
pub(crate) struct Gates {
    /// Sentences for the perplexity gate, one per line, tokenized by the new version's rules
    #[arg(long, requires = "max_perplexity_increase")]
    held_out: Option<PathBuf>,
    /// The maximum increase in the held-out text's perplexity over the current version, such as 0.02 or "2%"
    #[arg(long, value_name = "SHARE", requires = "held_out", value_parser = share)]
    max_perplexity_increase: Option<f64>,
    /// The maximum drop in the number of n-grams of any order from the current version, such as 0.1 or "10%"
    #[arg(long, value_name = "SHARE", value_parser = share)]
    max_shrink: Option<f64>,
    /// SQL queries that must each return the single value true. The current version is in the schema named previous
    #[arg(long)]
    sql: Vec<String>,
}

/// Parses a fraction such as `0.02` or `2%`. A bare number of 1 or more is refused, as it is probably a percentage
/// without its sign.
fn share(text: &str) -> Result<f64, &'static str> {
    let number_below = |text: &str, bound: f64| text.trim().parse().ok().filter(|number| (0.0..bound).contains(number));
    let share = match text.strip_suffix('%') {
        Some(percent) => number_below(percent, f64::MAX).map(|percent: f64| percent / 100.0),
        None => number_below(text, 1.0),
    };
    share.ok_or("expected a share below 1 such as 0.05, or a percentage such as \"5%\"")
}

fn one_line(query: &str) -> String {
    query.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The error for a new version that failed its gates (the checks before publishing), with a message for each failure.
#[derive(Debug)]
pub(super) struct Refusal(Vec<String>);

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "the new version failed its gates, and is not published")?;
        self.0.iter().try_for_each(|failure| write!(out, "\n  {failure}"))?;
        write!(out, "\n  help: fix the input or the gate; or if the change is intended, run once with --no-gates")
    }
}

impl std::error::Error for Refusal {}

impl Gates {
    pub(super) fn is_empty(&self) -> bool {
        self.held_out.is_none() && self.max_shrink.is_none() && self.sql.is_empty()
    }

    /// Prepares the checks that a new store version must pass: validates their SQL syntax, and returns the held-out
    /// text for the perplexity check, if any. This runs before the build, so that a mistake does not waste it.
    pub(super) fn prepare(&self, reading: &Reading, progress: &dyn Progress) -> Result<Option<Vec<u8>>> {
        for query in &self.sql {
            gramstore_sql::check_syntax(query).with_context(|| format!("the gate {query:?}"))?;
        }
        let Some(file) = &self.held_out else { return Ok(None) };
        // The held-out text may be UTF-8 although the inputs are in a legacy encoding.
        let text = match read_held_out(file, &Reading { encoding: None, ..reading.clone() }, progress) {
            Err(_) if reading.encoding.is_some() => read_held_out(file, reading, progress),
            text => text,
        }?;
        ensure!(!text.is_empty(), "{} is empty", printable(&file.to_string_lossy()));
        Ok(Some(text))
    }

    /// Runs the perplexity, n-gram total and SQL checks on the unpublished store version `new`, and fails with all that
    /// it did not pass. The argument `held_out` is the text that [`Self::prepare`] returned.
    pub(super) fn check(
        &self,
        flags: &BuildFlags,
        held_out: Option<&[u8]>,
        new: Version,
        progress: &dyn Progress,
    ) -> Result<()> {
        let current = current_version(&flags.store)?;
        let mut verdicts = Vec::new();
        if let Some((text, most)) = held_out.zip(self.max_perplexity_increase) {
            let monitor = Monitor::default();
            let verdict = check_perplexity(text, most, &new.snapshot, current.as_deref(), &monitor);
            verdicts.push(verdict.context("perplexity"));
            for warning in monitor.take_warnings() {
                progress.warn(&format!("the held-out text: {warning}"));
            }
        }
        if let Some((most, current)) = self.max_shrink.zip(current.as_ref()) {
            verdicts.push(check_totals(most, &new.snapshot, current).context("n-gram totals"));
        }
        if !self.sql.is_empty() {
            let resources = Resources {
                threads: flags.work.threads.count(),
                memory: flags.options().memory,
                temp: flags.work.temp_dir.clone(),
            };
            let previous = current.map_or_else(|| new.clone(), |current| Version::new(flags.store.clone(), current));
            let session = Session::for_gates(new, previous, &resources)?;
            for query in &self.sql {
                verdicts.push(check_query(&session, query));
                for warning in session.take_warnings() {
                    progress.warn(&format!("the gate {:?}: {warning}", one_line(query)));
                }
            }
        }
        let mut failures = Vec::new();
        for verdict in verdicts {
            match verdict {
                Ok(passed) => progress.note(&format!("gate passed: {passed}")),
                Err(error) => failures.push(format!("{error:#}")),
            }
        }
        if failures.is_empty() { Ok(()) } else { Err(Refusal(failures).into()) }
    }
}

/// Opens the store's current version, or returns `None` if nothing has been published.
fn current_version(store: &Path) -> Result<Option<Arc<Snapshot>>, Refusal> {
    match Store::open(store) {
        Ok(store) => Ok(Some(store.snapshot())),
        Err(gramstore_reader::Error::NotAStore { .. }) => Ok(None),
        Err(error) => Err(Refusal(vec![format!("the current version cannot be compared with: {error}")])),
    }
}

fn check_query(session: &Session, query: &str) -> Result<String> {
    session.assert(query).with_context(|| one_line(query))?;
    Ok(one_line(query))
}

/// Returns a model's perplexity on the lines of a text, tokenized by a given rule. It is taken over the words of both
/// that model and a second one, `rival`, so that their perplexities can be compared.
fn perplexity(model: &ModelQueries, rival: &ModelQueries, rule: TextRule, text: &[u8]) -> Result<f64> {
    let sentences = text.split_inclusive(|&byte| byte == b'\n').map(|line| Ok(line.to_vec()));
    Ok(model.comparable_likelihood(rival, rule, sentences)?.perplexity())
}

fn check_perplexity(
    text: &[u8],
    most: f64,
    new: &Snapshot,
    current: Option<&Snapshot>,
    monitor: &Monitor,
) -> Result<String> {
    // Both models score the same tokens, or their perplexities could not be compared.
    let rule = Queries::new(new).model()?.rule();
    let new = Queries::new(new.raw()).monitored(monitor).model()?;
    let Some(current) = current.and_then(|current| Queries::new(current.raw()).model().ok()) else {
        return Ok(format!("perplexity {:.6}, with no current model to compare", perplexity(&new, &new, rule, text)?));
    };
    let after = perplexity(&new, &current, rule, text)?;
    let before = perplexity(&current, &new, rule, text)?;
    let change = format!("{after:.6} against {before:.6} ({:+.2}%)", (after / before - 1.0) * 100.0);
    ensure!(after <= before * (1.0 + most), "{change}, and the limit is +{:.2}%", most * 100.0);
    Ok(format!("perplexity {change}"))
}

fn check_totals(most: f64, new: &Snapshot, current: &Snapshot) -> Result<String> {
    for &kind in current.descriptor().segments.keys() {
        ensure!(new.descriptor().segments.contains_key(&kind) || most >= 1.0, "the {kind} segment is gone");
        for (level, &before) in current.ngram_counts(kind).iter().enumerate() {
            let after = new.ngram_counts(kind).get(level).copied().unwrap_or(0);
            let lost = before.saturating_sub(after) as f64 / before.max(1) as f64;
            if lost > most {
                let order = level + 1;
                let [after, before] = [after, before].map(grouped);
                bail!(
                    "{kind} has {after} {order}-grams against {before} (-{:.2}%), and the limit is -{:.2}%",
                    lost * 100.0,
                    most * 100.0
                );
            }
        }
    }
    Ok(format!("no order has shrunk by more than {:.2}%", most * 100.0))
}
