use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueEnum};
use gramstore_compiler::TextReader;
use gramstore_compiler::kenlm::{binarize_for_queries, push_number};
use gramstore_query::{Queries, TextRule};
use gramstore_reader::{Batch, LanguageModel, Loading, Markers, Options, Sentence, WordId};
use gramstore_schemas::descriptor::SegmentKind;

use gramstore_frontend::arguments::Source;
use gramstore_frontend::output::report;

/// Score the sentences on standard input, with the arguments and the output of KenLM's query
#[derive(Args)]
#[command(args_override_self = true)]
pub struct Query {
    /// A KenLM binary, an ARPA file, a model file or a store
    model: PathBuf,
    /// What to print; may be given several times [default: all three]
    #[arg(short = 'v', value_name = "LEVEL", allow_hyphen_values = true)]
    levels: Vec<Level>,
    /// Do not add <s> and </s> around each line
    #[arg(short = 'n')]
    omits_markers: bool,
    /// Has no effect: each line is always answered as soon as it arrives
    #[arg(short = 'b')]
    is_unbuffered: bool,
    /// How the model is loaded into memory
    #[arg(short = 'l', value_name = "METHOD", allow_hyphen_values = true, default_value = "populate")]
    load: Load,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Level {
    #[value(alias = "0")]
    Summary,
    Sentence,
    Word,
    #[value(name = "1", hide = true)]
    AllButWords,
    #[value(name = "2", hide = true)]
    All,
}

#[derive(Clone, Copy, ValueEnum)]
enum Load {
    Lazy,
    Populate,
    #[value(alias = "parallel")]
    Read,
}

struct Printer<'m> {
    model: &'m LanguageModel,
    rule: TextRule,
    prints_words: bool,
    prints_sentences: bool,
    out: Vec<u8>,
    logprob: f64,
    /// The sum of the log10 probabilities of the out-of-vocabulary words scored so far.
    oov_logprob: f64,
    tokens: u64,
    oovs: u64,
}

impl Printer<'_> {
    /// Returns the id that the `query` program prints for a word. KenLM numbers `<unk>` 0, so it swaps ids with the
    /// model's first word.
    fn shown_id(&self, word: WordId) -> usize {
        let unknown = self.model.unknown().index();
        match word.index() {
            id if id == unknown => 0,
            0 => unknown,
            id => id,
        }
    }

    fn print_words(&mut self, line: &[u8], sentence: Sentence) -> io::Result<()> {
        let words = self.rule.words(line);
        for (word, (id, score)) in words.iter().chain([&b"</s>"[..]]).zip(sentence.tokens()) {
            let id = self.shown_id(id);
            self.out.extend_from_slice(word);
            write!(self.out, "={id} {} ", score.order)?;
            push_number(&mut self.out, score.logprob);
            self.out.push(b'\t');
        }
        Ok(())
    }

    /// Adds a scored sentence to the running token count and unknown-word log probability. Returns the sentence's log10
    /// probability, summed in 32 bits as in KenLM, and its number of unknown words.
    fn count_words(&mut self, sentence: Sentence, markers: Markers) -> (f32, u64) {
        let words = sentence.tokens().len() - usize::from(markers.end);
        let mut oovs = 0;
        for (_, score) in sentence.tokens().take(words).filter(|&(word, _)| word == self.model.unknown()) {
            self.oov_logprob += f64::from(score.logprob);
            oovs += 1;
        }
        self.tokens += sentence.tokens().len() as u64;
        (sentence.tokens().fold(0.0, |total, (_, score)| total + score.logprob), oovs)
    }

    /// Scores each line of a block of text as a sentence, and buffers the results in the format of KenLM's `query`.
    /// Every line must end in a newline.
    fn answer_lines(&mut self, batch: &mut Batch, markers: Markers, text: &[u8]) -> io::Result<()> {
        let lines = || {
            let mut start = 0;
            memchr::memchr_iter(b'\n', text).map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
        };
        batch.clear();
        lines().for_each(|line| batch.push(line));
        for (line, sentence) in lines().zip(batch.score()) {
            if self.prints_words {
                self.print_words(line, sentence)?;
            }
            let (logprob, oovs) = self.count_words(sentence, markers);
            self.logprob += f64::from(logprob);
            self.oovs += oovs;
            if self.prints_sentences {
                self.out.extend_from_slice(b"Total: ");
                push_number(&mut self.out, logprob);
                writeln!(self.out, " OOV: {oovs}")?;
            }
        }
        Ok(())
    }

    /// Scores a last input line that has no newline. As in KenLM, its words are counted, but it gets no `</s>` and no
    /// total.
    fn answer_rest(&mut self, markers: Markers, line: &[u8]) -> io::Result<()> {
        let markers = Markers { end: false, ..markers };
        let mut batch = self.model.batch(markers);
        batch.push(line);
        for sentence in batch.score().filter(|sentence| sentence.tokens().len() > 0) {
            report(
                "warning: the last line has no newline, so as in KenLM it has no total, and the perplexity is too low",
            );
            if self.prints_words {
                self.print_words(line, sentence)?;
            }
            self.count_words(sentence, markers);
        }
        Ok(())
    }

    fn print_summary(&mut self) -> io::Result<()> {
        let known = (self.logprob - self.oov_logprob, self.tokens - self.oovs);
        for (name, (logprob, tokens)) in [("including", (self.logprob, self.tokens)), ("excluding", known)] {
            write!(self.out, "Perplexity {name} OOVs:\t")?;
            push_number(&mut self.out, 10f64.powf(-logprob / tokens as f64));
            self.out.push(b'\n');
        }
        writeln!(self.out, "OOVs:\t{}\nTokens:\t{}", self.oovs, self.tokens)
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut stdout = io::stdout().lock();
        stdout.write_all(&self.out)?;
        self.out.clear();
        stdout.flush()
    }
}

/// Replaces vertical tabs and form feeds with spaces, because KenLM also splits words at them.
fn replace_other_spaces(text: &mut [u8]) {
    for byte in text {
        *byte = if matches!(*byte, b'\x0B' | b'\x0C') { b' ' } else { *byte };
    }
}

impl Query {
    fn prints(&self, level: Level) -> bool {
        let includes = |&given: &Level| {
            given == level || given == Level::All || (given == Level::AllButWords && level != Level::Word)
        };
        self.levels.is_empty() || self.levels.iter().any(includes)
    }

    pub(super) fn run(self) -> Result<()> {
        let loading = match self.load {
            Load::Lazy => Loading::Lazy,
            Load::Populate => Loading::Preload,
            Load::Read => Loading::Copy,
        };
        let source = Source { store: self.model.clone(), at: None };
        let snapshot = source.open_or_compile(Options::default().loading(loading), binarize_for_queries)?;
        let model = snapshot.lm()?;
        let mut printer = Printer {
            model,
            rule: Queries::new(&snapshot).text_rule(SegmentKind::Lm),
            prints_words: self.prints(Level::Word),
            prints_sentences: self.prints(Level::Sentence),
            out: Vec::new(),
            logprob: 0.0,
            oov_logprob: 0.0,
            tokens: 0,
            oovs: 0,
        };
        let markers = if self.omits_markers { Markers::NONE } else { Markers::BOTH };
        let mut batch = model.batch(markers);
        for block in TextReader::open_raw(Path::new("-"))? {
            let mut text = block?.text;
            replace_other_spaces(&mut text);
            if text.ends_with(b"\n") {
                printer.answer_lines(&mut batch, markers, &text)?;
            } else {
                printer.answer_rest(markers, &text)?;
            }
            printer.flush()?;
        }
        if self.prints(Level::Summary) {
            printer.print_summary()?;
        }
        Ok(printer.flush()?)
    }
}
