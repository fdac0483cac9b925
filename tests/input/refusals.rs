//! Bad input stops a build with an error that gives the location and the cause, and leaves the store unchanged.

use crate::support::assertions::assert_refused;
use crate::support::files::{compressors, zip};
use crate::support::*;

#[test]
fn malformed_models() {
    let with = |old: &str, new: &str| SMALL_ARPA.replace(old, new);
    let cases: [(String, &[&str]); 10] = [
        (with("\\end\\\n", ""), &["bad: the model is truncated", "\\end\\"]),
        (SMALL_ARPA[..SMALL_ARPA.len() - 14].to_owned(), &["truncated"]),
        (with("-0.375", "oops"), &["bad, line 14", "\"oops\""]),
        (with("-0.375", "nan"), &["line 14", "log10 weight"]),
        (with("café \\b", "café"), &["line 14", "2 word(s)"]),
        (with("café \\b", "café \\b more"), &["line 14", "2 word(s)"]),
        (with("-1\t</s>\n", "-1\t</s>\n-2\t</S>\n"), &["\"</s>\" is repeated", "disagree"]),
        (with("\\2-grams", "\\33-grams"), &["line 12", "1 to 32"]),
        (format!("iARPA\n\n{SMALL_ARPA}"), &["iARPA", "compile-lm"]),
        (format!("qARPA 2 256 256\n\n{SMALL_ARPA}"), &["qARPA"]),
    ];
    assert_refused("", cases);
}

#[test]
fn malformed_counts() {
    let after = |line: &str| format!("{SMALL_COUNTS}{line}\n");
    let cases: [(String, &[&str]); 18] = [
        (after("a\t12.000"), &["line 9", "\"12.000\""]),
        (after("a\t1 234"), &["line 9", "\"1 234\""]),
        ("word,next_word,count\nof,the,10\n".to_owned(), &["next_word", "w1"]),
        ("gram,n,value\nof the,2,100\n".to_owned(), &["which column is the count"]),
        ("w1,w2,count\n,the,10\n".to_owned(), &["line 2", "word is missing"]),
        ("of the\t100\t7\nof a\t50\t3\n".to_owned(), &["no header"]),
        ("of the;100\nof a;50\n".to_owned(), &["no header"]),
        ("   1000 of the\n     50 of a\n".to_owned(), &["start with a number"]),
        (after("a\t-3"), &["bad, line 9", "\"-3\""]),
        (after("a\t2.77E+09"), &["line 9", "whole number"]),
        (after("17"), &["line 9", "only a number"]),
        (after("a\t18446744073709551616"), &["line 9", "overflows"]),
        (after("café\t18446744073709551615"), &["\"café\" overflow"]),
        (after(&format!("{}\t1", "a ".repeat(33))), &["line 9", "33 words"]),
        (after(&format!("{}\t1", "a".repeat(2 << 20))), &["line 9", "longer than 1 MiB"]),
        (format!("9\n{SMALL_COUNTS}"), &["truncated", "promises 9"]),
        ("gram,count\na,1\nb,c,2\n".to_owned(), &["line 3", "2 columns"]),
        (SMALL_COUNTS.repeat(100_000) + "late\tfault\n", &["line 800,001"]),
    ];
    assert_refused("", cases);
}

#[test]
fn truncated_misencoded_and_unsupported_files() {
    let long = sentences(&mut rng(1), 40_000, 5000).join("\n");
    let cut =
        compressors().map(|compress| compress(long.as_bytes())).into_iter().chain([zip(&[("text", long.as_bytes())])]);
    assert_refused("", cut.map(|bytes| (bytes[..bytes.len() - 9].to_vec(), &["bad", "truncated"][..])));
    let cases: [(&[u8], &[&str]); 9] = [
        (b"", &["empty"]),
        (b"one\ncaf\xE9\n", &["bad, line 2", "0xE9", "--encoding"]),
        (b"\xFF\xFEa\0\n\0\0\xD8\n\0", &["bad, line 2", "--encoding"]),
        (b"a\0 \0b\0\n\0", &["--encoding utf-16le"]),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", &["KenLM binary", "truncated"]),
        (b"Trie Language Model\x03\0\0", &["Sphinx binary", "sphinx_lm_convert"]),
        (b"\x11\0\0\0Darpa Trigram LM\0", &["Sphinx binary"]),
        (b"born in 1950\ndied in 2001\nat home\n", &["--format counts or --format text"]),
        (b"PAR1\x15\x04", &["Parquet"]),
    ];
    assert_refused("", cases);
}

#[test]
fn requests_that_the_input_cannot_meet() {
    assert_refused("--segments counts", [(SMALL_ARPA, &["needs counts or text"][..])]);
    assert_refused("--prune 1", [(SMALL_ARPA, &["--prune"][..])]);
    assert_refused("--segments contexts", [(SMALL_COUNTS, &["unigrams and trigrams"][..])]);
    assert_refused("--prune 99", [(SMALL_COUNTS, &["no n-grams are left"][..])]);
    assert_refused("--temp-dir nowhere", [(SMALL_TEXT, &["nowhere", "--temp-dir"][..])]);
    assert_refused("--years 1990-", [(SMALL_COUNTS, &["Google Books"][..])]);
    assert_refused("absent", [(SMALL_TEXT, &["absent", "No such file"][..])]);
    assert_refused("absent*", [(SMALL_TEXT, &["no file matches"][..])]);
}

#[test]
fn stray_text_among_shards_is_not_counted() {
    let sandbox = Sandbox::new();
    sandbox
        .write("data/counts", SMALL_COUNTS)
        .write("data/notes", SMALL_TEXT)
        .write("data.zip", zip(&[("counts", SMALL_COUNTS.as_bytes()), ("notes", SMALL_TEXT.as_bytes())]));
    for input in ["data", "data/*", "data.zip"] {
        sandbox.fails(&format!("build store {input}"), &["notes reads as text"]);
    }
}

#[test]
fn a_folder_with_other_files_does_not_become_a_store() {
    let sandbox = Sandbox::new();
    sandbox.write("mine/tmp/precious", "x").write("text", SMALL_TEXT).fails("build mine text", &["not a store"]);
    for command in ["gc mine", "repair mine", "rollback mine"] {
        sandbox.fails(command, &["not a store"]);
    }
    assert!(sandbox.path("mine/tmp/precious").exists());
}
