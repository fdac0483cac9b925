//! Corrections to the tokenizer apply to new stores. An older store tokenizes queries as it tokenized its text.

use gramstore_reader::Options;
use gramstore_reader::internal::SnapshotInternals;

use crate::support::*;

const TEXT: &str = "İlk Fähr\u{ad}mann می\u{200c}رود.\nilk Fähr\u{ad}mann\n";

#[test]
fn each_stored_revision_tokenizes_queries_as_it_did_its_text() {
    let store = in_repository("tests/fixtures/tokenizer-revisions");
    let counts = |version| {
        let snapshot = Options::default().verify(true).open_version(&store, version).unwrap();
        ["İLK", "ilk", "Fähr\u{ad}mann", "mann", "می\u{200c}رود", "رود"]
            .map(|gram| snapshot.counts().unwrap().count(gram))
    };
    assert_eq!(counts(1), [1, 1, 2, 2, 1, 1]);
    assert_eq!(counts(2), [2, 2, 2, 0, 1, 0]);
}

#[test]
fn a_build_keeps_its_format_and_warns_only_if_its_text_has_revised_words() {
    let sandbox = Sandbox::new();
    sandbox.write("text", TEXT).write("plain", SMALL_TEXT);
    let warns = |arguments: &str| sandbox.log(&format!("build store {arguments}")).contains("upgrade the readers");
    assert!(warns("text --tokenize") && warns("text --lowercase"));
    assert!(!warns("text") && !warns("text --characters") && !warns("plain --tokenize --lowercase"));
    let snapshot = sandbox.build("text --tokenize");
    assert_eq!(snapshot.descriptor().format, 1);
    assert_eq!(snapshot.counts().unwrap().count("mann"), 0);
}

#[test]
fn a_model_keeps_its_revision_when_it_is_converted_or_exported() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("tokenizer-revisions");
    for (version, tokens) in [(1, 4), (2, 2)] {
        sandbox.ok(&format!("export store file --to model --at {version}"));
        sandbox.ok("build converted file --lm-layout line");
        for model in ["file", "converted"] {
            let answer = sandbox.piped(&format!("score {model}"), "Fähr\u{ad}mann\n");
            assert!(answer.ends_with(&format!("\t{tokens}\t0\n")), "{model} of version {version}: {answer}");
        }
    }
}

#[test]
fn a_model_of_the_first_revision_still_mixes_with_text() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("tokenizer-revisions");
    sandbox.write("text", TEXT).ok("export store old --to model --at 1");
    let log = sandbox.log("build mixed old text --mix 0.5,0.5 --tokenize --lowercase");
    assert!(log.contains("old was tokenized by an earlier release"), "{log}");
}

#[test]
fn text_without_spaces_gets_a_hint_and_segmented_text_does_not() {
    let sandbox = Sandbox::new();
    let warns = |text: &str, flags: &str| {
        sandbox.write("text", text).log(&format!("build store text {flags}")).contains("pass --characters")
    };
    for text in
        ["渡船在天亮时离开了码头，河水很急。\n雾遮住了对岸。\n", "เรือข้ามฟากออกจากท่าตอนรุ่งสาง น้ำในแม่น้ำไหลเชี่ยวมาก\n"]
    {
        assert!(warns(text, "--tokenize") && warns(text, "") && !warns(text, "--characters"), "{text}");
    }
    assert!(!warns("渡船 在 天亮 时 离开 了 码头 ，\nコミュニケーション が 大切 です 。\n", "--tokenize"));
}
