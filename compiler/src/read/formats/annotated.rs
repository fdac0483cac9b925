//! Refuses text with timings, tags or ids, which would be counted as words.

use std::collections::HashSet;

use gramstore_segments::text::Fields;

use super::foreign::{EXTRACT_TEXT, sentences_hint};
use crate::error::{Error, excerpt};
use crate::options::Format;
use crate::read::lines::lines;
use crate::read::numbers::{is_integer, is_numeric};
use crate::read::parser::Recognised;
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};

/// The fewest sampled lines from which a file is judged to be annotated text. Fewer may share a shape by chance.
const MIN_LINES: usize = 3;
/// The number of lines at the top of a file that are searched for a format's signature, such as `WEBVTT`.
const FIRST_LINES: usize = 3;

/// Fails if automatic detection finds annotated text, such as CoNLL or subtitles. Never returns a parser.
pub(super) fn refuse(sample: &Sample) -> Recognised {
    if sample.reading.format != Format::Auto || sample.reading.columns.is_given() {
        return Ok(None);
    }
    let what = if is_treebank(sample) {
        "CoNLL, with a numbered word and its tags on each line"
    } else if is_htk_labels(sample) {
        "an HTK label file (MLF), with file names and one word on each line"
    } else if sample.share_ending_in(is_integer) >= NEARLY_ALL {
        // Any other signature may be a word in a file of counts.
        return Ok(None);
    } else if is_subtitles(sample) {
        "subtitles with their timings"
    } else if has_signature(sample, &["dictionary=main:"]) || has_key_value_lines(sample) {
        "key=value fields, as in a keyboard's word list or an HTK lattice"
    } else if has_signature(sample, &["File type = \"ooTextFile"]) {
        "a Praat TextGrid"
    } else if is_conll(sample) {
        "CoNLL, with a word and its tags on each line"
    } else if is_transcript(sample) {
        "a transcript with an id on each line"
    } else if has_signature(sample, &["-- MySQL dump", "-- MariaDB dump", "-- PostgreSQL database dump"]) {
        "an SQL dump"
    } else {
        return Ok(None);
    };
    let error = Error::input(format!("this looks like {what}: it starts with {}", excerpt(sample.lines[0])));
    Err(error.help(EXTRACT_TEXT).or_else(sentences_hint()))
}

fn has_signature(sample: &Sample, starts: &[&str]) -> bool {
    let is_signature = |line: &&[u8]| starts.iter().any(|start| line.starts_with(start.as_bytes()));
    sample.lines.iter().take(FIRST_LINES).any(is_signature)
}

/// Whether `text` is a timestamp such as `0:00:01.500` or `00:00:01,500`.
fn is_time(text: &[u8]) -> bool {
    text.contains(&b':') && text.iter().all(|byte| byte.is_ascii_digit() || b":.,".contains(byte))
}

/// Whether the sample is subtitles: SubRip, WebVTT, SubStation, YouTube's SBV, or Whisper's output.
fn is_subtitles(sample: &Sample) -> bool {
    let has_arrow = |line: &&[u8]| {
        let mut fields = Fields::new(line.strip_prefix(b"[").unwrap_or(line));
        fields.next().is_some_and(is_time) && fields.next() == Some(b"-->")
    };
    let times: Vec<&[u8]> = sample.lines[0].trim_ascii().split(|&byte| byte == b',').collect();
    let is_sbv = times.len() == 2 && times.iter().all(|time| is_time(time) && time.contains(&b'.'));
    is_sbv || has_signature(sample, &["WEBVTT", "[Script Info]"]) || sample.lines.iter().take(2).any(has_arrow)
}

/// Whether the lines are the words of sentences in CoNLL-X, CoNLL-U or a relative: cells between tabs, the first of
/// which counts the words from 1 in each sentence.
fn is_treebank(sample: &Sample) -> bool {
    /// The fewest columns in a treebank: an index, a word and two tags. A ranked frequency list may have as many, but
    /// its ranks never restart.
    const MIN_COLUMNS: usize = 4;
    const CONLL_U_COLUMNS: usize = 10;
    let columns = |line: &[u8]| line.split(|&byte| byte == b'\t').count();
    let index = |line: &[u8]| {
        let is_word_row = columns(line) >= MIN_COLUMNS && Fields::new(line).count() <= columns(line) + 1;
        // Multiword tokens such as `3-4` and empty nodes such as `5.1` repeat an index.
        let digits = line.iter().take_while(|byte| byte.is_ascii_digit()).count();
        str::from_utf8(&line[..digits]).ok()?.parse::<u32>().ok().filter(|_| is_word_row)
    };
    let rows: Vec<&[u8]> = sample.lines.iter().copied().filter(|line| !line.starts_with(b"#")).collect();
    let indexes: Vec<Option<u32>> = rows.iter().map(|line| index(line)).collect();
    let steps: Vec<(Option<u32>, Option<u32>)> = indexes.windows(2).map(|pair| (pair[0], pair[1])).collect();
    let follows =
        |step| matches!(step, (Some(before), Some(next)) if next <= 1 || next == before || next - 1 == before);
    let restarts = steps.iter().any(|step| matches!(step, (Some(2..), Some(0..=1))));
    let has_blank_lines = lines(sample.head.trim_ascii()).any(|line| line.is_blank());
    let is_one_sentence = share(&rows, |line| columns(line) == CONLL_U_COLUMNS && line.ends_with(b"_")) >= NEARLY_ALL;
    rows.len() >= MIN_LINES
        && share(&steps, follows) >= NEARLY_ALL
        && ((restarts && has_blank_lines) || is_one_sentence)
}

/// Whether the text has the header of a master label file, or starts with the quoted name of a label file.
fn is_htk_labels(sample: &Sample) -> bool {
    let first = sample.lines[0].trim_ascii();
    let names_file = first.starts_with(b"\"") && (first.ends_with(b".lab\"") || first.ends_with(b".rec\""));
    first == b"#!MLF!#" || (names_file && sample.lines.iter().any(|line| line.trim_ascii() == b"."))
}

/// Whether nearly all lines consist of two or more `key=value` fields, between commas or white space.
fn has_key_value_lines(sample: &Sample) -> bool {
    /// The keys that start the `key=value` lines of Android's word lists and of HTK's lattices. Log files have other
    /// keys, and are read as text.
    const FIRST_KEYS: [&str; 6] = ["word=", "bigram=", "ngram=", "shortcut=", "I=", "J="];
    let is_field = |field: &[u8]| {
        let key = field.iter().take_while(|byte| byte.is_ascii_alphabetic() || **byte == b'_').count();
        key > 0 && field.get(key) == Some(&b'=')
    };
    let has_fields = |line: &[u8]| {
        let fields: Vec<&[u8]> = line.split(|byte| b", \t".contains(byte)).filter(|field| !field.is_empty()).collect();
        fields.len() > 1
            && FIRST_KEYS.iter().any(|key| line.starts_with(key.as_bytes()))
            && share(&fields, is_field) > HALF
    };
    sample.lines.len() >= MIN_LINES && sample.share(has_fields) >= NEARLY_ALL
}

fn is_conll(sample: &Sample) -> bool {
    let is_entity = |tag: &[u8]| matches!(tag, [b'B' | b'I', b'-', _, ..]);
    let entities = sample.share_ending_in(is_entity);
    let others = sample.share_ending_in(|tag| tag == b"O");
    has_signature(sample, &["-DOCSTART- -", "# sent_id =", "# newdoc", "# global.columns"])
        || (sample.lines.len() >= MIN_LINES && entities > 0.0 && entities + others >= NEARLY_ALL)
}

/// Whether the sample is a speech transcript. Sphinx and sclite end each line in an id, Festival writes Lisp, and
/// NIST's STM has a speaker and two times.
fn is_transcript(sample: &Sample) -> bool {
    let ids: HashSet<&[u8]> = sample.lines.iter().filter_map(|line| id_at_end(line)).collect();
    let is_festival = |line: &[u8]| line.starts_with(b"( ") && line.ends_with(b"\" )");
    let is_stm = |line: &[u8]| {
        let fields: Vec<&[u8]> = Fields::new(line).skip(3).take(3).collect();
        matches!(fields[..], [start, end, [b'<', .., b'>']] if is_numeric(start) && is_numeric(end))
    };
    sample.lines.len() >= MIN_LINES
        && (ids.len() == sample.lines.len() || sample.share(|line| is_festival(line) || is_stm(line)) >= NEARLY_ALL)
}

/// Returns the utterance id that ends a transcript line, as in `(spk1_0001)`. An id must have a letter, which excludes
/// years and their ranges.
fn id_at_end(line: &[u8]) -> Option<&[u8]> {
    let id = Fields::new(line).last()?.strip_prefix(b"(")?.strip_suffix(b")")?;
    let is_id = id.iter().any(u8::is_ascii_digit) && id.iter().any(u8::is_ascii_alphabetic) && !id.contains(&b',');
    is_id.then_some(id)
}
