use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_reader::{Counts, LanguageModel, Markers};
use gramstore_segments::tokens::{END, Fields};
use serde_json::json;

use crate::arguments::{Source, Threads};
use crate::lines::{self, Piece};
use crate::output::{Output, tell};

/// Score sentences, one a line: log10 probability, tokens, and unknown words
#[derive(Args)]
pub(crate) struct Score {
    #[command(flatten)]
    source: Source,
    /// The sentences [default: standard input]
    file: Option<PathBuf>,
    /// Print a line for each token (token, log10 probability, matched order, 1 if unknown), and an empty line after each sentence
    #[arg(long, conflicts_with = "summary")]
    words: bool,
    /// Print only the perplexity, with and without unknown words
    #[arg(long)]
    summary: bool,
    /// Start each sentence from the empty history, not from <s>
    #[arg(long)]
    no_bos: bool,
    /// Do not score </s> after each sentence
    #[arg(long)]
    no_eos: bool,
    /// Score by stupid backoff on the counts, as is done when the store has no lm
    #[arg(long)]
    stupid_backoff: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    known_logprob: f64,
    oov_logprob: f64,
    tokens: u64,
    oovs: u64,
}

impl Totals {
    fn of(token: gramstore_reader::Score, is_oov: bool) -> Self {
        let (known_logprob, oov_logprob) =
            if is_oov { (0.0, token.logprob.into()) } else { (token.logprob.into(), 0.0) };
        Self { known_logprob, oov_logprob, tokens: 1, oovs: is_oov.into() }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            known_logprob: self.known_logprob + other.known_logprob,
            oov_logprob: self.oov_logprob + other.oov_logprob,
            tokens: self.tokens + other.tokens,
            oovs: self.oovs + other.oovs,
        }
    }

    fn logprob(&self) -> f64 {
        self.known_logprob + self.oov_logprob
    }
}

impl Score {
    pub(crate) fn run(self) -> Result<()> {
        self.threads.start()?;
        let (snapshot, file, mut totals) = (self.source.open()?, self.file.as_deref(), Totals::default());
        let add = |more| totals = totals.plus(more);
        match (snapshot.lm(), snapshot.counts()) {
            (Ok(model), _) if !self.stupid_backoff => {
                lines::answer(file, |piece, out| self.with_model(model, piece, out), add)?
            }
            (Err(no_model), Err(_)) if !self.stupid_backoff => return Err(no_model.into()),
            (_, counts) => {
                let counts = counts?;
                if !self.stupid_backoff {
                    tell(
                        "warning: this version has no lm segment; scoring by stupid backoff, which gives no probabilities",
                    );
                }
                lines::answer(file, |piece, out| self.with_counts(counts, piece, out), add)?;
            }
        }
        if self.summary { self.print_summary(totals) } else { Ok(()) }
    }

    fn markers(&self) -> Markers {
        Markers { begin: !self.no_bos, end: !self.no_eos }
    }

    fn with_model(&self, model: &LanguageModel, piece: &Piece, out: &mut Vec<u8>) -> Result<Totals> {
        let mut batch = model.batch(self.markers());
        piece.lines().for_each(|line| batch.push(line));
        piece.lines().zip(batch.score()).try_fold(Totals::default(), |totals, (line, sentence)| {
            Ok(totals.plus(self.sentence(
                line,
                sentence.tokens().map(|(word, score)| (score, word == model.unknown())),
                out,
            )?))
        })
    }

    fn with_counts(&self, counts: &Counts, piece: &Piece, out: &mut Vec<u8>) -> Result<Totals> {
        piece.lines().try_fold(Totals::default(), |totals, line| {
            let tokens = counts.stupid_backoff(line, self.markers());
            Ok(totals.plus(self.sentence(line, tokens.iter().map(|token| (token.score, token.is_oov)), out)?))
        })
    }

    /// Prints one sentence, given each token's score and whether it is unknown.
    fn sentence(
        &self,
        line: &[u8],
        tokens: impl Iterator<Item = (gramstore_reader::Score, bool)> + Clone,
        out: &mut Vec<u8>,
    ) -> Result<Totals> {
        let totals =
            tokens.clone().fold(Totals::default(), |totals, (score, is_oov)| totals.plus(Totals::of(score, is_oov)));
        if self.summary {
            return Ok(totals);
        }
        let words = || Fields::new(line).chain([END.as_bytes()]).map(String::from_utf8_lossy).zip(tokens.clone());
        if self.output.json {
            let mut sentence = json!({"logprob": totals.logprob(), "tokens": totals.tokens, "oovs": totals.oovs});
            if self.words {
                let word = |(word, (score, oov)): (_, (gramstore_reader::Score, bool))| json!({"word": word, "logprob": score.logprob, "order": score.order, "oov": oov});
                sentence["words"] = words().map(word).collect();
            }
            writeln!(out, "{sentence}")?;
        } else if self.words {
            words().try_for_each(|(word, (score, is_oov))| {
                writeln!(out, "{word}\t{:.6}\t{}\t{}", score.logprob, score.order, u8::from(is_oov))
            })?;
            writeln!(out)?;
        } else {
            writeln!(out, "{:.6}\t{}\t{}", totals.logprob(), totals.tokens, totals.oovs)?;
        }
        Ok(totals)
    }

    fn print_summary(&self, totals: Totals) -> Result<()> {
        let Totals { known_logprob, tokens, oovs, .. } = totals;
        anyhow::ensure!(tokens > 0, "the input is empty, so it has no perplexity");
        let [with, without] = [(totals.logprob(), tokens), (known_logprob, tokens - oovs)]
            .map(|(logprob, tokens)| 10f64.powf(-logprob / tokens as f64));
        let text =
            format!("perplexity\t{with:.6}\nperplexity_without_oovs\t{without:.6}\ntokens\t{tokens}\noovs\t{oovs}");
        self.output.print([(
            text,
            json!({"perplexity": with, "perplexity_without_oovs": without, "tokens": tokens, "oovs": oovs}),
        )])
    }
}
