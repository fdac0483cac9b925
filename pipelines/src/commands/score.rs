use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use gramstore_compiler::{Column, LineBlock, read_documents, split_sentences};
use gramstore_frontend::arguments::{Queried, QueryInput, Threads};
use gramstore_frontend::output::{Output, report};
use gramstore_frontend::progress::Reporter;
use gramstore_query::{Monitor, Queries, Scorer, Scoring, TextRule, Token, Totals, sentences_of};
use gramstore_reader::Markers;
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::lines;
use crate::warnings::print_warnings;

/// `gramstore score` splits a batch of documents into this many tasks per thread, to balance the load when documents
/// differ in length.
const TASKS_PER_THREAD: usize = 4;
/// The magic bytes of Parquet, an Arrow file, an Arrow stream and a zip archive, which `gramstore score` refuses to
/// read as lines of text.
const BINARY_SIGNATURES: [&[u8]; 4] = [b"PAR1\x15", b"ARROW1\0", b"\xFF\xFF\xFF\xFF", b"PK\x03\x04"];

/// Score sentences, one per line, and print each one's log10 probability, token count and unknown word count
#[derive(Args)]
pub(crate) struct Score {
    #[command(flatten)]
    source: Queried,
    /// The sentences [default: standard input]
    file: Option<PathBuf>,
    /// Read JSON, CSV, TSV, Parquet, Arrow or WET, and score the document in this key or column of each record
    #[arg(long, value_name = "NAME|N")]
    text_column: Option<Column>,
    /// Split each line or document into sentences, as build --split-sentences does, and print the sum of their scores
    #[arg(long)]
    split_sentences: bool,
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
    /// Score by stupid backoff on the counts, which is the default when the store has no lm segment
    #[arg(long)]
    stupid_backoff: bool,
    #[command(flatten)]
    input: QueryInput,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

impl Score {
    pub(crate) fn run(self) -> Result<()> {
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let monitor = Monitor::default();
        let scorer = Queries::new(&snapshot)
            .monitored(&monitor)
            .scorer(self.stupid_backoff.then_some(Scoring::StupidBackoff))?;
        if matches!(scorer, Scorer::StupidBackoff(_)) && !self.stupid_backoff {
            report("warning: this version has no lm segment; scoring by stupid backoff, which gives no probabilities");
        }
        let totals = match &self.text_column {
            Some(column) => self.score_documents(&scorer, &monitor, column)?,
            None => self.score_lines(&scorer, &monitor)?,
        };
        print_warnings(monitor.take_warnings());
        if self.summary { self.print_summary(totals) } else { Ok(()) }
    }

    fn markers(&self) -> Markers {
        Markers { begin: !self.no_bos, end: !self.no_eos }
    }

    fn score_lines(&self, scorer: &Scorer, monitor: &Monitor) -> Result<Totals> {
        let answer = |block: &LineBlock, out: &mut Vec<u8>| {
            let sentences: Vec<&[u8]> = block.lines().collect();
            let is_binary = BINARY_SIGNATURES.iter().any(|signature| sentences[0].starts_with(signature));
            ensure!(
                block.first_line > 1 || !is_binary,
                "the input is Parquet, Arrow, a workbook or an archive; pass --text-column"
            );
            if block.first_line == 1 && self.has_records(sentences[0]) {
                report(
                    "warning: the input looks like records, and its lines are scored as they stand; see --text-column",
                );
            }
            if self.split_sentences {
                return self.answer_records(scorer, sentences.into_iter(), out);
            }
            self.answer(scorer, &sentences, |_| true, out)
        };
        let mut totals = Totals::default();
        let fold = |block_totals| {
            totals += block_totals;
            print_warnings(monitor.take_early_warnings());
        };
        lines::answer(self.file.as_deref(), self.input.encoding, answer, fold)?;
        Ok(totals)
    }

    fn has_records(&self, first_line: &[u8]) -> bool {
        let name = self.file.as_deref().and_then(Path::file_name).unwrap_or_default().to_string_lossy().to_lowercase();
        let is_named_so = name
            .split('.')
            .skip(1)
            .any(|part| ["csv", "tsv", "json", "jsonl", "parquet", "arrow", "wet"].contains(&part));
        is_named_so || (first_line.starts_with(b"{\"") && first_line.ends_with(b"}"))
    }

    fn score_documents(&self, scorer: &Scorer, monitor: &Monitor, column: &Column) -> Result<Totals> {
        let mut totals = Totals::default();
        let mut outcome = Ok(());
        let mut visit = |documents: Vec<Vec<u8>>| {
            outcome = self.answer_documents(scorer, &documents).map(|more| totals += more);
            print_warnings(monitor.take_early_warnings());
            outcome.is_ok()
        };
        let file = self.file.as_deref().unwrap_or(Path::new("-"));
        let read = read_documents(file, column, self.input.encoding, &Reporter::new(true), &mut visit);
        outcome?;
        read?;
        Ok(totals)
    }

    /// Scores documents in parallel, prints their scores in input order, and returns the totals over all of them.
    fn answer_documents(&self, scorer: &Scorer, documents: &[Vec<u8>]) -> Result<Totals> {
        let answer_task = |documents: &[Vec<u8>]| {
            let mut out = Vec::new();
            let totals = self.answer_records(scorer, documents.iter().map(Vec::as_slice), &mut out)?;
            Ok((out, totals))
        };
        let task_len = documents.len().div_ceil(TASKS_PER_THREAD * rayon::current_num_threads()).max(1);
        let answers: Vec<(Vec<u8>, Totals)> = documents.par_chunks(task_len).map(answer_task).collect::<Result<_>>()?;
        let mut totals = Totals::default();
        for (text, of_task) in answers {
            io::stdout().write_all(&text)?;
            totals += of_task;
        }
        Ok(totals)
    }

    /// Scores each input line or document, and writes one result for it, summed over its sentences. Returns the totals
    /// over all of them.
    fn answer_records<'t>(
        &self,
        scorer: &Scorer,
        records: impl Iterator<Item = &'t [u8]>,
        out: &mut Vec<u8>,
    ) -> Result<Totals> {
        let mut sentences = Vec::new();
        let mut ends = Vec::new();
        for record in records {
            let start = sentences.len();
            for line in sentences_of(record) {
                if self.split_sentences {
                    push_sentences(line, scorer.rule(), &mut sentences);
                } else {
                    sentences.push(line);
                }
            }
            if sentences.len() == start {
                sentences.push(b"");
            }
            ends.push(sentences.len() - 1);
        }
        self.answer(scorer, &sentences, |index| ends.binary_search(&index).is_ok(), out)
    }

    /// Scores a batch of sentences, and writes one summed result for each input line or document. The predicate
    /// `ends_record` tells whether the sentence at an index is the last of its line or document. Returns the totals
    /// over all of them.
    fn answer(
        &self,
        scorer: &Scorer,
        sentences: &[&[u8]],
        ends_record: impl Fn(usize) -> bool,
        out: &mut Vec<u8>,
    ) -> Result<Totals> {
        let mut totals = Totals::default();
        let mut of_record = Totals::default();
        let mut words = Vec::new();
        let mut add = |index: usize, of_sentence: Totals, tokens: &mut dyn Iterator<Item = Token>| {
            of_record += of_sentence;
            if self.words {
                let of_sentence = scorer.rule().words(sentences[index]);
                words.extend(of_sentence.beside(tokens).map(|(word, token)| (word.into_owned(), token)));
            }
            if ends_record(index) {
                self.write_record(of_record, &words, out)?;
                totals += of_record;
                of_record = Totals::default();
                words.clear();
            }
            io::Result::Ok(())
        };
        match scorer {
            Scorer::Model(model) => {
                let mut batch = model.batch(self.markers());
                sentences.iter().for_each(|sentence| batch.push(sentence));
                for (index, sentence) in batch.score().enumerate() {
                    add(index, Totals::from_tokens(sentence.tokens()), &mut sentence.tokens())?;
                }
            }
            Scorer::StupidBackoff(counts) => {
                for (index, sentence) in sentences.iter().enumerate() {
                    let tokens = counts.stupid_backoff(sentence, self.markers());
                    add(index, Totals::from_tokens(tokens.iter().copied()), &mut tokens.into_iter())?;
                }
            }
        }
        Ok(totals)
    }

    fn write_record(&self, totals: Totals, words: &[(String, Token)], out: &mut Vec<u8>) -> io::Result<()> {
        if self.summary {
            return Ok(());
        }
        let all = totals.all();
        let oovs = totals.oovs.tokens;
        if self.output.json {
            let mut record = json!({"logprob": all.logprob, "tokens": all.tokens, "oovs": oovs});
            if self.words {
                record["words"] = words.iter().map(|(word, token)| token_json(word, *token)).collect();
            }
            writeln!(out, "{record}")
        } else if self.words {
            for (word, Token { score, is_oov }) in words {
                writeln!(out, "{word}\t{:.6}\t{}\t{}", score.logprob, score.order, u8::from(*is_oov))?;
            }
            writeln!(out)
        } else {
            writeln!(out, "{:.6}\t{}\t{oovs}", all.logprob, all.tokens)
        }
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

/// Splits a line of prose into sentences, and appends them to the list `sentences`. As in a build, a sentence without
/// tokens is skipped.
fn push_sentences<'t>(line: &'t [u8], rule: TextRule, sentences: &mut Vec<&'t [u8]>) {
    // The splitter takes UTF-8. A placeholder for each other byte keeps its offsets valid in `line`.
    let mut text = String::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| '_'));
    }
    for sentence in split_sentences(&text) {
        let start = sentence.as_ptr().addr() - text.as_ptr().addr();
        let bytes = &line[start..start + sentence.len()];
        if !sentence.trim().is_empty() || rule.words(bytes).iter().next().is_some() {
            sentences.push(bytes);
        }
    }
}

fn token_json(word: &str, Token { score, is_oov }: Token) -> Value {
    json!({"word": word, "logprob": score.logprob, "order": score.order, "oov": is_oov})
}
