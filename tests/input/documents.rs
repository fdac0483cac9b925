//! Documents in JSON, tables, Parquet and WET give the segments of their plain text.

use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::{ArrayRef, StringArray, StructArray};
use serde_json::{Value, json};

use crate::support::assertions::assert_same;
use crate::support::documents::{DOCUMENTS, as_lines, csv_row, in_parquet, table, wet};
use crate::support::files::parquet;
use crate::support::*;

fn plain() -> String {
    DOCUMENTS.join("\n")
}

fn records(record: impl Fn(usize, &str) -> Value) -> Vec<Value> {
    DOCUMENTS.iter().enumerate().map(|(id, text)| record(id, text)).collect()
}

#[test]
fn a_column_named_text_needs_no_flag() {
    let objects = records(|id, text| json!({"id": id, "Text": text, "meta": {"text": "not this", "tags": [1, null]}}));
    let joined = |text: String| format!("\u{FEFF}{text}").repeat(2);
    let texts = [
        as_lines(&objects),
        as_lines(&objects).replace('\n', "\r\n\r\n"),
        as_lines(&objects).replace('\n', ""),
        objects.iter().map(|object| format!("{object:#}\n")).collect(),
        json!(objects).to_string(),
        format!("{:#}", json!(objects)),
        json!(DOCUMENTS).to_string(),
        as_lines(&records(|_, text| json!(text))),
        as_lines(&records(|_, text| json!({"text": text.lines().collect::<Vec<_>>()}))),
        plain().lines().map(|line| format!("{}\n", json!({"text": gram(line)}))).collect(),
        as_lines(&records(|_, text| json!({"text": [{"type": "image"}, {"type": "text", "text": text}]}))),
        as_lines(&objects).replace("null", "NaN"),
        DOCUMENTS.iter().fold("text\n".to_owned(), |rows, text| rows + &csv_row(',', &[&text.replace('\t', " ")])),
        table(',', "id,text,label\r\n"),
        table(';', "\u{FEFF}Reviews of 2024 (all)\r\n\r\n\"id\",\"TEXT\",\"label\"\r\n"),
        table('\t', "id,text,label\n"),
    ];
    assert_same(&plain(), texts.map(String::into_bytes).into_iter().chain([wet(), in_parquet("text")]), "");
    let twice = [joined(as_lines(&objects)), joined(json!(objects).to_string()), joined(table(',', "id,text,label\n"))];
    assert_same(&[plain(), plain()].join("\n"), twice, "");
}

#[test]
fn a_flag_names_any_column() {
    let said = as_lines(&records(|id, text| json!({"text": id, "said": text})));
    let variants = [said.into_bytes(), table(',', "id,Said,text\n").into_bytes(), in_parquet("said")];
    assert_same(&plain(), &variants, "--text-column said");
    assert_same(&plain(), &variants, "--text-column 2");
    assert_same(&plain(), [table(',', ""), table('\t', ""), table('|', "no,what,kind\n")], "--text-column 2");

    let inner: ArrayRef = Arc::new(StringArray::from(DOCUMENTS.to_vec()));
    let nested = [
        as_lines(&records(|_, text| json!({"a": {"b": text}, "b": "not this"}))).into_bytes(),
        json!({"a": records(|id, text| json!({"id": id, "b": text}))}).to_string().into_bytes(),
        parquet(vec![("a", Arc::new(StructArray::try_from(vec![("b", inner)]).unwrap()))]),
    ];
    assert_same(&plain(), nested, "--text-column a.b");

    let mut tokens = ListBuilder::new(StringBuilder::new());
    for line in plain().lines() {
        tokens.append_value(line.split_whitespace().map(Some));
    }
    assert_same(&plain(), [parquet(vec![("tokens", Arc::new(tokens.finish()))])], "--text-column tokens");
}

#[test]
fn quotes_between_tabs_may_be_plain_characters() {
    let lines = ["\"Stop , he said", "it is \"fine\"", "\"Never\"", "so we left\""];
    let rows: String = lines.iter().map(|line| format!("c.mp3\t{line}\t2\n")).collect();
    assert_same(&lines.join("\n"), [format!("path\tsentence\tvotes\n{rows}")], "--text-column sentence");
}

#[test]
fn records_may_be_longer_than_a_chunk_and_than_the_sample() {
    let lines = sentences(&mut rng(1), 60_000, 300);
    let documents = [lines[..40_000].join("\n"), lines[40_000..].join(" ")];
    let objects = documents.each_ref().map(|text| json!({"id": 7, "text": text}));
    let rows: String = documents.iter().map(|text| csv_row(',', &["7", text])).collect();
    let variants = [as_lines(&objects), json!(objects).to_string(), format!("id,text\n{rows}")];
    assert_same(&documents.join("\n"), variants, "");
}

#[test]
fn a_bad_record_is_skipped_entirely() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", "a b\nc d\ne f\n").segments("clean");
    let dirty = [
        "{\"text\": \"a b\"}\n{\"text\": \"lost\n{\"text\": \"c d\"}\n{\"other\": 1}\n{\"text\": \"e f\"}\n",
        "id,text\n1,a b\n2,\"lost\nlines\",extra\n3,\"c d\"\n4,\"never closed\n5,e f\n",
    ];
    for (content, version) in dirty.into_iter().zip(2..) {
        sandbox.write("dirty", content).fails("build store dirty --max-bad-lines 1", &["dirty, line"]);
        assert_eq!(sandbox.segments("dirty --max-bad-lines 2"), expected);
        let rejected = std::fs::read_to_string(sandbox.path(&format!("store/rejected/{version}.tsv"))).unwrap();
        assert_eq!(rejected.lines().count(), 2, "{rejected}");
    }
}

#[test]
fn a_run_parses_again_when_another_column_is_chosen() {
    let sandbox = Sandbox::new();
    sandbox.write("data", "{\"a\": \"one two\", \"b\": \"three four\"}\n");
    for (column, word) in [("a", "one"), ("b", "three")] {
        sandbox
            .write("job.toml", format!("store = 'store'\ninputs = ['data']\ntext-column = '{column}'\n"))
            .ok("run job.toml");
        assert!(sandbox.both("count store", word).0.ends_with("1\n"));
    }
}

#[test]
fn running_prose_is_split_into_sentences() {
    let clean = "Dr. Lee left.\nDid she?\nYes, at 5.30 she did!\n";
    assert_same(clean, [clean.replace('\n', " ")], "--split-sentences");
}
