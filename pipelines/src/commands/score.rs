use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use gramstore_query::{CountQueries, ModelQueries, Queries, Scorer, Scoring, TextRule, Token, Totals};
use gramstore_reader::Markers;
use serde_json::{Value, json};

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

impl Score {
    pub(crate) fn run(self) -> Result<()> {
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let scorer = Queries::of(&snapshot).scorer(self.stupid_backoff.then_some(Scoring::StupidBackoff))?;
        if matches!(scorer, Scorer::StupidBackoff(_)) && !self.stupid_backoff {
            tell("warning: this version has no lm segment; scoring by stupid backoff, which gives no probabilities");
        }
        let answer = |piece: &Piece, out: &mut Vec<u8>| match &scorer {
            Scorer::Model(model) => self.with_model(model, piece, out),
            Scorer::StupidBackoff(counts) => self.with_counts(counts, piece, out),
        };
        let mut totals = Totals::default();
        lines::answer(self.file.as_deref(), answer, |of_piece| totals += of_piece)?;
        if self.summary { self.print_summary(totals) } else { Ok(()) }
    }

    fn markers(&self) -> Markers {
        Markers { begin: !self.no_bos, end: !self.no_eos }
    }

    fn with_model(&self, model: &ModelQueries, piece: &Piece, out: &mut Vec<u8>) -> Result<Totals> {
        let mut batch = model.batch(self.markers());
        piece.lines().for_each(|line| batch.push(line));
        let mut totals = Totals::default();
        for (line, sentence) in piece.lines().zip(batch.score()) {
            let of_sentence = Totals::of(sentence.tokens());
            self.write_sentence(line, model.rule(), sentence.tokens(), of_sentence, out)?;
            totals += of_sentence;
        }
        Ok(totals)
    }

    fn with_counts(&self, counts: &CountQueries, piece: &Piece, out: &mut Vec<u8>) -> Result<Totals> {
        let mut totals = Totals::default();
        for line in piece.lines() {
            let tokens = counts.stupid_backoff(line, self.markers());
            let of_sentence = Totals::of(tokens.iter().copied());
            self.write_sentence(line, counts.rule(), tokens.into_iter(), of_sentence, out)?;
            totals += of_sentence;
        }
        Ok(totals)
    }

    fn write_sentence(
        &self,
        line: &[u8],
        rule: TextRule,
        tokens: impl Iterator<Item = Token>,
        totals: Totals,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        if self.summary {
            return Ok(());
        }
        let all = totals.all();
        let oovs = totals.oovs.tokens;
        if self.output.json {
            let mut sentence = json!({"logprob": all.logprob, "tokens": all.tokens, "oovs": oovs});
            if self.words {
                let words = rule.words(line);
                sentence["words"] = words.beside(tokens).map(|(word, token)| token_json(&word, token)).collect();
            }
            writeln!(out, "{sentence}")?;
        } else if self.words {
            for (word, Token { score, is_oov }) in rule.words(line).beside(tokens) {
                writeln!(out, "{word}\t{:.6}\t{}\t{}", score.logprob, score.order, u8::from(is_oov))?;
            }
            writeln!(out)?;
        } else {
            writeln!(out, "{:.6}\t{}\t{oovs}", all.logprob, all.tokens)?;
        }
        Ok(())
    }

    fn print_summary(&self, totals: Totals) -> Result<()> {
        let tokens = totals.all().tokens;
        let oovs = totals.oovs.tokens;
        ensure!(tokens > 0, "the input is empty, so it has no perplexity");
        let with = totals.all().perplexity();
        let without = totals.known.perplexity();
        let text =
            format!("perplexity\t{with:.6}\nperplexity_without_oovs\t{without:.6}\ntokens\t{tokens}\noovs\t{oovs}");
        let json = json!({"perplexity": with, "perplexity_without_oovs": without, "tokens": tokens, "oovs": oovs});
        self.output.print([(text, json)])
    }
}

fn token_json(word: &str, Token { score, is_oov }: Token) -> Value {
    json!({"word": word, "logprob": score.logprob, "order": score.order, "oov": is_oov})
}
