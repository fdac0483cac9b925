//! Formats that are known by a signature, and would be misread.

use gramstore_segments::tokens::Fields;

use crate::error::Error;
use crate::read::parser::Recognised;
use crate::read::sample::Sample;
use crate::read::sources::ZIP;

pub(super) fn refuse(sample: &Sample) -> Recognised {
    let head = sample.head;
    let first_word = Fields::new(head).next().unwrap_or_default();
    let (what, remedy) = if head.starts_with(b"mmap lm http://kheafield.com/code") {
        ("a KenLM binary model", "build from the ARPA file that it was made from")
    } else if head.starts_with(b"Trie Language Model") && head.contains(&0)
        || head.get(4..20) == Some(b"Darpa Trigram LM")
    {
        ("a Sphinx binary model", "convert it with sphinx_lm_convert -i MODEL -o model.arpa -ofmt arpa")
    } else if first_word == b"iARPA" {
        (
            "IRSTLM's iARPA, whose probabilities are not those of ARPA",
            "convert it with compile-lm MODEL --text=yes model.arpa",
        )
    } else if first_word == b"qARPA" {
        (
            "IRSTLM's quantized qARPA, which holds codes and not probabilities",
            "build from the ARPA file that it was made from, with --lm-bits 8",
        )
    } else if head.starts_with(b"GRAMSEG\n") {
        ("a gramstore segment", "use gramstore export to get its data out")
    } else if head.starts_with(&ZIP) {
        ("Parquet or zip within a pipe or another archive", "save it as a file of its own first")
    } else if head.get(257..262) == Some(b"ustar") && head.contains(&0) {
        ("a tar archive", "unpack it, and give the folder")
    } else if head.iter().take(4096).filter(|&&byte| byte == 0).count() * 100 > head.len().clamp(100, 4096) {
        (
            "binary data, or text in an encoding without a byte-order mark",
            "if it is UTF-16, pass --encoding utf-16le or utf-16be; convert UTF-32 to UTF-8",
        )
    } else {
        return Ok(None);
    };
    Err(Error::input(format!("this is {what}")).help(remedy))
}
