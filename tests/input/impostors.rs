//! A file that is not n-gram data, or not in the format it appears to be, stops a build and leaves the store unchanged.

use crate::support::assertions::assert_refused;
use crate::support::documents::wet;
use crate::support::files::{gzip, lz4, tar, zip};
use crate::support::*;

const LFS_POINTER: &str = "version https://git-lfs.github.com/spec/v1\noid sha256:5e5e\nsize 48213977\n";

#[test]
fn a_non_data_file_is_identified_by_its_signature() {
    let word = zip(&[("[Content_Types].xml", b"<Types/>"), ("word/document.xml", b"<w/>")]);
    let cases: [(&[u8], &[&str]); 18] = [
        (LFS_POINTER.as_bytes(), &["Git LFS", "git lfs pull"]),
        (b"/annex/objects/SHA256E-s48--5e5e.arpa\n", &["git-annex"]),
        (b"\n<!DOCTYPE html>\n<title>Not found</title>\n", &["HTML"]),
        (&gzip("<!-- x --><HTML><body>Sign in</body></HTML>"), &["HTML"]),
        (b"<?xml version=\"1.0\"?>\n<Error><Code>AccessDenied</Code></Error>", &["XML"]),
        (b"<doc id=\"1\" title=\"A\">\nsome text\n</doc>\n", &["XML", "--format text"]),
        (b"%PDF-1.7\nplain start\n", &["PDF"]),
        (b"{\\rtf1\\ansi some text}", &["RTF"]),
        (b"SQLite format 3\0", &["SQLite"]),
        (b"7z\xBC\xAF\x27\x1C", &["7z"]),
        (&word, &["Word"]),
        (b"1\n00:00:01,000 --> 00:00:02,000\nHello\n", &["subtitles"]),
        (b"{\"error\": \"not found\"}", &["error message", "download"]),
        (br#"{"id":{"0":1,"1":2},"text":{"0":"a b","1":"c"}}"#, &["by columns", "orient"]),
        (b"404: Not Found", &["error message"]),
        (b"{\"error\": 404}", &["error message"]),
        (b"{'text': 'a b'}\n{'text': 'c'}\n", &["Python"]),
        (b"WARC/1.0\r\nWARC-Type: response\r\nContent-Length: 1\r\n\r\na\r\n\r\n", &["WET"]),
    ];
    assert_refused("", cases);
}

#[test]
fn text_with_timings_tags_or_ids() {
    let cases: [(&str, &[&str]); 9] = [
        ("0:00:00.000,0:00:00.900\nHello\n", &["subtitles", "--format text"]),
        ("[00:00.000 --> 00:00.900]  Hello\n", &["subtitles"]),
        ("[Script Info]\nTitle: a\n", &["subtitles"]),
        ("# sent_id = 1\n1\tGo\tgo\tVERB\n", &["CoNLL"]),
        ("we O\nsaw O\nRome B-LOC\n\nyes O\n", &["CoNLL"]),
        ("<s> go </s> (an1-b)\n<s> stay </s> (an2-b)\n<s> go on </s> (an3-b)\n", &["transcript"]),
        ("( a1 \"Go.\" )\n( a2 \"Stay.\" )\n( a3 \"Go on.\" )\n", &["transcript"]),
        ("t 1 s 0.1 2.5 <o,f0> go\nt 1 s 2.5 3 <o,f0> stay\nt 1 s 3 4.1 <o,f0> go on\n", &["transcript"]),
        ("--\n-- PostgreSQL database dump\n--\n", &["SQL dump"]),
    ];
    assert_refused("", cases);
}

#[test]
fn a_file_name_that_contradicts_the_content_is_reported_and_format_overrides_it() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("text", SMALL_TEXT).segments("text");
    for (name, kind) in [("lm.arpa.gz", "ARPA"), ("a.jsonl", "JSON"), ("a.parquet", "Parquet"), ("a.zip", "archive")] {
        sandbox.write(name, SMALL_TEXT).fails(&format!("build store {name}"), &["named as", kind]);
        assert_eq!(sandbox.segments(&format!("{name} --format text")), expected);
    }
    sandbox.write("lm.arpa", "Error 404\n").fails("build store lm.arpa", &["ARPA"]);
    assert_eq!(sandbox.write("unpacked.gz", SMALL_TEXT).segments("unpacked.gz"), expected);
    let (_, log) = sandbox.write("pointer", LFS_POINTER).both("build store pointer --format text", "");
    assert!(log.contains("warning: pointer is a Git LFS pointer"), "{log}");
}

#[test]
fn numbers_that_are_not_counts() {
    let ids: String = (3..30).map(|len| format!("{}5\n", "40 15 ".repeat(len % 9 + 2))).collect();
    let cases: [(&str, &[&str]); 9] = [
        (&ids, &["token ids", "--format text"]),
        ("<eps> 0\na 1\nb 2\nc 3\nd 4\n", &["ids of a word list"]),
        ("{\"a\": 2, \"b\": 0, \"c\": 1, \"d\": 3}", &["ids of a vocabulary"]),
        ("the 0.4 -0.2 0.1\nof 0.7 0.5 -0.3\nto 0.1 0.2 0.3\n", &["numbers"]),
        ("the 0.061\nof 0.029\nto 0.026\n", &["number"]),
        ("('of', 'the')\t5\n('in', 'a')\t3\n", &["Python"]),
        ("ngram,count\n\"('of', 'the')\",5\n", &["Python"]),
        ("the 23 135 800\nof 13 151\nto 12 997\na 600\n", &["thousands separator"]),
        ("the\t49,147\nof\t35,105\n", &["line 1", "thousands separator"]),
    ];
    assert_refused("", cases);
}

#[test]
fn truncated_or_too_deeply_nested_files() {
    let deep = |open: &str, close: &str| open.repeat(100_000) + "1" + &close.repeat(100_000);
    let fine = "{\"text\": \"a b\"}\n".repeat(1000);
    let texts: [(String, &[&str]); 8] = [
        (deep("[", "]"), &["nested"]),
        (deep("{\"a\":", "}"), &["nested"]),
        (format!("{fine}{{\"text\": \"c\", \"more\": {}}}\n", deep("[", "]")), &["line 1,001", "nested"]),
        (format!("{fine}{{\"text\": \"c"), &["line 1,001", "quote never closes"]),
        ("[{\"text\": \"a\"}, {\"text\": \"b\"},\n".to_owned(), &["truncated"]),
        ("{\"a\": 1, \"b\": 7, \"c\": 3".to_owned(), &["truncated"]),
        (format!("id,text\n1,a\n2,\"b\n{}", "3,c\n".repeat(200_000)), &["line 3", "never closes"]),
        ("id,text\n1,\"a\n2,\"b\"\n".to_owned(), &["line 2", "never closes"]),
    ];
    assert_refused("", texts);

    let nest = |wrap: &dyn Fn(&[u8]) -> Vec<u8>| (0..6).fold(SMALL_TEXT.into(), |bytes: Vec<u8>, _| wrap(&bytes));
    let archive = tar(&[("a", b"a b\n"), ("b", b"c d\n")]);
    let frame = lz4(SMALL_TEXT.as_bytes());
    let mut crawl = Vec::new();
    std::io::copy(&mut flate2::read::MultiGzDecoder::new(&wet()[..]), &mut crawl).unwrap();
    let cases: [(&[u8], &[&str]); 8] = [
        (&nest(&|bytes| gzip(bytes)), &["more than 5 layers"]),
        (&nest(&|bytes| zip(&[("a", bytes)])), &["more than 5 layers"]),
        (&nest(&|bytes| tar(&[("a", bytes)])), &["more than 5 layers"]),
        (&archive[..1024], &["truncated"]),
        (&archive[..1538], &["truncated"]),
        (&frame[..frame.len() - 4], &["truncated"]),
        (&[gzip("a b\n"), b"\0\0more than padding".to_vec()].concat(), &["bad"]),
        (&crawl[..crawl.len() - 9], &["truncated"]),
    ];
    assert_refused("", cases);
}

#[test]
fn flags_that_apply_to_no_input_are_refused() {
    assert_refused("--text-column body", [(SMALL_TEXT, &["column"][..]), ("id,text\n1,a\n", &["no column \"body\""])]);
    assert_refused("--count-column 9", [(SMALL_COUNTS, &["no column 9"][..]), (SMALL_ARPA, &["column"])]);
    assert_refused("--lowercase", [(SMALL_COUNTS, &["--lowercase applies to a text"][..])]);
}

#[test]
fn a_marker_that_is_listed_twice_is_read_as_kenlm_reads_it() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", SMALL_ARPA).segments("clean");
    let with = |old: &str, new: &str| SMALL_ARPA.replace("1=5", "1=6.0").replace(old, new);
    let models = [
        with("-2.5\t<unk>\n", "-7\t<unk>\t-1\n-2.5\t<UNK>\n"),
        with("-2.5\t<unk>\n", "-7\t<UNK>\n").replace("-0.125\n", "-0.125\n-2.5\t<unk>\n"),
        with("-1\t</s>\n", "-1\t</s>\n0\t</s>\t-0.25\n"),
        with("-0.125\n", "-0.125\n-3\t<s>\n"),
    ];
    for model in models {
        assert_eq!(sandbox.write("model", model).segments("model"), expected);
        let (_, log) = sandbox.both("build store model", "");
        assert!(log.matches("warning").count() == 1 && log.contains("listed twice"), "{log}");
    }
}

#[test]
fn statistics_beside_counts_are_not_counted() {
    let sandbox = Sandbox::new();
    sandbox.write("data/counts", SMALL_COUNTS).write("data/stats.json", "{\"tokens\": 25, \"types\": 8}");
    sandbox.fails("build store data", &["stats.json may be counts, or statistics"]);
}
