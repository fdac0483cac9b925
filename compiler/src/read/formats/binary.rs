//! Recognises binary data, which no flag makes readable as text.

use crate::message::{Message, message, option, option_with};
use crate::options::Rules;
use crate::read::sample::Sample;

/// Text may have a stray control character, but no more than one in this many bytes.
const BYTES_PER_CONTROL: usize = 100;
const CHECKED_BYTES: usize = 4096;
/// The number of leading bytes in which text has no control character. Binary formats start with tags and lengths,
/// which are small numbers.
const HEADER_BYTES: usize = 16;

const UNPACK: &str = "unpack it, and give the folder";
const WRITE_OUT: &str = "write its data out as text, CSV, JSON or Parquet";

/// The first bytes of each kind of binary model, and the name of that kind.
const MODEL_MAGICS: [(&[u8], &str); 2] = [
    (b"mmap lm http://kheafield.com/code", "a KenLM binary model"),
    (b"GRAMSEG\n", "a gramstore segment or model file"),
];

/// The magic bytes of unsupported formats, each with a description and a hint.
const MAGICS: [(&[u8], &str, &str); 16] = [
    (b"%PDF-", "a PDF document", "extract its text first"),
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
    (b"FEA1\0", "a Feather file of version 1", "write it as Feather version 2, or as Parquet"),
    (b"\x93NUMPY", "a NumPy array", WRITE_OUT),
    (b"\x80\x04\x95", "a Python pickle", WRITE_OUT),
    (b"\x80\x05\x95", "a Python pickle", WRITE_OUT),
    (b"\xD6\xFD\xB2\x7E", "an OpenFst transducer", "build from the ARPA file that it was made from"),
    (b"\x89PNG\r\n", "a PNG image", "give text, counts or a model"),
];

/// What an unsupported input file was detected to be, and a hint for the user. `None` if nothing was detected.
pub(super) type Finding = Option<(&'static str, Message)>;

/// Whether a byte is a control character that text has no use for. Hive separates cells by 0x01, DOS ends a file with
/// 0x1A, and terminal colours start with 0x1B.
fn is_control(byte: u8) -> bool {
    matches!(byte, 0x00 | 0x02..=0x08 | 0x0E..=0x19)
}

/// Whether bytes decode to text with spaces or line breaks, given how two of them make a code unit of UTF-16. An array
/// of 16-bit token ids has its zeros in the same places, but decodes to control characters.
fn is_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let units = || bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    let is_text =
        |unit: u16| u8::try_from(unit).ok().is_none_or(|byte| !is_control(byte) && !(0x7F..0xA0).contains(&byte));
    units().all(is_text) && units().any(|unit| b" \t\n\r,".map(u16::from).contains(&unit))
}

/// Detects binary data by its magic bytes or its control characters. `None` if the sample may be text.
pub(super) fn binary(sample: &Sample) -> Finding {
    let head = sample.head;
    if let Some((_, what)) = MODEL_MAGICS.into_iter().find(|(magic, _)| head.starts_with(magic)) {
        return Some((what, message!["give it as a model, or to gramstore build without ", option("format")]));
    }
    if let Some((_, what, hint)) = MAGICS.into_iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Some((what, hint.into()));
    }
    let is_sphinx_trie = head.starts_with(b"Trie Language Model") && head.contains(&0);
    if is_sphinx_trie || head.get(4..20) == Some(b"Darpa Trigram LM") {
        return Some((
            "a Sphinx binary model",
            "convert it with sphinx_lm_convert -i MODEL -o model.arpa -ofmt arpa".into(),
        ));
    }

    let start = &head[..head.len().min(CHECKED_BYTES)];
    let are_many = |fits: fn(u8) -> bool| {
        start.iter().filter(|&&byte| fits(byte)).count() * BYTES_PER_CONTROL > start.len().max(BYTES_PER_CONTROL)
    };
    // A legacy encoding decodes any bytes, so only the control characters tell binary data from such text.
    let is_utf8 = sample.reading.encoding.is_none_or(|encoding| encoding == encoding_rs::UTF_8)
        && str::from_utf8(start).err().is_none_or(|error| error.error_len().is_none());
    let has_controls = are_many(is_control) || start.iter().take(HEADER_BYTES).any(|&byte| is_control(byte));
    let is_binary = are_many(|byte| byte == 0) || (has_controls && !is_utf8 && sample.reading.rules != Rules::Kenlm);
    if !is_binary {
        None
    } else if is_utf16(start, u16::from_le_bytes) {
        Some(("UTF-16 without a byte-order mark", message!["pass ", option_with("encoding", "utf-16le")]))
    } else if is_utf16(start, u16::from_be_bytes) {
        Some(("UTF-16 without a byte-order mark", message!["pass ", option_with("encoding", "utf-16be")]))
    } else {
        Some((
            "binary data",
            "write its data out as text, CSV, JSON or Parquet; if it is text in UTF-32, convert it to UTF-8".into(),
        ))
    }
}
