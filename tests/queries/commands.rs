//! What the commands print, and how they treat pipes.

use std::io::{BufRead, BufReader, Write};

use serde_json::json;

use crate::support::*;

fn small_store() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("model", SMALL_ARPA).write("counts", SMALL_COUNTS).build("model counts");
    sandbox
}

#[test]
fn score_prints_sentences_words_or_a_summary() {
    let sandbox = small_store();
    let score = |flags: &str| sandbox.piped(&format!("score store {flags}"), "\u{FEFF}café \\b\r\n\nzzz");
    assert_eq!(score(""), "-1.500000\t3\t0\n-1.500000\t1\t0\n-4.000000\t2\t1\n");
    assert_eq!(score("--no-bos --no-eos"), "-1.125000\t2\t0\n0.000000\t0\t0\n-2.500000\t1\t1\n");
    assert!(score("--words").ends_with("\n\nzzz\t-3.000000\t1\t1\n</s>\t-1.000000\t1\t0\n\n"));
    assert_eq!(score("--json").lines().next(), Some(r#"{"logprob":-1.5,"tokens":3,"oovs":0}"#));
    assert_eq!(score("--summary"), "perplexity\t14.677993\nperplexity_without_oovs\t6.309573\ntokens\t6\noovs\t1\n");
    let summary: serde_json::Value = serde_json::from_str(&score("--summary --json")).unwrap();
    assert_close(summary["perplexity_without_oovs"].as_f64().unwrap(), 10f64.powf(0.8), 1e-9, &summary);
}

#[test]
fn count_and_next_print_columns_or_json() {
    let sandbox = small_store();
    assert_eq!(sandbox.ok("count store café 'café_\"' zzz"), "café\t7\ncafé \"\t3\nzzz\t0\n");
    assert_eq!(sandbox.piped("count store", b" 1984\t2 \r\n\ncaf\xE9"), "1984 2\t1\n\t0\ncaf\u{FFFD}\t0\n");
    assert_eq!(sandbox.json("count store \""), json!({"gram": "\"", "count": 5}));
    assert_eq!(sandbox.ok("next store café -k 2"), "\\b\t-0.375000\ncafé\t-1.000000\n");
    assert_eq!(sandbox.ok("next store 'far_before_café' --by count"), "\"\t3\n");
}

#[test]
fn info_accounts_for_every_byte() {
    let info = small_store().json("info store");
    assert_eq!(info["segments"]["lm"]["ngrams"], json!([5, 3]));
    assert_eq!(info["segments"]["counts"]["ngrams"], json!([5, 3]));
    for segment in info["segments"].as_object().unwrap().values() {
        let components = segment["components"].as_object().unwrap().values();
        assert_eq!(components.map(|bytes| bytes.as_u64().unwrap()).sum::<u64>(), segment["bytes"].as_u64().unwrap());
    }
}

#[test]
fn a_pipe_is_answered_line_by_line() {
    let sandbox = small_store();
    for command in ["score store --threads 1", "score store --threads 3", "count store"] {
        let mut child = sandbox.command(command).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        // The first line could be the start of a compressed file.
        for line in ["B", "café", ""] {
            writeln!(input, "{line}").unwrap();
            assert_eq!(output.next().unwrap().unwrap() + "\n", sandbox.piped(command, format!("{line}\n")));
        }
        drop(output);
        writeln!(input, "after the reader has gone").unwrap();
        let ended = child.wait_with_output().unwrap();
        assert_eq!((ended.status.code(), &*ended.stderr), (Some(0), &b""[..]));
    }
}

fn has_simd_path() -> bool {
    #[cfg(target_arch = "x86_64")]
    let is_supported = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2");
    #[cfg(not(target_arch = "x86_64"))]
    let is_supported = false;
    is_supported && std::env::var_os("GRAMSTORE_NO_SIMD").is_none()
}

#[test]
fn threads_and_the_scalar_routines_give_the_same_output() {
    if !has_simd_path() {
        // Unlike `eprintln!`, this write is shown even when the test passes.
        writeln!(std::io::stderr(), "note: no SIMD path runs here, so only the threads are compared").unwrap();
    }
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(1), 30_000, 2000);
    sandbox.write("text", text[..5000].join("\n")).build("text --lm-bits 11");
    let pairs: String = text[..1000].chunks(2).map(|pair| pair.join("\t") + "\n").collect();
    for (command, input) in [
        ("score store", text.join("\n")),
        ("count store", text.join("\n")),
        ("related store --method text --json", pairs),
    ] {
        let expected = sandbox.piped(&format!("{command} --threads 1"), &input);
        assert_eq!(expected.lines().count(), input.lines().count());
        let mut scalar = sandbox.command(&format!("{command} --threads 4"));
        scalar.env("GRAMSTORE_NO_SIMD", "1");
        let found = feed(scalar, input.as_bytes()).stdout;
        assert!(found == expected.as_bytes(), "{command}");
    }
}

#[test]
fn usage_errors_exit_with_2_and_failures_with_1() {
    let sandbox = small_store();
    for arguments in [
        "",
        "build store",
        "build store model --lm-bits 25",
        "build store model --order 33",
        "build store model --memory 5",
        "related store a",
    ] {
        assert_eq!(sandbox.run(arguments, "").status.code(), Some(2), "{arguments}");
    }
    sandbox.fails("score nowhere", &["not a store"]);
    sandbox.fails("score store absent", &["absent"]);
    sandbox.fails("score store --at 7", &["no version 7"]);
    sandbox.fails("related store a b", &["no contexts segment"]);
}

#[test]
fn a_thread_count_out_of_range_is_refused_with_the_range() {
    const EXPECTED: &str = "expected a number from 1 to 1024";
    let sandbox = Sandbox::new();
    for count in ["0", "-1", "1025", "99999999999999999999"] {
        for command in ["build", "stage", "score", "count", "related", "sample", "sql", "serve"] {
            let output = sandbox.run(&format!("{command} --threads {count}"), "");
            assert_eq!(output.status.code(), Some(2), "{command} --threads {count}");
            assert!(String::from_utf8_lossy(&output.stderr).contains(EXPECTED), "{command} --threads {count}");
        }
        sandbox.write("job.toml", format!("store = 'store'\ninputs = ['text']\nthreads = {count}"));
        sandbox.fails("run job.toml", &["line 3", EXPECTED]);
    }
}
