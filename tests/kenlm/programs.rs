//! Compares gramstore's `lmplz`, `build_binary`, `query` and `filter` with the recorded output of KenLM's programs.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};

use flate2::read::GzDecoder;

use crate::support::kenlm::{KINDS, answers, bytes, kenlms_answers, with_kenlm_files};
use crate::support::*;

fn unpacked(fixture: &str) -> Vec<u8> {
    let mut text = Vec::new();
    let file = std::fs::File::open(in_repository("tests/fixtures/kenlm").join(fixture)).unwrap();
    GzDecoder::new(file).read_to_end(&mut text).unwrap();
    text
}

/// Maps each line of an ARPA file to its weights. The key of an n-gram's line is its words, and the key of any other
/// line is the whole line.
fn rows(arpa: &[u8]) -> BTreeMap<String, Vec<f64>> {
    let row = |line: &[u8]| {
        let mut fields =
            Vec::from_iter(line.split(|&byte| byte == b'\t').map(|field| field.escape_ascii().to_string()));
        let name = fields.remove(usize::from(fields.len() > 1));
        (name, fields.iter().map(|weight| weight.parse().unwrap()).collect())
    };
    arpa.split(|&byte| byte == b'\n').map(row).collect()
}

/// Asserts that two ARPA files have the same n-grams, and agree in the first `columns` weights of each. The probability
/// comes first, and then the backoff.
fn assert_same_model(found: &[u8], expected: &[u8], columns: usize, what: &str) {
    let [found, expected] = [found, expected].map(rows);
    assert_eq!(Vec::from_iter(found.keys()), Vec::from_iter(expected.keys()), "{what}");
    for (gram, weights) in &expected {
        assert_eq!(found[gram].len(), weights.len(), "{what}: {gram}");
        for (&found, &expected) in found[gram].iter().zip(weights).take(columns) {
            assert_close(found, expected, 1e-5, (what, gram));
        }
    }
}

#[test]
fn lmplz_writes_the_same_n_grams_and_weights_as_kenlm() {
    let sandbox = with_kenlm_files();
    let text = bytes(&sandbox, "untidy.txt");
    let one_line = text.iter().map(|&byte| if byte == b'\n' { b' ' } else { byte }).collect();
    let prose = text.split_inclusive(|&byte| byte == b'\n').take(40).flatten();
    let spaced = |&byte: &u8| if byte == b'\n' { vec![byte] } else { vec![byte, b' '] };
    let letters = prose.filter(|byte| byte.is_ascii_lowercase() || **byte == b'\n').flat_map(spaced).collect();
    for (name, flags, text) in [
        ("plain", "-o 3 '' --discount_fallback", text.clone()),
        ("unigrams", "-o1 --discount_fallback", text.clone()),
        ("pruned", "--order=4 --prune=0 0 1 --discount_fallback 0.25 0.75 --vocab_pad 5000", text.clone()),
        ("limited", "-o 3 --limit_vocab_file words.txt --interpolate_unigrams 0 --discount_fallback", text.clone()),
        ("skipping", "-o 2 --skip_symbols --discount_fallback", bytes(&sandbox, "queries.txt")),
        ("one-line", "-o 3 --discount_fallback", one_line),
        ("unended", "-o 3 --prune 0 0 1 --discount_fallback", text[..text.len() - 4].to_vec()),
        ("letters", "-o 3 --discount_fallback -S 10% -T . --sort_block 1M --vocab_estimate 9", letters),
    ] {
        let output = sandbox.run(&format!("lmplz {flags}"), &text);
        let log = String::from_utf8_lossy(&output.stderr);
        // If the input has no final newline, KenLM's backoffs are wrong.
        let is_ended = text.ends_with(b"\n");
        let columns = if is_ended { 2 } else { 1 };
        let expected = unpacked(&format!("lmplz/{name}.arpa.gz"));
        assert_same_model(&output.stdout, &expected, columns, &format!("{name}: {log}"));
        assert_eq!(log.contains("does not end in a newline"), !is_ended, "{name}: {log}");
    }
}

#[test]
fn lmplz_writes_histories_that_sum_to_1_after_a_last_line_without_a_newline() {
    seeded(3, |rng| {
        let sandbox = Sandbox::new();
        let lines = sentences(rng, 200, 30);
        sandbox.write("words", lines[..20].join("\n"));
        for text in [lines.join("\n"), lines.join("\n") + " unseen", lines.join(" ")] {
            for flags in ["-o 2", "-o 5", "-o 4 --prune 0 0 1", "-o 3 --limit_vocab_file words"] {
                sandbox.piped(&format!("lmplz {flags} --discount_fallback --arpa lm.arpa"), &text);
                let sums = json_lines(&sandbox.ok("verify lm.arpa --sums --json")).pop().unwrap();
                assert!(sums["miss"].as_f64().unwrap() < 1e-5, "{flags}: {sums}");
            }
        }
    });
}

#[test]
fn lmplz_reads_a_compressed_line_of_any_length_in_any_memory() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(0), 40_000, 300).join(" ") + "\n";
    assert!(text.len() > 1 << 20);
    sandbox.write("text.zst", zstd::encode_all(text.as_bytes(), 1).unwrap());
    sandbox.ok("lmplz -o 3 --discount_fallback --verbose_header --text text.zst --arpa lm.arpa -S 1M");
    let written = String::from_utf8(bytes(&sandbox, "lm.arpa")).unwrap();
    let (comments, model) = written.split_at(written.find("\\data\\").unwrap());
    assert!(comments.contains(&format!("text.zst\n# Token count: {}\n", text.split(' ').count())), "{comments}");
    assert!(sandbox.piped("lmplz -o 3 --discount_fallback", &text) == model);
    assert_eq!(sandbox.files("").len(), 2);
}

#[test]
fn lmplz_refuses_by_name_and_leaves_the_old_file() {
    let sandbox = Sandbox::new();
    sandbox.write("text", SMALL_TEXT).write("marked", "a\nb <s> c\n").write("lm.arpa", "old");
    for (flags, part) in [
        ("--text text", "--discount_fallback"),
        ("--text marked", "line 2 has <s>"),
        ("", "the text is empty"),
        ("--text absent", "absent"),
        ("--prune 1 0", "must not fall"),
        ("--prune 0 0 0 0", "the order is 3"),
        ("--discount_fallback 1.5", "from 0 to 1"),
        ("--collapse_values", "--collapse_values is not supported"),
        ("--intermediate files", "--intermediate is not supported"),
        ("--vocab_pad 9 --interpolate_unigrams 0", "--vocab_pad"),
        ("-T absent/", "absent"),
    ] {
        sandbox.fails(&format!("lmplz -o 3 --arpa lm.arpa {flags}"), &[part]);
    }
    assert_eq!(bytes(&sandbox, "lm.arpa"), b"old");
}

#[test]
fn build_binary_writes_each_kind() {
    let sandbox = with_kenlm_files();
    let perplexity =
        |answers: &str| -> f64 { answers.split("OOVs:\t").nth(1).unwrap().lines().next().unwrap().parse().unwrap() };
    let exact = perplexity(&kenlms_answers(&sandbox, "probing"));
    for (kind, arguments) in KINDS {
        assert!(
            sandbox.log(&format!("build_binary -S 1G -w mmap {arguments} model.arpa.gz out")).ends_with("SUCCESS\n")
        );
        let [ours, theirs] = ["out", &format!("{kind}.bin")].map(|name| bytes(&sandbox, name));
        assert!(ours.len() == theirs.len() || kind == "probing-rest", "{kind}");
        assert!(ours == theirs || !matches!(kind, "trie" | "trie-a"), "{kind}");
        let tolerance = if arguments.contains("-q") { 0.01 * exact } else { 0.0 };
        assert_close(perplexity(&answers(&sandbox, "out")), exact, tolerance, kind);
    }
    sandbox.ok("build_binary -v trie model.arpa.gz out");
    let without_words = bytes(&sandbox, "out").len();
    assert!(sandbox.log("build_binary model.arpa.gz").replace(',', "").contains(&format!(" {without_words} bytes")));
}

#[test]
fn build_binary_accepts_irregular_models_only_on_request() {
    let sandbox = with_kenlm_files();
    sandbox.fails("build_binary trie no-markers.arpa out", &["lacks <s>", "-s"]);
    sandbox.ok("build_binary trie no-markers.arpa out -s");
    assert_eq!(bytes(&sandbox, "out"), bytes(&sandbox, "no-markers.bin"));

    sandbox.write("odd", SMALL_ARPA.replace("-0.375", "0.375").replace("-2.5\t<unk>\n", ""));
    for command in ["build_binary odd out", "query odd", "filter single odd out"] {
        sandbox.fails(command, &["declares 5 1-grams but there are 4"]);
    }
    sandbox.write("odd", String::from_utf8(bytes(&sandbox, "odd")).unwrap().replace("1=5", "1=4"));
    sandbox.fails("build_binary odd out", &["positive", "-i"]);
    assert!(sandbox.log("build_binary -i -u -7.5 odd out").contains("lacks <unk>"));
    assert_eq!(
        sandbox.piped("query -n -v sentence out", "café \\b\nzzz\n"),
        "Total: -0.75 OOV: 0\nTotal: -7.5 OOV: 1\n"
    );

    let latin_1 = Vec::from_iter(SMALL_ARPA.chars().map(|character| character as u8));
    sandbox.write("latin-1", latin_1).ok("build_binary trie latin-1 out");
    assert_eq!(sandbox.piped("query -n -v sentence out", b"caf\xE9\n"), "Total: -0.75 OOV: 0\n");
    sandbox.fails("build store out --lm-layout line", &["not UTF-8"]);
    for (flags, part) in
        [("-r a", "-r is not supported"), ("-q 8", "only a trie"), ("-p 1", "-p must"), ("heap", "heap")]
    {
        sandbox.fails(&format!("build_binary {flags} odd out"), &[part]);
    }
}

/// `filter` writes a model with an empty top order when no n-gram of that order passes.
#[test]
fn the_backoffs_below_an_empty_top_order_count() {
    let sandbox = Sandbox::new();
    let arpa = SMALL_ARPA.replace("2=3\n", "2=3\nngram 3=0\n").replace("<s> café", "<s> café\t-4");
    sandbox.write("model", arpa.replace("\\end", "\\3-grams:\n\n\\end"));
    sandbox.ok("build_binary model probing");
    sandbox.ok("build_binary -a 9 trie model trie");
    sandbox.ok("export trie again --to kenlm-probing");
    for model in ["model", "probing", "trie", "again"] {
        assert_eq!(
            sandbox.piped(&format!("query -v sentence {model}"), "café \\b\n"),
            "Total: -5.5 OOV: 0\n",
            "{model}"
        );
    }
    assert!(sandbox.log("build store trie --lm-layout dash").contains("the top order is empty"));
}

#[test]
fn query_follows_kenlm_on_an_arpa_file_too() {
    let sandbox = with_kenlm_files();
    let without_ids = |answers: &str| {
        let shown = |part: &str| {
            if part.starts_with("0 ") { part } else { part.trim_start_matches(char::is_numeric) }.to_owned()
        };
        Vec::from_iter(answers.split('=').map(shown))
    };
    for (arpa, kind) in [("model.arpa.gz", "probing"), ("no-markers.arpa", "no-markers")] {
        assert_eq!(without_ids(&answers(&sandbox, arpa)), without_ids(&kenlms_answers(&sandbox, kind)));
    }
    sandbox.write("small", SMALL_ARPA).build("small");
    let query = |flags: &str| sandbox.piped(&format!("query {flags} store"), "zzz\n");
    assert_eq!(query("-v word -l lazy"), "zzz=0 1 -3\t</s>=1 1 -1\t");
    assert_eq!(query("-n -v sentence -v word"), "zzz=0 1 -2.5\tTotal: -2.5 OOV: 1\n");
    assert_eq!(
        query("-v 0"),
        "Perplexity including OOVs:\t100\nPerplexity excluding OOVs:\t10\nOOVs:\t1\nTokens:\t2\n"
    );
}

#[test]
fn query_answers_each_line_before_the_next_arrives() {
    let sandbox = with_kenlm_files();
    let mut child = sandbox.command("query -b -v sentence trie.bin").spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
    for line in ["B", "the store", ""] {
        writeln!(input, "{line}").unwrap();
        assert_eq!(
            output.next().unwrap().unwrap() + "\n",
            sandbox.piped("query -v sentence trie.bin", format!("{line}\n"))
        );
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn filter_writes_the_same_file_as_kenlm() {
    let sandbox = with_kenlm_files();
    let expected = unpacked("filtered.arpa.gz");
    sandbox.piped("filter single model:model.arpa.gz out", bytes(&sandbox, "words.txt"));
    assert!(bytes(&sandbox, "out") == expected);
    let model = unpacked("model.arpa.gz");
    assert!(sandbox.run("filter threads:2 arpa single vocab:words.txt /dev/stdout", &model).stdout == expected);
    sandbox.write("cut", &model[..model.len() - 7]).fails("filter single model:cut out", &["truncated"]);
    sandbox.fails("filter union model:cut out", &["union is not supported"]);
    assert!(bytes(&sandbox, "out") == expected);
}

#[test]
fn a_script_calls_the_programs_through_links() {
    let sandbox = with_kenlm_files();
    std::fs::create_dir(sandbox.path("bin")).unwrap();
    for program in ["lmplz", "build_binary", "query", "filter"] {
        std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_gramstore"), sandbox.path("bin").join(program)).unwrap();
    }
    let script = "set -e
        bin/lmplz --order 3 --temp_prefix . --memory 85% --text untidy.txt --arpa lm.arpa --prune 0 0 1 --discount_fallback
        bin/filter single model:lm.arpa filtered.arpa <words.txt
        bin/build_binary -a 255 -q 8 -v trie filtered.arpa lm.binary
        echo the store zzz folder | PATH=bin query -v summary lm.binary";
    let mut shell = Command::new("sh");
    let output = shell.args(["-c", script]).current_dir(sandbox.path("")).stdin(Stdio::null()).output().unwrap();
    assert!(output.stdout.ends_with(b"OOVs:\t2\nTokens:\t5\n"), "{output:?}");
}

#[test]
fn values_may_start_with_a_hyphen() {
    let sandbox = Sandbox::new();
    sandbox.write("-text", SMALL_TEXT).write("-words", "the door is open\n");
    sandbox.ok("lmplz -o 2 --discount_fallback --text -text --arpa -arpa --limit_vocab_file -words -T -tmp");
    sandbox.piped("filter single -arpa -filtered", "the door\n");
    sandbox.ok("build_binary -T -s -u -9 -m -1 -- -filtered -binary");
    sandbox.ok("build_binary -T '' ./-filtered binary");
    assert!(sandbox.piped("query -v sentence -- -binary", "the door is\n").ends_with("OOV: 1\n"));
    assert!(sandbox.ok("filter --help").contains("Usage"));

    // As the value of -T, -s does not admit a model without markers.
    sandbox
        .write("unmarked", SMALL_ARPA.replace("<s>", "start"))
        .fails("build_binary -T -s unmarked out", &["lacks <s>"]);
}

#[test]
fn build_binary_takes_bit_counts_modulo_256() {
    let sandbox = with_kenlm_files();
    for (given, meant) in [("-a 256", "-a 0"), ("-a -1", "-a 255"), ("-q 264 -b 262", "-q 8 -b 6")] {
        assert!(sandbox.log(&format!("build_binary {given} trie model.arpa.gz given")).contains("modulo 256"));
        assert!(!sandbox.log(&format!("build_binary {meant} trie model.arpa.gz meant")).contains("modulo 256"));
        assert!(bytes(&sandbox, "given") == bytes(&sandbox, "meant"), "{given}");
    }
    for flags in ["-q 256", "-q 26", "-q 8 -b -1"] {
        let output = sandbox.run(&format!("build_binary {flags} trie model.arpa.gz out"), "");
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("from 2 to 25"),
            "{flags}"
        );
    }
}
