//! Every command that reads text enforces the same length limits as a build.

use std::io::Write;

use crate::support::assertions::assert_same;
use crate::support::*;

/// Returns a line of 300 MiB, compressed as concatenated zstd frames.
fn long_line(pattern: &str) -> Vec<u8> {
    zstd::encode_all(pattern.repeat((1 << 20) / pattern.len()).as_bytes(), 1).unwrap().repeat(300)
}

#[test]
fn a_line_beyond_the_limit_is_refused_by_every_reader() {
    let sandbox = Sandbox::new();
    let line = long_line("abc def ");
    sandbox.write("long-model", [zstd::encode_all(&b"\\data\\\nngram 1=1\n"[..], 1).unwrap(), line.clone()].concat());
    sandbox.write("long", &line).write("text", SMALL_TEXT).write("model", SMALL_ARPA).build("text");
    sandbox.write("job", "store = 'store'\ninputs = ['text']\n[gates]\nheld-out = 'long'\nmax-perplexity-increase = 0");
    for command in [
        "score store",
        "count store",
        "related store",
        "query model",
        "sql store",
        "build store text --vocabulary long",
        "build store text --stop-words long",
        "build store text model --mix-tune long",
        "build_binary long-model model.bin",
        "filter single model:long-model kept",
        "run job",
        "run long",
    ] {
        let input: &[u8] = if command.starts_with("filter") { b"a" } else { &line };
        let output = sandbox.run(command, input);
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && log.contains("longer than 256 MiB"), "{command}: {log}");
    }
}

#[test]
fn kenlm_programs_take_a_line_of_any_length_but_not_a_word() {
    let sandbox = Sandbox::new();
    sandbox.write("model", SMALL_ARPA).write("text", SMALL_TEXT).write("word", long_line("a"));
    for command in
        ["lmplz -o 2 --text word", "lmplz -o 2 --text text --limit_vocab_file word", "filter single vocab:word kept"]
    {
        let output = sandbox.run(command, SMALL_ARPA);
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && log.contains("word, line 1: the token"), "{command}: {log}");
    }
    let spaces = format!("{}ferry", " ".repeat((1 << 20) - 5));
    let model = sandbox.piped("lmplz -o 2 --discount_fallback", long_line(&spaces));
    assert!(model.contains("\tferry ferry\n"), "{model}");
}

#[test]
fn the_lines_before_a_long_one_are_answered() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", SMALL_COUNTS).build("counts");
    let mut input = zstd::Encoder::new(Vec::new(), 1).unwrap();
    input.write_all("café\n".as_bytes()).unwrap();
    let output = sandbox.run("count store", [input.finish().unwrap(), long_line("a")].concat());
    assert_eq!(String::from_utf8_lossy(&output.stdout), "café\t7\n");
    assert!(String::from_utf8_lossy(&output.stderr).contains("standard input, line 2"));
}

#[test]
fn a_header_may_be_longer_than_the_default_sample() {
    let names: String = (0..30_000).map(|column| format!("feature_{column},")).collect();
    let row = |text: &str| format!("{}{text}\n", "0.123456789,".repeat(30_000));
    let table = |name: &str| format!("{names}{name}\n{}{}", row("the ferry left"), row("it came back"));
    assert_same("the ferry left\nit came back\n", [table("text")], "");
    assert_same("the ferry left\nit came back\n", [table("body")], "--text-column body");
    let long_name = format!("{},text\n1,the ferry left\n2,it came back\n", "a long name ".repeat(30_000));
    assert_same("the ferry left\nit came back\n", [long_name], "--text-column text");
}
