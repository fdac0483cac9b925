//! A small valid input for each parser, from which a fuzzer starts.

use std::error::Error;
use std::io::{Cursor, Write};
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use zip::write::SimpleFileOptions;

type SampleResult = Result<Vec<u8>, Box<dyn Error>>;

/// Returns a small valid input for the named parser, as a seed for fuzzing.
///
/// # Panics
///
/// Panics if the name is not one of [`super::PARSERS`].
pub fn sample(parser: &str) -> Vec<u8> {
    let text = match parser {
        "arpa" => concat!(
            "a\n\\data\\\nngram 1=4.0\nngram 2=1\n\\1-grams:\n-1,5\t<S>\t-.5\n-2 é\n-3 <unk>\n-4 <UNK>\n\n",
            "\\2-grams:\n-1e-2\t<s> é\n\\end\\\n"
        ),
        "counts" => "3\nthe\t12\n\u{FEFF}of a-very-long-word 1e+05\r\n<UNK> é\t1\u{A0}000\n",
        "table" => "title\n\"w1\";w2;id;Count\n\"a;\"\"\";b;1;3\né;;2;4\r\nTotal;;;7\n",
        "books" => "_START_ a\t1990,2,1\t2000,3,1\nb_NOUN\t1990\t1\t1\né\t1900\t4\t2\t1\n",
        "text" => "<S> Don't pay $1,000.50, é\u{301}-x! </s> <unk>\n\nMr. More. ﬁne\r\n",
        "csv" => "id,Text,label\r\n1,\"a, \"\"b\"\"\nc\",x\r\n2,é d,\r\n",
        "columns" => "     12 of the\n      3 é\n      1 a 1,000\n",
        "json" => {
            "[{\"id\": 1, \"text\": \"a \\\"b\\\"\\nc\"},\n {\"text\": [\"\\u00e9\", \"d\"], \"more\": {\"x\": [null, 1.5]}}]"
        }
        "json-counts" => "{\"of the\": 12, \"\\u00e9\": 3.0,\n \"a\": \"7\"}\n",
        "wet" => concat!(
            "WARC/1.0\r\nWARC-Type: warcinfo\r\nContent-Length: 2\r\n\r\na\n\r\n\r\n",
            "WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: 6\r\n\r\na b\né\r\n\r\n"
        ),
        "wiki" => {
            "<doc id=\"1\" url=\"u\" title=\"A\">\nA\n\na &amp; b\n</doc>\n<doc id=\"2\" url=\"u\" title=\"é\">\né\n</doc>\n"
        }
        "arrow" => return arrow().expect("the sample is valid"),
        "parquet" => return parquet().expect("the sample is valid"),
        "archive" => return archive().expect("the sample is valid"),
        "xlsx" => return workbook().expect("the sample is valid"),
        _ => panic!("there is no parser {parser}"),
    };
    text.into()
}

fn batch_of_counts() -> Result<RecordBatch, Box<dyn Error>> {
    let mut lists = ListBuilder::new(StringBuilder::new());
    lists.append_value([Some("c"), None]);
    lists.append_value([Some("d"), Some("e")]);
    let columns: [(_, ArrayRef); 3] = [
        ("w1", Arc::new(StringArray::from(vec!["a b", "é"]))),
        ("w2", Arc::new(lists.finish())),
        ("count", Arc::new(Int64Array::from(vec![3, 4]))),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}

fn arrow() -> SampleResult {
    let batch = batch_of_counts()?;
    let mut writer = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema())?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

fn parquet() -> SampleResult {
    let batch = batch_of_counts()?;
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None)?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

/// Builds a zip archive without compression, so that mutating one byte changes only one byte of a member.
fn zip(members: &[(&str, &[u8])]) -> SampleResult {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(*name, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored))?;
        archive.write_all(content)?;
    }
    Ok(archive.finish()?.into_inner())
}

/// Builds a tar archive that contains an LZ4 file, a zero-padded gzip file and a zip archive.
fn archive() -> SampleResult {
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(b"\x53\x2A\x4D\x18\x01\0\0\0x".to_vec());
    lz4.write_all(b"a b c\n")?;
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(b"d e f\n")?;
    let members = [("a", lz4.finish()?), ("b", [gzip.finish()?, vec![0; 3]].concat()), ("c", zip(&[("d", b"g h\n")])?)];

    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, name, &content[..])?;
    }
    Ok(archive.into_inner()?)
}

fn workbook() -> SampleResult {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="rId1" Type="{RELATIONS}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let index = format!(
        r#"<workbook xmlns:r="{RELATIONS}"><sheets><sheet name="S" sheetId="1" r:id="rId1"/></sheets></workbook>"#
    );
    let row = |row: u32, word: &str| {
        format!(r#"<row r="{row}"><c r="A{row}" t="str"><v>{word}</v></c><c r="B{row}"><v>{row}</v></c></row>"#)
    };
    let sheet = format!("<worksheet><sheetData>{}{}</sheetData></worksheet>", row(1, "of the"), row(3, "é"));
    zip(&[
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", index.as_bytes()),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml").as_bytes()),
        ("xl/worksheets/sheet1.xml", sheet.as_bytes()),
    ])
}
