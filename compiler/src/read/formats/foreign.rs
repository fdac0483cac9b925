//! Files that are known by a signature or a name to be something else, and would be misread.

use gramstore_segments::tokens::Fields;

use crate::error::{Error, excerpt};
use crate::options::Format;
use crate::read::numbers::is_integer;
use crate::read::parser::Recognised;
use crate::read::sample::{NEARLY_ALL, Sample};
use crate::read::sources::Standing;

/// Text may have a stray control character, but not one in this many bytes.
const BYTES_PER_CONTROL: usize = 100;
const CHECKED_BYTES: usize = 4096;
/// A pointer has a few short lines.
const LONGEST_POINTER: usize = 1024;

pub(super) const IF_SENTENCES: &str = "if each line is a sentence as it stands, pass --format text";
const AS_MODEL: &str = "give it as a model, or to gramstore build without --format";
const UNPACK: &str = "unpack it, and give the folder";
pub(super) const EXTRACT_TEXT: &str = "extract its text first";
const WRITE_OUT: &str = "write its data out as text, CSV, JSON or Parquet";

/// The first bytes, what they stand for, and the way out.
const MAGICS: [(&[u8], &str, &str); 19] = [
    (b"mmap lm http://kheafield.com/code", "a KenLM binary model", AS_MODEL),
    (b"GRAMSEG\n", "a gramstore segment or model file", AS_MODEL),
    (b"%PDF-", "a PDF document", EXTRACT_TEXT),
    (b"SQLite format 3\0", "an SQLite database", "export the table as CSV"),
    (
        b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1",
        "an old or encrypted Office file (xls, doc)",
        "save it as xlsx, CSV or plain text",
    ),
    (b"7z\xBC\xAF\x27\x1C", "a 7z archive", UNPACK),
    (b"Rar!\x1A\x07", "a RAR archive", UNPACK),
    (b"!<arch>\n", "an ar archive or a Debian package", UNPACK),
    (b"PK\x07\x08", "a part of a split zip archive", UNPACK),
    (b"\x1F\x9D", "compressed by compress (.Z)", "unpack it with gzip -d"),
    (b"LZIP\x01", "compressed by lzip", "unpack it with lzip -d"),
    (b"\x5D\0\0", "compressed in the old lzma format", "unpack it with xz -d"),
    (b"ARROW1\0", "an Arrow or Feather file", "write it as Parquet"),
    (b"\xFF\xFF\xFF\xFF", "an Arrow stream", "write it as Parquet"),
    (b"\x93NUMPY", "a NumPy array", WRITE_OUT),
    (b"\x80\x04\x95", "a Python pickle", WRITE_OUT),
    (b"\x80\x05\x95", "a Python pickle", WRITE_OUT),
    (b"\xD6\xFD\xB2\x7E", "an OpenFst transducer", "build from the ARPA file that it was made from"),
    (b"\x89PNG\r\n", "a PNG image", "give text, counts or a model"),
];

/// What a file is, and the way out.
type Finding = Option<(&'static str, &'static str)>;

/// Formats that no flag makes readable.
fn binary(head: &[u8]) -> Finding {
    if let Some((_, what, remedy)) = MAGICS.into_iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Some((what, remedy));
    }
    let is_sphinx_trie = head.starts_with(b"Trie Language Model") && head.contains(&0);
    if is_sphinx_trie || head.get(4..20) == Some(b"Darpa Trigram LM") {
        return Some(("a Sphinx binary model", "convert it with sphinx_lm_convert -i MODEL -o model.arpa -ofmt arpa"));
    }
    let zeros = head.iter().take(CHECKED_BYTES).filter(|&&byte| byte == 0).count();
    (zeros * BYTES_PER_CONTROL > head.len().clamp(BYTES_PER_CONTROL, CHECKED_BYTES)).then_some((
        "binary data, or text in an encoding without a byte-order mark",
        "if it is UTF-16, pass --encoding utf-16le or utf-16be; convert UTF-32 to UTF-8",
    ))
}

/// Files that stand for data or look like it, but can be read as nothing but text.
fn impostor(head: &[u8]) -> Finding {
    let is_short = head.len() <= LONGEST_POINTER;
    let has = |part: &str| memchr::memmem::find(head, part.as_bytes()).is_some();
    match Fields::new(head).next()? {
        b"version" if is_short && has("\noid sha256:") && has("\nsize ") => {
            Some(("a Git LFS pointer, and not the file that it stands for", "fetch the file with git lfs pull"))
        }
        _ if is_short && has("annex/objects/") && Fields::new(head).count() == 1 => {
            Some(("a git-annex pointer, and not the file that it stands for", "fetch the file with git annex get"))
        }
        b"outs:" | b"md5:" if is_short && has("outs:") && has(" path: ") => {
            Some(("a DVC pointer, and not the file that it stands for", "fetch the file with dvc pull"))
        }
        b"iARPA" => Some((
            "IRSTLM's iARPA, whose probabilities are not those of ARPA",
            "convert it with compile-lm MODEL --text=yes model.arpa",
        )),
        b"qARPA" => Some((
            "IRSTLM's quantized qARPA, which holds codes and not probabilities",
            "build from the ARPA file that it was made from, with --lm-bits 8",
        )),
        _ => None,
    }
}

/// What a server says in one line in place of a file.
fn server_error(sample: &Sample) -> Finding {
    const MOST_WORDS: usize = 6;
    const PHRASES: [&str; 11] = [
        "not found",
        "forbidden",
        "unauthorized",
        "access denied",
        "invalid username",
        "too many requests",
        "bad request",
        "bad gateway",
        "gateway timeout",
        "service unavailable",
        "internal server error",
    ];
    let [line] = sample.lines[..] else { return None };
    let line = String::from_utf8_lossy(&line[..line.len().min(LONGEST_POINTER)]).to_lowercase();
    let is_short = line.split_whitespace().count() <= MOST_WORDS && !line.contains(['\t', '{']);
    let is_error = (is_short && PHRASES.iter().any(|phrase| line.contains(phrase)))
        || (line.starts_with("access to ") && line.contains(" is restricted"));
    (is_error && sample.source.standing != Standing::AmongText)
        .then_some(("the error message of a server", "download the file again; or if it is text, pass --format text"))
}

/// Documents whose markup would be counted as words.
fn markup(sample: &Sample) -> Finding {
    // Tags are words like any other in a file of counts.
    if sample.share_ending_in(is_integer) >= NEARLY_ALL {
        return None;
    }
    let start = sample.head.trim_ascii_start();
    let start = start[..start.len().min(CHECKED_BYTES)].to_ascii_lowercase();
    let starts_with = |starts: &[&str]| starts.iter().any(|part| start.starts_with(part.as_bytes()));
    let has = |part: &str| memchr::memmem::find(&start, part.as_bytes()).is_some();
    let is_page = starts_with(&["<!doctype html", "<html", "<head>", "<body"])
        || (starts_with(&["<", "http/1.", "http/2"]) && (has("<html") || has("<!doctype html")));
    if is_page {
        Some(("an HTML page", "if a download gave it, the server sent it in place of the file; else extract its text"))
    } else if starts_with(&["<?xml", "<!doctype "]) {
        Some(("an XML document", "if a download gave it, it may be the server's error; else extract its text"))
    } else if starts_with(&["{\\rtf"]) {
        Some(("an RTF document", "save it as plain text"))
    } else if starts_with(&["%!ps"]) {
        Some(("a PostScript document", EXTRACT_TEXT))
    } else {
        None
    }
}

pub(super) fn refuse_by_signature(sample: &Sample) -> Recognised {
    let refusal = |(what, remedy)| Error::input(format!("this is {what}")).help(remedy);
    if let Some(finding) = binary(sample.head) {
        return Err(refusal(finding));
    }
    let format = sample.reading.format;
    let finding = match (impostor(sample.head), markup(sample).or_else(|| server_error(sample))) {
        (Some(finding), _) if format != Format::Text => return Err(refusal(finding)),
        (None, Some(finding)) if format == Format::Auto => return Err(refusal(finding)),
        (impostor, markup) => impostor.or(markup),
    };
    if let Some((what, _)) = finding {
        sample.progress.warn(&format!("{} is {what}; --format has it read as {}", sample.source.name, format.name()));
    }
    Ok(None)
}

/// The formats with a signature have had their turn, so a file that is named as one of them is not what it should be.
pub(super) fn refuse_by_name(sample: &Sample) -> Recognised {
    let expected = match &*sample.source.extension() {
        _ if sample.reading.format != Format::Auto => return Ok(None),
        "arpa" | "arpabo" => "an ARPA model",
        "json" | "jsonl" | "ndjson" => "JSON",
        "parquet" => "Parquet",
        "xlsx" | "ods" => "a workbook",
        "wet" | "warc" => "a WARC file",
        "zip" | "tar" | "7z" | "rar" => "an archive",
        "pdf" | "docx" | "odt" | "epub" => "a document",
        _ => return Ok(None),
    };
    Err(misnamed(sample, expected).or_else("if it is counts, pass --format counts"))
}

pub(super) fn misnamed(sample: &Sample, expected: &str) -> Error {
    let start = excerpt(sample.lines[0]);
    Error::input(format!("it is named as {expected} is, but is none: it starts with {start}"))
        .help("if a download or a checkout gave it, get it again")
        .or_else(IF_SENTENCES)
}
