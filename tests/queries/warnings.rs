//! A query that a store cannot answer well still returns its result, with one warning, in every front end.

use serde_json::{Value, json};

use crate::support::server::Server;
use crate::support::*;

const SENTENCES: [&str; 3] = ["The ferry crossed the river.", "Did Dr. Lee see the ferry?", "The river was wide."];
const TOO_LONG: &str = "the counts are of order 3";
const UNKNOWN: &str = "words are unknown to the model";
const PARAGRAPHS: &str = "built with --split-sentences";
const FLAGS: &str = "--order 3 --tokenize --lowercase --split-sentences";

fn paragraph() -> String {
    SENTENCES.join(" ")
}

fn foreign_text() -> String {
    "▁the ▁fer ry ▁cross ed ▁the ▁river ".repeat(4)
}

fn with_store(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("text.txt", format!("{}\n", paragraph()).repeat(3)).build(&format!("text.txt {flags}"));
    sandbox
}

#[track_caller]
fn assert_warns_once(log: &str, cause: &str) {
    assert_eq!((log.matches("warning: ").count(), log.matches(cause).count()), (1, 1), "{log}");
}

#[test]
fn a_phrase_or_pattern_beyond_the_order_warns_once() {
    let sandbox = with_store(FLAGS);
    let (out, log) = sandbox.both("count store", "the ferry crossed the\n".repeat(20_000));
    assert_eq!(out, "the ferry crossed the\t0\n".repeat(20_000));
    assert_warns_once(&log, TOO_LONG);
    for arguments in ["count store 'crossed_the_river.'", "match store 'the_*_*_*'", "match store 'absent_*_river.'"] {
        assert_warns_once(&sandbox.log(arguments), TOO_LONG);
    }
    for arguments in
        ["count store 'absent_absent_absent'", "count store --raw 'crossed_the_river.'", "match store 'the_\\*_*'"]
    {
        assert_eq!(sandbox.log(arguments), "", "{arguments}");
    }
    let (_, log) = sandbox.both("sql store", "SELECT ngram_count('a b c d'); SELECT ngram_count('a b c d e')");
    assert_warns_once(&log, TOO_LONG);
}

#[test]
fn mostly_unknown_words_warn_once() {
    let sandbox = with_store("--order 3");
    let lines = format!("{}\n", foreign_text());
    for (arguments, input) in [
        ("score store", lines.clone()),
        ("score store --summary", lines.repeat(2000)),
        ("score store --stupid-backoff", lines),
        ("score store --text-column text", format!("{}\n", json!({"text": foreign_text()})).repeat(2)),
        ("sql store", format!("SELECT logprob('the river'); SELECT perplexity('{}')", foreign_text())),
    ] {
        assert_warns_once(&sandbox.both(arguments, input).1, UNKNOWN);
    }
    for input in ["zebras graze quietly\n".to_owned(), "the ferry crossed zebras\n".repeat(100), paragraph()] {
        assert_eq!(sandbox.both("score store", input).1, "");
    }
}

#[test]
fn paragraphs_warn_unless_they_are_split() {
    let sandbox = with_store(FLAGS);
    assert_warns_once(&sandbox.both("score store", paragraph()).1, PARAGRAPHS);
    assert_warns_once(&sandbox.both("sql store", format!("SELECT logprob('{}')", paragraph())).1, PARAGRAPHS);
    let mostly_sentences = format!("{}\n", SENTENCES.join("\n")).repeat(5) + &paragraph();
    assert_eq!(sandbox.both("score store", mostly_sentences).1, "");
    assert_eq!(sandbox.both("score store --split-sentences", paragraph()).1, "");
}

#[test]
fn a_model_keeps_its_sentence_splitting_when_exported_converted_or_mixed() {
    let sandbox = with_store(FLAGS);
    sandbox.ok("export store model.bin --to model");
    sandbox.ok("build lines model.bin --lm-layout line");
    sandbox.ok("build mixed model.bin lines --mix 0.5,0.5");
    for model in ["model.bin", "lines", "mixed"] {
        assert_warns_once(&sandbox.both(&format!("score {model}"), paragraph()).1, PARAGRAPHS);
    }
}

#[test]
fn split_sentences_gives_each_line_or_record_the_sum_of_its_sentences() {
    let sandbox = with_store(FLAGS);
    for flags in ["", "--words", "--stupid-backoff"] {
        let score = |more: &str, input: String| sandbox.piped(&format!("score store {flags} {more}"), input);
        let records = |texts: [String; 3]| texts.map(|text| format!("{}\n", json!({"text": text}))).concat();
        let expected = score("--text-column text", records([SENTENCES.join("\n"), String::new(), SENTENCES[0].into()]));
        let texts = [paragraph(), " ".to_owned(), SENTENCES[0].to_owned()];
        assert_eq!(score("--split-sentences", texts.join("\n")), expected);
        assert_eq!(score("--split-sentences --text-column text", records(texts)), expected);
    }
    let answer = sandbox.piped("score store --split-sentences --json", b"The \xE9 left. The river was wide.\n");
    assert_eq!(json_lines(&answer)[0]["tokens"], 11);
}

#[test]
fn a_reply_has_warnings_only_if_there_are_any() {
    let sandbox = with_store(FLAGS);
    let server = Server::start(&sandbox, "");
    for (route, body, code) in [
        ("count", json!({"grams": ["a b c d", "a b c d e"]}), "phrase_too_long"),
        ("match", json!({"patterns": ["* * * *"]}), "phrase_too_long"),
        ("score", json!({"sentences": ["zebras graze ".repeat(20)]}), "mostly_unknown"),
        ("score", json!({"sentences": [paragraph()]}), "unsplit_paragraphs"),
    ] {
        let reply = server.post(route, body);
        let codes: Vec<&Value> = reply["warnings"].as_array().unwrap().iter().map(|found| &found["code"]).collect();
        assert_eq!(codes, [code]);
    }
    assert_eq!(server.post("score", json!({"sentences": SENTENCES})).get("warnings"), None);
}

#[test]
fn gates_warn_and_still_pass() {
    for (held_out, unknown_warnings) in [(paragraph(), 0), ("zebras graze ".repeat(20), 1)] {
        let sandbox = Sandbox::new();
        let job = "store = 'store'\ninputs = ['text.txt']\norder = 3\nlowercase = true\nsplit-sentences = true\n\
                   [gates]\nheld-out = 'held-out.txt'\nmax-perplexity-increase = '2%'\n\
                   sql = [\"SELECT ngram_count('the ferry crossed the river.') = 0\"]\n";
        sandbox.write("text.txt", paragraph()).write("held-out.txt", held_out).write("job.toml", job);
        let log = sandbox.log("run job.toml");
        // The held-out text is split into sentences as the inputs are, so its paragraphs need no warning.
        assert_eq!(
            [PARAGRAPHS, UNKNOWN, TOO_LONG].map(|cause| log.matches(cause).count()),
            [0, unknown_warnings, 1],
            "{log}"
        );
    }
}
