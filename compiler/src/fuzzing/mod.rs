//! Runs unpacking, detection and one parser on arbitrary bytes, for the property tests and for `ops/fuzz`.

mod samples;

use arrow_array::cast::AsArray;
use gramstore_segments::scratch::Scratch;
use gramstore_segments::text::is_separator;
use gramstore_segments::text::{NormalForm, Split, Tokenizer};
pub use samples::sample;

use crate::error::{Error, Result};
use crate::options::{Column, Columns, Format, Reading};
use crate::progress::Silent;
use crate::read::{Member, Shard, Source, Spool, unpack};
use crate::stage::{BadLineBudget, Batches, Rejects, Table, ids, parse_chunk};

/// The names of the parsers that [`parse`] and [`sample`] accept.
pub const PARSERS: [&str; 15] = [
    "arpa",
    "counts",
    "table",
    "books",
    "text",
    "parquet",
    "arrow",
    "csv",
    "columns",
    "json",
    "json-counts",
    "wet",
    "wiki",
    "archive",
    "xlsx",
];

/// Returns the input options with which the fuzzer exercises the named parser. The input's length varies the
/// tokenization options.
fn reading(parser: &str, len: usize) -> Reading {
    let format = match parser {
        "arpa" => Format::Arpa,
        "counts" => Format::Counts,
        "books" => Format::Books,
        "text" => Format::Text,
        _ => Format::Auto,
    };
    let columns = Columns { count: (parser == "columns").then_some(Column::Number(1)), ..Columns::default() };
    let split = [Split::Spaces, Split::Prose, Split::Characters][len % 3];
    let normalize = NormalForm::ALL.get(len % 5).copied();
    let tokenizer = Tokenizer { split, lowercase: len.is_multiple_of(7), normalize, ..Tokenizer::default() };
    Reading { format, columns, tokenizer, split_sentences: len.is_multiple_of(2), ..Reading::default() }
}

/// Parses a fuzzer's input with the options for the named parser, skipping bad lines, and returns the number of rows or
/// tokens.
///
/// # Panics
///
/// Panics if the parser's output is malformed.
pub fn parse(parser: &str, bytes: &[u8]) -> Result<usize, Error> {
    let reading = reading(parser, bytes.len());
    let scratch = Scratch::new(&std::env::temp_dir(), 0);
    let mut rows = 0;
    for source in unpack(Source::from_bytes("bytes", bytes), 0, &Spool::new(&scratch), &Silent)? {
        let member = Member::recognise(source, &reading, &Silent)?;
        if let Some(member) = member.filter(|member| !member.parser.is_continuation()) {
            rows += parse_shard(&Shard { members: vec![member] }, &reading)?;
        }
    }
    Ok(rows)
}

fn parse_shard(shard: &Shard, reading: &Reading) -> Result<usize> {
    let budget = BadLineBudget::new(u64::MAX);
    let rejects = Rejects::new("/dev/null".into(), &budget);
    let mut found = Batches::new(shard.content());
    shard.read(reading, &|_| (), &mut |chunk| parse_chunk(shard, reading, &chunk, &mut found, &rejects).is_ok())?;
    let mut batches = found.take_all()?;
    let (_, vocabulary) = batches.pop().expect("the vocabulary comes last");
    let words: Vec<&str> = vocabulary.column(0).as_string::<i32>().iter().flatten().collect();
    assert!(words.iter().all(|word| !word.is_empty() && !word.bytes().any(is_separator)));
    assert_eq!(words.iter().collect::<std::collections::HashSet<_>>().len(), words.len());
    for (table, batch) in &batches {
        let order = if let Table::Grams(order) = table { *order } else { 1 };
        assert!((0..order).flat_map(|column| ids(batch, column)).all(|&id| (id as usize) < words.len()));
    }
    Ok(batches.iter().map(|(_, batch)| batch.num_rows()).sum())
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_parquet_page_that_claims_an_endless_list_is_an_error() {
        let mut bytes = sample("parquet");
        // In the first page's header: an unknown field that lists 2³¹ - 1 doubles.
        bytes[4..11].copy_from_slice(&[0xF9, 0xF7, 0xFF, 0xFF, 0xFF, 0xFF, 0x07]);
        assert!(parse("parquet", &bytes).is_err());
    }

    #[test]
    fn a_parquet_dictionary_that_claims_too_many_values_is_an_error() {
        let mut bytes = sample("parquet");
        // The first page is a dictionary of 13 bytes. Its count of 2 grows by a byte, in place of an optional field.
        assert_eq!(bytes[10..18], [0x4C, 0x15, 0x04, 0x15, 0x00, 0x12, 0x00, 0x00]);
        bytes[12..18].copy_from_slice(&[0xFE, 0x7F, 0x15, 0x00, 0x00, 0x00]);
        assert!(parse("parquet", &bytes).unwrap_err().to_string().contains("claims 8191 values"));
    }

    #[test]
    fn altered_samples_give_rows_or_an_error() {
        for parser in PARSERS {
            let sample = sample(parser);
            let mut rng = SmallRng::seed_from_u64(1);
            let mut parsed = 0;
            assert!(parse(parser, &sample).unwrap() >= 2, "{parser}");
            for _ in 0..600 {
                let mut bytes = sample.clone();
                for _ in 0..rng.random_range(1..4) {
                    let at = rng.random_range(0..bytes.len());
                    let from = rng.random_range(0..sample.len());
                    match rng.random_range(0..4) {
                        0 => bytes[at] = rng.random(),
                        1 => bytes[at] = sample[from],
                        2 => drop(bytes.splice(at..at, sample[from..].iter().copied().take(9))),
                        _ => bytes.truncate(at + 1),
                    }
                }
                parsed += usize::from(parse(parser, &bytes).is_ok_and(|rows| rows > 0));
            }
            assert!(parsed > 10, "{parser}: {parsed}");
        }
    }
}
