//! Refuses files whose signature or name shows an unsupported format, which would otherwise be misread.

use gramstore_segments::text::{Fields, is_marker};

use super::binary::{Finding, binary};
use super::server_errors::server_error;
use crate::error::{Error, excerpt};
use crate::message::{Message, message, option, option_with};
use crate::options::Format;
use crate::read::numbers::is_integer;
use crate::read::parser::Recognised;
use crate::read::sample::{NEARLY_ALL, Sample};

/// The number of bytes at the start of an input file that are searched for HTML, XML or other markup.
const CHECKED_BYTES: usize = 4096;
/// The largest Git LFS, git-annex or DVC pointer file. A pointer has a few short lines.
const MAX_POINTER_BYTES: usize = 1024;

pub(super) const EXTRACT_TEXT: &str = "extract its text first";

/// Returns the error hint that suggests `--format text`, to read each line as a sentence.
pub(super) fn sentences_hint() -> Message {
    message!["if each line is a sentence as it stands, pass ", option_with("format", "text")]
}

/// Detects files that only resemble data: Git LFS, git-annex and DVC pointers, and IRSTLM's variants of ARPA. Only
/// `--format text` reads them.
fn lookalike(head: &[u8]) -> Finding {
    let is_short = head.len() <= MAX_POINTER_BYTES;
    let has = |part: &str| memchr::memmem::find(head, part.as_bytes()).is_some();
    match Fields::new(head).next()? {
        b"version" if is_short && has("\noid sha256:") && has("\nsize ") => {
            Some(("a Git LFS pointer, and not the file that it stands for", "fetch the file with git lfs pull".into()))
        }
        _ if is_short && has("annex/objects/") && Fields::new(head).count() == 1 => Some((
            "a git-annex pointer, and not the file that it stands for",
            "fetch the file with git annex get".into(),
        )),
        b"outs:" | b"md5:" if is_short && has("outs:") && has(" path: ") => {
            Some(("a DVC pointer, and not the file that it stands for", "fetch the file with dvc pull".into()))
        }
        b"iARPA" => Some((
            "IRSTLM's iARPA, whose probabilities are not those of ARPA",
            "convert it with compile-lm MODEL --text=yes model.arpa".into(),
        )),
        b"qARPA" => Some((
            "IRSTLM's quantized qARPA, which holds codes and not probabilities",
            message!["build from the ARPA file that it was made from, with ", option_with("lm-bits", 8)],
        )),
        _ => None,
    }
}

/// Detects HTML, XML, RTF and PostScript, whose markup would be counted as words.
fn markup(sample: &Sample) -> Finding {
    // Tags are words like any other in a file of counts.
    if sample.share_ending_in(is_integer) >= NEARLY_ALL {
        return None;
    }
    let start = sample.head.trim_ascii_start();
    let start = start[..start.len().min(CHECKED_BYTES)].to_ascii_lowercase();
    let starts_with = |starts: &[&str]| starts.iter().any(|part| start.starts_with(part.as_bytes()));
    let has = |part: &str| memchr::memmem::find(&start, part.as_bytes()).is_some();
    // Sentences and word lists may start with `<s>`.
    let starts_with_marker =
        Fields::new(&start).next().and_then(|first| str::from_utf8(first).ok()).is_some_and(is_marker);
    let is_page = starts_with(&["<!doctype html", "<html", "<head>", "<body"])
        || (!starts_with_marker && starts_with(&["<", "http/1.", "http/2"]) && (has("<html") || has("<!doctype html")));
    if is_page {
        Some((
            "an HTML page",
            "if a download gave it, the server sent it in place of the file; else extract its text".into(),
        ))
    } else if starts_with(&["<?xml", "<!doctype "]) {
        Some(("an XML document", "if a download gave it, it may be the server's error; else extract its text".into()))
    } else if starts_with(&["{\\rtf"]) {
        Some(("an RTF document", "save it as plain text".into()))
    } else if starts_with(&["%!ps"]) {
        Some(("a PostScript document", EXTRACT_TEXT.into()))
    } else {
        None
    }
}

/// Fails if the content shows an unsupported format, or only warns if `--format` overrides that. Never returns a
/// parser.
pub(super) fn refuse_by_signature(sample: &Sample) -> Recognised {
    let refusal = |(what, hint): (&str, Message)| Error::input(format!("this is {what}")).help(hint);
    if let Some(finding) = binary(sample) {
        return Err(refusal(finding));
    }
    let format = sample.reading.format;
    let finding = match (lookalike(sample.head), markup(sample).or_else(|| server_error(sample))) {
        (Some(finding), _) if format != Format::Text => return Err(refusal(finding)),
        (None, Some(finding)) if format == Format::Auto => return Err(refusal(finding)),
        (lookalike, markup) => lookalike.or(markup),
    };
    if let Some((what, _)) = finding {
        let warning =
            message![&sample.source.name, " is ", what, "; ", option("format"), " has it read as ", format.name()];
        sample.progress.warn_with_options(&warning);
    }
    Ok(None)
}

/// Fails if a file's extension names a format that is recognised by its content, such as `.json` or `.arpa`. It runs
/// after the detectors of those formats have declined, so the content does not match the name.
pub(super) fn refuse_by_name(sample: &Sample) -> Recognised {
    let expected = match &*sample.source.extension() {
        _ if sample.reading.format != Format::Auto => return Ok(None),
        "arpa" | "arpabo" => "an ARPA model",
        "json" | "jsonl" | "ndjson" => "JSON",
        "parquet" => "Parquet",
        "arrow" | "arrows" | "feather" => "Arrow",
        "xlsx" | "ods" => "a workbook",
        "wet" | "warc" => "a WARC file",
        "zip" | "tar" | "7z" | "rar" => "an archive",
        "pdf" | "docx" | "odt" | "epub" => "a document",
        _ => return Ok(None),
    };
    Err(misnamed(sample, expected).or_else(message!["if it is counts, pass ", option_with("format", "counts")]))
}

/// Returns the error for a file whose extension implies the format `expected`, but whose content differs.
pub(super) fn misnamed(sample: &Sample, expected: &str) -> Error {
    let start = excerpt(sample.lines[0]);
    Error::input(format!("it is named as {expected}, but its content is something else: it starts with {start}"))
        .help("if a download or a checkout gave it, get it again")
        .or_else(sentences_hint())
}
