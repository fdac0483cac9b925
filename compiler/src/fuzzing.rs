//! Runs detection and one parser on arbitrary bytes, for the property tests and for `ops/fuzz`.

use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use gramstore_segments::tokens::is_separator;
use parquet::arrow::ArrowWriter;

use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::read::{Member, Shard};
use crate::stage::{Allowance, Batches, Rejects, Table, ids, parse_chunk};

pub const PARSERS: [&str; 6] = ["arpa", "counts", "table", "books", "text", "parquet"];

/// A valid input for a parser.
pub fn sample(parser: &str) -> Vec<u8> {
    let text = match parser {
        "arpa" => {
            "a\n\\data\\\nngram 1=2\nngram 2=1\n\\1-grams:\n-1,5\t<S>\t-.5\n-2 é\n\n\\2-grams:\n-1e-2\t<s> é\n\\end\\\n"
        }
        "counts" => "3\nthe\t12\n\u{FEFF}of a-very-long-word 1e+05\r\n<UNK> é\t1.0\n",
        "table" => "title\n\"w1\";w2;id;Count\n\"a;\"\"\";b;1;3\né;;2;4\r\n",
        "books" => "_START_ a\t1990,2,1\t2000,3,1\nb_NOUN\t1990\t1\t1\né\t1900\t4\t2\t1\n",
        "text" => "<S> Don't pay $1,000.50, é\u{301}-x! </s> <unk>\n\nmore\r\n",
        _ => {
            let columns: [(_, ArrayRef); 2] = [
                ("gram", Arc::new(StringArray::from(vec!["a b", "é"]))),
                ("count", Arc::new(Int64Array::from(vec![3, 4]))),
            ];
            let write = || {
                let batch = RecordBatch::try_from_iter(columns)?;
                let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None)?;
                writer.write(&batch).and_then(|()| writer.into_inner())
            };
            return write().expect("the sample is valid");
        }
    };
    text.into()
}

/// The number of rows or tokens that `bytes` give, setting bad lines aside.
///
/// # Panics
///
/// If what was parsed is not well formed.
pub fn parse(parser: &str, bytes: &[u8]) -> Result<usize, Error> {
    let formats =
        [("arpa", Format::Arpa), ("counts", Format::Counts), ("books", Format::Books), ("text", Format::Text)];
    let format = formats.into_iter().find(|&(name, _)| name == parser).map_or(Format::Auto, |(_, format)| format);
    let reading = Reading { format, tokenize: bytes.len().is_multiple_of(2), ..Reading::default() };
    let mut file = None;
    if parser == "parquet" {
        file.insert(tempfile::NamedTempFile::new()?).write_all(bytes)?;
    }
    let member = Member::for_fuzzing(bytes, file.as_ref().map(|file| file.path()), &reading)?;
    let Some(member) = member.filter(|member| !member.parser.is_continuation()) else { return Ok(0) };
    let shard = Shard { members: vec![member] };

    let allowance = Allowance::new(u64::MAX);
    let rejects = Rejects::new("/dev/null".into(), &allowance);
    let mut found = Batches::new(shard.content());
    shard.read(&|_| (), &mut |chunk| parse_chunk(&shard, &reading, &chunk, &mut found, &rejects).is_ok())?;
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
            for _ in 0..1500 {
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
            assert!(parsed > 50, "{parser}: {parsed}");
        }
    }
}
