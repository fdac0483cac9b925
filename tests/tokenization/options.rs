//! A segment that was built from text tokenizes its queries as it tokenized that text.

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Markers, Method, Snapshot};
use serde_json::json;

use crate::support::documents::{DOCUMENTS, as_lines, in_parquet, table, wet};
use crate::support::files::{gzip, workbook};
use crate::support::*;

const PROSE: &str = "The Cafe\u{301}, it is open.\nThe ﬁrm, it is shut!\nA * stands, it is said.\n";

/// Tokenization cases. Each has the build flags, `PROSE` as those flags tokenize it, and a query of two or more words
/// before and after tokenization.
const RULES: [(&str, &str, [&str; 2]); 4] = [
    (
        "--tokenize",
        "The Cafe\u{301} , it is open .\nThe ﬁrm , it is shut !\nA * stands , it is said .\n",
        ["open.", "open ."],
    ),
    (
        "--lowercase",
        "the cafe\u{301}, it is open.\nthe ﬁrm, it is shut!\na * stands, it is said.\n",
        ["IT Is", "it is"],
    ),
    (
        "--normalize nfc",
        "The Café, it is open.\nThe ﬁrm, it is shut!\nA * stands, it is said.\n",
        ["The Cafe\u{301},", "The Café,"],
    ),
    (
        "--tokenize --lowercase --normalize nfkc",
        "the café , it is open .\nthe firm , it is shut !\na * stands , it is said .\n",
        ["ﬁRM,", "firm ,"],
    ),
];

fn logprob(snapshot: &Snapshot, sentence: &str) -> f64 {
    let mut batch = snapshot.lm().unwrap().batch(Markers::BOTH);
    batch.push(sentence);
    batch.score().map(|sentence| sentence.logprob()).sum()
}

/// Returns the results for `text` of each reader method that takes text, as one string.
fn answers(snapshot: &Snapshot, text: &str) -> String {
    let model = snapshot.lm().unwrap();
    let counts = snapshot.counts().unwrap();
    let contexts = snapshot.contexts().unwrap();
    let of_model = (logprob(snapshot, text), model.next_words(&model.state_after(text), 2));
    let of_counts = (counts.count(text), counts.count_batch(&[text]), counts.stupid_backoff(text, Markers::BOTH));
    let searches = (counts.next_words(text, 2), counts.matches(format!("{text} *"), 2, 1));
    let of_contexts =
        (contexts.related(Method::Trwp, text, "it"), contexts.explain(text, "it").map(|steps| steps.phrases));
    format!("{of_model:?} {of_counts:?} {searches:?} {of_contexts:?}")
}

/// Returns the output of each query command for `text`, without the parts that echo the query.
fn outputs(sandbox: &Sandbox, text: &str, flags: &str) -> Vec<String> {
    let argument = text.replace(' ', "_");
    let related = sandbox.json(&format!("related store '{argument}' it --explain {flags}"));
    let query = format!("SELECT ngram_count('{text}') a, logprob('{text}') b, stem('{text}') c");
    vec![
        sandbox.piped(&format!("score store --words {flags}"), text),
        sandbox.piped(&format!("score store --stupid-backoff {flags}"), text),
        sandbox.piped(&format!("count store {flags}"), text),
        sandbox.ok(&format!("next store '{argument}' {flags}")),
        sandbox.ok(&format!("match store '{argument}_*' {flags}")),
        related["explanation"].to_string(),
        json!(sandbox.sql(&format!("store {flags}"), &query)).to_string(),
    ]
}

#[test]
fn every_query_is_split_as_the_text_was_unless_it_is_raw() {
    for (flags, split_text, [typed, split]) in RULES {
        let plain = Sandbox::new();
        let expected = plain.write("text", split_text).build("text");
        let sandbox = Sandbox::new();
        let snapshot = sandbox.write("text", PROSE).build(&format!("text {flags}"));
        assert_eq!(checksums(&snapshot), checksums(&expected), "{flags}");
        assert_eq!(snapshot.descriptor().format, if flags == "--tokenize" { 1 } else { 2 });
        assert!(snapshot.counts().unwrap().count(typed) > 0, "{flags}");

        for text in [typed, split] {
            assert_eq!(answers(&snapshot, text), answers(&expected, split), "{flags}");
        }
        assert_eq!(answers(snapshot.raw(), typed), answers(&expected, typed), "{flags}");
        assert_eq!(outputs(&sandbox, typed, ""), outputs(&plain, split, ""), "{flags}");
        assert_eq!(outputs(&sandbox, typed, "--raw"), outputs(&plain, typed, ""), "{flags}");
    }
}

#[test]
fn markers_stars_and_single_words_stay_as_they_are() {
    let sandbox = Sandbox::new();
    let snapshot = sandbox.write("text", "Ab*\nab c\n").build("text --characters --lowercase");
    let counts = snapshot.counts().unwrap();
    assert_eq!(counts.count("<S>AB"), 2);
    assert_eq!(counts.matches("B*", 9, 1).unwrap(), [("b *".to_owned(), 1), ("b c".to_owned(), 1)]);
    assert_eq!(counts.matches("B \\*", 9, 1).unwrap(), [("b *".to_owned(), 1)]);
    let model = snapshot.lm().unwrap();
    assert_eq!(model.word_id("A"), model.unknown());
    assert_eq!(snapshot.raw().lm().unwrap().word(model.word_id("a")), "a");

    assert_eq!(sandbox.rows("SELECT count FROM vocabulary WHERE word = 'a'"), json!([[2]]));
    let options = &sandbox.json("info store")["segments"]["lm"]["options"];
    assert_eq!((&options["characters"], &options["lowercase"]), (&json!("true"), &json!("true")));
    assert!(sandbox.log("export store model.arpa --to arpa").contains("--characters --lowercase"));
}

#[test]
fn only_a_segment_built_entirely_from_text_tokenizes_its_queries() {
    let sandbox = Sandbox::new();
    sandbox.write("text", PROSE).write("model", SMALL_ARPA).write("counts", "Big\t7\n");
    let snapshot = sandbox.build("text model --lowercase");
    assert_eq!(snapshot.counts().unwrap().count("THE"), 2);
    assert_ne!(logprob(&snapshot, "CAFÉ"), logprob(&snapshot, "café"));
    let snapshot = sandbox.build("text counts --lowercase");
    assert_eq!(snapshot.counts().unwrap().count_batch(&["Big", "THE", "the"]), [7, 0, 2]);
    assert_eq!(snapshot.descriptor().format, 1);
}

#[test]
fn diff_compares_the_words_that_are_stored() {
    let sandbox = Sandbox::new();
    sandbox.write("text", "A b\n").build("text --segments counts --order 1");
    sandbox.build("text --segments counts --order 1 --lowercase");
    let by_rule = sandbox.ok("diff store 1 2");
    sandbox.write("text", "a b\n").build("text --segments counts --order 1");
    assert_eq!(by_rule, sandbox.ok("diff store 1 3"));
}

#[test]
fn a_gate_splits_its_text_once_by_the_new_rule() {
    let sandbox = Sandbox::new();
    let job = |input: &str, keys: &str| {
        format!(
            "store = 'store'\ninputs = ['{input}']\n{keys}\n[gates]\nheld-out = 'prose'\nmax-perplexity-increase = 0"
        )
    };
    let (_, split_text, _) = RULES[0];
    sandbox.write("prose", PROSE).write("split", split_text).write("job.toml", job("split", "")).ok("run job.toml");
    let log = sandbox.write("job.toml", job("prose", "tokenize = true")).log("run job.toml");
    assert!(log.contains("(+0.00%)"), "{log}");
}

#[test]
fn a_file_of_queries_may_be_saved_in_any_way() {
    let sandbox = Sandbox::new();
    sandbox.write("text", SMALL_TEXT).build("text");
    let many = SMALL_TEXT.repeat(12_000);
    for command in ["score store", "count store"] {
        let expected = sandbox.piped(command, SMALL_TEXT);
        let joined: String = SMALL_TEXT.lines().map(|line| format!("\u{FEFF}{line}\r\n")).collect();
        let with_crs = SMALL_TEXT.replace('\n', "\r");
        for text in [&joined, &with_crs, with_crs.trim_end(), &SMALL_TEXT.replace(' ', "\r")] {
            assert_eq!(sandbox.piped(command, text), expected, "{text:?}");
        }
        let legacy: Vec<u8> = SMALL_TEXT.chars().map(|c| c as u8).collect();
        assert_eq!(sandbox.piped(&format!("{command} --encoding latin1"), legacy), expected);
        assert_eq!(sandbox.piped(command, "the\rdoor"), sandbox.piped(command, "the door"));
        assert!(sandbox.piped(command, many.replace('\n', "\r")) == expected.repeat(12_000));
    }
}

#[test]
fn score_answers_once_for_each_record() {
    let sandbox = Sandbox::new();
    let snapshot = sandbox.write("text", SMALL_TEXT).build("text");
    let expected = DOCUMENTS.map(|text| text.split('\n').map(|line| logprob(&snapshot, line)).sum::<f64>());
    let records = as_lines(&DOCUMENTS.map(|text| json!({"body": text})));
    let cells = ["body"].iter().chain(&DOCUMENTS).map(|text| vec![text.to_string()]).collect();
    let files =
        [gzip(&records), table(',', "id,body,label\n").into_bytes(), in_parquet("body"), wet(), workbook(&[cells])];
    for file in files {
        let found = json_lines(&sandbox.piped("score store --text-column body --json", file));
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(expected) {
            assert_close(found["logprob"].as_f64().unwrap(), expected, 1e-4, found);
        }
    }
    let once = sandbox.piped("score store --text-column body", &records);
    assert!(sandbox.piped("score store --text-column body", records.repeat(5000)) == once.repeat(5000));

    // A result must never be aligned with the wrong record.
    let output = sandbox.run("score store --text-column body", format!("{records}{{\"other\": 1}}\n{records}"));
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), once.as_bytes()));
    sandbox.write("binary", in_parquet("body")).fails("score store binary", &["Parquet", "--text-column"]);
    sandbox.fails("score store text --text-column body", &["no column"]);
    assert!(sandbox.both("score store", &records).1.contains("--text-column"));
}
