//! Arrow files and streams read as Parquet does, and lists in any format become the right sentences.

use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::types::Int8Type;
use arrow_array::{
    ArrayRef, Date32Array, Decimal128Array, DictionaryArray, Float64Array, Int32Array, LargeStringArray, RecordBatch,
    StringArray, StringViewArray, UInt64Array,
};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use serde_json::{Value, json};

use crate::support::assertions::assert_same;
use crate::support::documents::{DOCUMENTS, as_lines};
use crate::support::files::{gzip, parquet};
use crate::support::*;

type Columns = Vec<(&'static str, ArrayRef)>;

/// An Arrow stream with a batch for each row.
fn stream(columns: Columns) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    (0..batch.num_rows()).for_each(|row| writer.write(&batch.slice(row, 1)).unwrap());
    writer.into_inner().unwrap()
}

fn file(columns: Columns, compression: Option<CompressionType>) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let options = IpcWriteOptions::default().try_with_compression(compression).unwrap();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn in_every_arrow_form(columns: Columns) -> Vec<Vec<u8>> {
    let files =
        [None, Some(CompressionType::LZ4_FRAME), Some(CompressionType::ZSTD)].map(|codec| file(columns.clone(), codec));
    [stream(columns.clone()), gzip(stream(columns))].into_iter().chain(files).collect()
}

fn documents(texts: ArrayRef) -> Columns {
    vec![("day", Arc::new(Date32Array::from(vec![1, 2, 3, 4]))), ("text", texts)]
}

fn plain_documents() -> Columns {
    documents(Arc::new(StringArray::from(DOCUMENTS.to_vec())))
}

#[test]
fn documents_may_have_any_string_type() {
    let texts = DOCUMENTS.map(|text| Some(text).filter(|text| !text.is_empty())).to_vec();
    let arrays: [ArrayRef; 4] = [
        Arc::new(StringArray::from(texts.clone())),
        Arc::new(LargeStringArray::from(texts.clone())),
        Arc::new(StringViewArray::from(texts.clone())),
        Arc::new(DictionaryArray::<Int8Type>::from_iter(texts)),
    ];
    assert_same(&DOCUMENTS.join("\n"), arrays.into_iter().map(documents).flat_map(in_every_arrow_form), "");
}

#[test]
fn counts_may_have_any_number_type_and_any_column_order() {
    let counts: [ArrayRef; 4] = [
        Arc::new(Int32Array::from(vec![7, 3])),
        Arc::new(UInt64Array::from(vec![7, 3])),
        Arc::new(Float64Array::from(vec![7.0, 3.0])),
        Arc::new(Decimal128Array::from(vec![700, 300]).with_precision_and_scale(9, 2).unwrap()),
    ];
    let words = |words: [&str; 2]| Arc::new(StringArray::from(words.to_vec())) as ArrayRef;
    let table = |counts| stream(vec![("count", counts), ("w2", words(["the", "a"])), ("w1", words(["of", "in"]))]);
    assert_same("of the\t7\nin a\t3\n", counts.map(table), "");
}

#[test]
fn a_saved_dataset_is_read_without_its_state_and_caches() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", DOCUMENTS.join("\n")).segments("clean");
    sandbox.write("set/dataset_dict.json", "{}").write("set/train/dataset_info.json", "{}");
    sandbox.write("set/train/state.json", "{\"_split\": \"train\"}");
    for name in ["data-00000-of-00001", "cache-0123abcd"] {
        sandbox.write(&format!("set/train/{name}.arrow"), stream(plain_documents()));
    }
    assert_eq!(sandbox.segments("set"), expected);
    assert_eq!(sandbox.piped("score store --text-column text", stream(plain_documents())).lines().count(), 4);
}

#[test]
fn a_truncated_arrow_file_is_refused_and_a_stream_without_its_end_marker_warns() {
    let sandbox = Sandbox::new();
    let whole = stream(plain_documents());
    for bytes in [&whole[..whole.len() - 20], &file(plain_documents(), None)[..600]] {
        sandbox.write("cut", bytes).fails("build store cut", &["cut: the Arrow file is truncated"]);
    }
    sandbox.write("twice", whole.repeat(2)).fails("build store twice", &["concatenated"]);
    assert!(sandbox.write("open", &whole[..whole.len() - 8]).log("build store open").contains("no end marker"));
    sandbox.write("whole", whole).fails("build store whole --text-column day", &["neither text nor counts"]);
}

#[test]
fn each_inner_list_of_tokens_is_a_sentence() {
    let documents = [vec!["the ferry left", "it came back"], vec!["nobody", "saw it"]];
    let mut lists = ListBuilder::new(ListBuilder::new(StringBuilder::new()));
    for document in &documents {
        for sentence in document {
            lists.values().append_value([None].into_iter().chain(sentence.split(' ').map(Some)));
        }
        lists.append(true);
    }
    let columns: Columns = vec![("s", Arc::new(lists.finish()))];
    let records = |sentence: &dyn Fn(&str) -> Value| {
        let record = |document: &Vec<&str>| json!({"s": document.iter().map(|text| sentence(text)).collect::<Value>()});
        as_lines(&documents.each_ref().map(record)).into_bytes()
    };
    let clean = documents.concat().join("\n");
    assert_same(
        &clean,
        [records(&|text| json!(gram(text))), parquet(columns.clone()), stream(columns)],
        "--text-column s",
    );
    let word = |word: &str| json!({"word": word, "speaker": "A"});
    let segments = records(&|text| json!({"words": text.split(' ').map(word).collect::<Value>()}));
    assert_same(&clean, [segments], "--text-column s.words.word");
}

#[test]
fn short_turns_of_a_chat_are_sentences_and_short_words_are_not() {
    let chat = |turns: &[&str]| {
        json!({"m": turns.iter().map(|turn| json!({"role": "user", "content": turn})).collect::<Value>()}).to_string()
    };
    assert_same("hi\nhello\nthanks", [chat(&["hi", "hello", "thanks"])], "--text-column m.content");
    let authored = |text| json!({"author": {"role": "user"}, "text": text});
    assert_same("Hi\nHello", [json!({"m": [authored("Hi"), authored("Hello")]}).to_string()], "--text-column m.text");
    let span = |text| json!({"from": 0, "to": 3, "text": text});
    assert_same("the cat", [json!({"m": [span("the"), span("cat")]}).to_string()], "--text-column m.text");
    assert_same("好\n不贵", [chat(&["好", "不贵"])], "--text-column m.content");
    assert_same(
        "船几点开\n八点\n票贵吗",
        [json!({"d": ["船几点开", "八点", "票贵吗"]}).to_string()],
        "--text-column d",
    );
    assert_same("渡船 在 天亮 时", [json!({"d": ["渡船", "在", "天亮", "时"]}).to_string()], "--text-column d");
    assert_same("the ferry", [json!({"d": [{"text": "the"}, {"text": "ferry"}]}).to_string()], "--text-column d.text");
}

#[test]
fn an_export_of_counts_builds_again_whatever_its_words() {
    let sandbox = Sandbox::new();
    let expected =
        sandbox.write("text", "\x0C the \x0C cat\x0C \x0B \u{a0}\n").segments("text --format text --segments counts");
    sandbox.ok("export store counts.parquet --to parquet");
    assert_eq!(sandbox.segments("counts.parquet --segments counts"), expected);
}
