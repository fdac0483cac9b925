//! Checks that a new version must pass before it is published.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use gramstore_compiler::{Progress, grouped, open_text};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{LanguageModel, Markers, Snapshot, Store};
use gramstore_sql::{Resources, Session};
use gramstore_tables::Version;

use super::BuildFlags;

const BATCH_LINES: usize = 1024;

/// What a new version must pass to be published
#[derive(Parser, Default)]
pub(crate) struct Gates {
    /// Sentences for the perplexity gate, one a line, split into tokens as for score
    #[arg(long, requires = "max_perplexity_increase")]
    held_out: Option<PathBuf>,
    /// By how much the perplexity of the held-out text may exceed the current version's, such as 0.02 or "2%"
    #[arg(long, value_name = "SHARE", requires = "held_out", value_parser = share)]
    max_perplexity_increase: Option<f64>,
    /// By how much the n-grams of any order may be fewer than in the current version, such as 0.1 or "10%"
    #[arg(long, value_name = "SHARE", value_parser = share)]
    max_shrink: Option<f64>,
    /// Queries that must each give the one value true. The current version is the schema previous
    #[arg(long)]
    sql: Vec<String>,
}

/// A bare number from 1 on is more likely a percentage without its sign than a share.
fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole, bound) = text.strip_suffix('%').map_or((text, 1.0, 1.0), |percent| (percent, 100.0, f64::MAX));
    let number = number.trim().parse::<f64>().ok().filter(|number| (0.0..bound).contains(number));
    number.map(|number| number / whole).ok_or("expected a share below 1 such as 0.05, or a percentage such as \"5%\"")
}

fn one_line(query: &str) -> String {
    query.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The gates that failed.
#[derive(Debug)]
pub(super) struct Refusal(Vec<String>);

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "the new version failed its gates, and is not published")?;
        self.0.iter().try_for_each(|failure| write!(out, "\n  {failure}"))?;
        write!(out, "\n  help: mend the input or the gate; or if the change is intended, run once with --no-gates")
    }
}

impl std::error::Error for Refusal {}

impl Gates {
    pub(super) fn is_empty(&self) -> bool {
        self.held_out.is_none() && self.max_shrink.is_none() && self.sql.is_empty()
    }

    /// Finds before the build what would otherwise fail after it.
    pub(super) fn check_files(&self) -> Result<()> {
        self.held_out
            .iter()
            .try_for_each(|file| File::open(file).map(drop).with_context(|| file.display().to_string()))?;
        self.sql
            .iter()
            .try_for_each(|query| gramstore_sql::check_syntax(query).with_context(|| format!("the gate {query:?}")))
    }

    pub(super) fn check(&self, flags: &BuildFlags, new: Version, progress: &dyn Progress) -> Result<()> {
        let current = match Store::open(&flags.store) {
            Err(gramstore_reader::Error::NotAStore { .. }) => None,
            Err(error) => {
                return Err(Refusal(vec![format!("the current version cannot be compared with: {error}")]).into());
            }
            Ok(store) => Some(store.snapshot()),
        };
        let mut verdicts = Vec::new();
        if let Some((file, most)) = self.held_out.as_ref().zip(self.max_perplexity_increase) {
            verdicts.push(check_perplexity(file, most, &new.snapshot, current.as_deref()).context("perplexity"));
        }
        if let Some((most, current)) = self.max_shrink.zip(current.as_ref()) {
            verdicts.push(check_totals(most, &new.snapshot, current).context("n-gram totals"));
        }
        if !self.sql.is_empty() {
            let resources = Resources {
                threads: flags.threads.count(),
                memory: flags.options().memory,
                temp: flags.temp_dir.clone(),
            };
            let previous = current.map_or_else(|| new.clone(), |current| Version::new(flags.store.clone(), current));
            let session = Session::for_gates(new, previous, &resources)?;
            let verdict =
                |query: &String| session.assert(query).map(|()| one_line(query)).with_context(|| one_line(query));
            verdicts.extend(self.sql.iter().map(verdict));
        }
        verdicts.iter().flatten().for_each(|passed| progress.note(&format!("gate passed: {passed}")));
        let failures: Vec<_> = verdicts.into_iter().filter_map(Result::err).map(|error| format!("{error:#}")).collect();
        if failures.is_empty() { Ok(()) } else { Err(Refusal(failures).into()) }
    }
}

/// The perplexity over the words of both models: `<unk>` shares its probability with each word that only `other` has.
/// Without that, a model that has lost most of its words would look the better one.
fn perplexity(model: &LanguageModel, other: &LanguageModel, file: &Path) -> Result<f64> {
    let lacking =
        other.vocabulary().filter(|&(id, word)| id != other.unknown() && model.word_id(word) == model.unknown());
    let oov_cost = (lacking.count() as f64 + 1.0).log10();
    let mut lines = BufReader::new(open_text(File::open(file)?, None)?).split(b'\n').peekable();
    let (mut batch, mut logprob, mut tokens) = (model.batch(Markers::BOTH), 0.0, 0);
    while lines.peek().is_some() {
        batch.clear();
        lines.by_ref().take(BATCH_LINES).try_for_each(|line| line.map(|line| batch.push(line)))?;
        for sentence in batch.score() {
            logprob += sentence.logprob() - oov_cost * sentence.oovs() as f64;
            tokens += sentence.tokens().len();
        }
    }
    ensure!(tokens > 0, "{} is empty", file.display());
    Ok(10f64.powf(-logprob / tokens as f64))
}

fn check_perplexity(file: &Path, most: f64, new: &Snapshot, current: Option<&Snapshot>) -> Result<String> {
    let new = new.lm()?;
    let Some(current) = current.and_then(|current| current.lm().ok()) else {
        return Ok(format!("perplexity {:.6}, with no current model to compare", perplexity(new, new, file)?));
    };
    let (after, before) = (perplexity(new, current, file)?, perplexity(current, new, file)?);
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
                let (order, [after, before]) = (level + 1, [after, before].map(grouped));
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
