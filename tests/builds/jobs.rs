//! `run`: what is parsed and built again, the gates, retention, and the record of each run.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};

use gramstore_reader::Store;
use serde_json::{Value, json};

use crate::support::*;

fn write_job(sandbox: &Sandbox, keys: &str) {
    sandbox.write("job.toml", format!("store = 'store'\ninputs = ['data']\n{keys}\n"));
}

fn text(seed: u64, lines: usize) -> String {
    sentences(&mut rng(seed), lines, 60).join("\n")
}

fn with_shards(count: u64) -> Sandbox {
    let sandbox = Sandbox::new();
    for shard in 0..count {
        sandbox.write(&format!("data/{shard}.txt"), text(shard, 80));
    }
    write_job(&sandbox, "");
    sandbox
}

/// Runs `job.toml`, and returns the JSON array `[version, published, parsed_shards, reused_shards, reused_segments]`.
fn run(sandbox: &Sandbox) -> Value {
    let result = sandbox.json("run job.toml");
    ["version", "published", "parsed_shards", "reused_shards", "reused_segments"]
        .iter()
        .map(|key| result[key].clone())
        .collect()
}

fn assert_same_as_build(sandbox: &Sandbox, flags: &str) {
    sandbox.ok(&format!("build fresh data {flags}"));
    let [run, built] = ["store", "fresh"].map(|name| checksums(&Store::open(sandbox.path(name)).unwrap().snapshot()));
    assert_eq!(run, built);
}

fn set_modified(sandbox: &Sandbox, name: &str, time: SystemTime) {
    File::options().write(true).open(sandbox.path(name)).unwrap().set_modified(time).unwrap();
}

fn flip_a_bit(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn only_a_changed_shard_is_parsed_again() {
    let sandbox = with_shards(20);
    assert_eq!(run(&sandbox), json!([1, true, 20, 0, 0]));
    assert_eq!(run(&sandbox), json!([1, false, 0, 20, 0]));
    sandbox.write("data/7.txt", text(99, 80));
    assert_eq!(run(&sandbox), json!([2, true, 1, 19, 0]));
    assert_same_as_build(&sandbox, "");
    fs::remove_file(sandbox.path("data/3.txt")).unwrap();
    assert_eq!(run(&sandbox), json!([3, true, 0, 19, 0]));
    assert_same_as_build(&sandbox, "");
    assert_eq!(sandbox.json("run job.toml --force")["parsed_shards"], 19);
    assert_eq!(run(&sandbox), json!([4, false, 0, 19, 0]));
}

#[test]
fn reuse_depends_on_content_not_on_names_or_times() {
    let sandbox = with_shards(2);
    sandbox.write("data/2.txt", "one two three\n");
    // Once a file is this old, an unchanged stamp is trusted to mean unchanged content.
    std::thread::sleep(Duration::from_millis(2100));
    sandbox.ok("build store data");
    fs::rename(sandbox.path("data/0.txt"), sandbox.path("data/9.txt")).unwrap();
    set_modified(&sandbox, "data/1.txt", SystemTime::UNIX_EPOCH);
    assert_eq!(run(&sandbox), json!([1, false, 0, 3, 0]));

    let modified = sandbox.path("data/2.txt").metadata().unwrap().modified().unwrap();
    sandbox.write("data/2.txt", "one two seven\n");
    set_modified(&sandbox, "data/2.txt", modified);
    assert_eq!(run(&sandbox), json!([2, true, 1, 2, 0]));
    sandbox.write("data/2.txt", zstd::encode_all(&b"one two seven\n"[..], 1).unwrap());
    assert_eq!(run(&sandbox), json!([2, false, 1, 2, 0]));
    assert_eq!(run(&sandbox), json!([2, false, 0, 3, 0]));
}

#[test]
fn each_option_rebuilds_just_what_depends_on_it() {
    let sandbox = with_shards(2);
    sandbox.write("stop", "w1\n").write("data/more.txt", "it's \"quoted\", café");
    run(&sandbox);
    for (key, flag, parsed, reused) in [
        ("lm-bits = 8", "--lm-bits 8", 0, 2),
        ("lm-layout = 'trie'", "--lm-layout trie", 0, 2),
        ("counts-remap = 1", "--counts-remap 1", 0, 2),
        ("stemmer = 'none'", "--stemmer none", 0, 2),
        ("stop-words = 'stop'", "--stop-words stop", 0, 2),
        ("corpus-size = 1_000_000", "--corpus-size 1000000", 0, 2),
        ("segments = ['lm']", "--segments lm", 0, 1),
        ("order = 3", "--order 3", 0, 0),
        ("prune = [0, 1]", "--prune 0,1", 0, 0),
        ("tokenize = true", "--tokenize", 3, 0),
        ("encoding = 'latin1'", "--encoding latin1", 3, 0),
        ("memory = '64M'\nthreads = 1", "", 0, 3),
    ] {
        write_job(&sandbox, key);
        let result = run(&sandbox);
        assert_eq!([&result[1], &result[2], &result[4]], [&json!(true), &json!(parsed), &json!(reused)], "{key}");
        assert_same_as_build(&sandbox, flag);
    }
    write_job(&sandbox, "stop-words = 'stop'");
    run(&sandbox);
    sandbox.write("stop", "w3\n");
    assert_eq!(run(&sandbox)[4], 2);
    assert_same_as_build(&sandbox, "--stop-words stop");
}

#[test]
fn a_model_and_counts_are_rebuilt_independently() {
    let sandbox = Sandbox::new();
    sandbox.write("data/model", SMALL_ARPA).write("data/counts", SMALL_COUNTS);
    write_job(&sandbox, "");
    run(&sandbox);
    sandbox.write("data/counts", "other\t1\n");
    assert_eq!(run(&sandbox), json!([2, true, 1, 1, 1]));
    sandbox.write("data/model", SMALL_ARPA.replace("-0.75", "-0.7"));
    assert_eq!(run(&sandbox), json!([3, true, 1, 1, 1]));
    assert_same_as_build(&sandbox, "");
}

#[test]
fn damaged_files_of_earlier_runs_are_rebuilt() {
    let sandbox = with_shards(3);
    run(&sandbox);
    let shards = sandbox.files("store/staging");
    let inside = fs::read_dir(&shards[0]).unwrap().map(|entry| entry.unwrap().path());
    for file in inside.filter(|path| path.to_string_lossy().ends_with("tokens.parquet")) {
        flip_a_bit(&file);
    }
    fs::write(shards[1].join("shard.json"), "").unwrap();
    for file in sandbox.files("store/segments").iter().filter(|path| path.extension().unwrap() == "counts") {
        flip_a_bit(file);
    }
    write_job(&sandbox, "lm-bits = 9");
    assert_eq!(run(&sandbox), json!([2, true, 2, 1, 1]));
    assert_same_as_build(&sandbox, "--lm-bits 9");
    sandbox.ok("verify store");
    for file in sandbox.files("store/segments") {
        fs::remove_file(file).unwrap();
    }
    assert_eq!(run(&sandbox), json!([3, true, 0, 3, 0]));
    flip_a_bit(&sandbox.files("store/segments")[0]);
    assert_eq!(run(&sandbox), json!([4, true, 0, 3, 2]));
}

#[test]
fn a_killed_run_resumes_and_is_recorded() {
    let sandbox = with_shards(4);
    // Standard input has an unknown size, so it is read last, and the run blocks on it.
    sandbox.write("stuck.toml", "store = 'store'\ninputs = ['data', '-']\nthreads = 1");
    let mut stuck = sandbox.command("run stuck.toml").spawn().unwrap();
    stuck.stdin.as_mut().unwrap().write_all("some more words\n".repeat(100_000).as_bytes()).unwrap();
    assert_eq!(sandbox.files("store/staging").len(), 4);
    sandbox.fails("run job.toml", &["is held by"]);
    stuck.kill().unwrap();
    stuck.wait().unwrap();
    assert_eq!(run(&sandbox), json!([1, true, 0, 4, 0]));
    assert_same_as_build(&sandbox, "");
    let outcomes = json!([["unfinished", false], ["failed", true], ["published", false]]);
    assert_eq!(
        sandbox.rows("SELECT outcome, coalesce(error LIKE '%held by%', false) FROM runs ORDER BY run"),
        outcomes
    );
}

#[test]
fn a_shard_that_changes_during_the_run_is_detected() {
    let sandbox = Sandbox::new();
    // Format detection reads the start of the pipe after it has examined the file, and parsing waits for detection.
    sandbox.write("counts", "a\t1\n").write("job.toml", "store = 'store'\ninputs = ['counts', '-']\nthreads = 1");
    let mut running = sandbox.command("run job.toml").spawn().unwrap();
    // Write more than the pipe's buffer holds, but less than format detection reads.
    running.stdin.as_mut().unwrap().write_all("b\t1\n".repeat(40_000).as_bytes()).unwrap();
    let modified = sandbox.path("counts").metadata().unwrap().modified().unwrap();
    sandbox.write("counts", "a\t2\n");
    set_modified(&sandbox, "counts", modified);
    let ended = running.wait_with_output().unwrap();
    assert_eq!(ended.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("counts: the file changed while it was read"));
    assert!(!sandbox.path("store/CURRENT").exists());
}

#[test]
fn bad_lines_of_reused_shards_still_count() {
    let sandbox = Sandbox::new();
    sandbox.write("data/a", "a\t1\nb\t2\nc\tx\n");
    write_job(&sandbox, "max-bad-lines = 1\nformat = 'counts'");
    run(&sandbox);
    fs::rename(sandbox.path("data/a"), sandbox.path("data/renamed")).unwrap();
    sandbox.write("data/b", "d\t1\n");
    assert_eq!(run(&sandbox), json!([2, true, 1, 1, 0]));
    assert!(fs::read_to_string(sandbox.path("store/rejected/2.tsv")).unwrap().starts_with("data/renamed, line 3\t"));
    sandbox.write("data/b", "d\t1\ne\ty\n").fails("run job.toml", &["data/b, line 2", "more bad lines than the 1"]);
    sandbox.write("data/b", "d\t1\n");
    write_job(&sandbox, "format = 'counts'");
    sandbox.fails("run job.toml", &["data/renamed, line 3"]);
}

#[test]
fn a_run_does_not_undo_a_rollback() {
    let sandbox = with_shards(1);
    run(&sandbox);
    sandbox.write("data/1.txt", text(1, 50));
    run(&sandbox);
    sandbox.ok("rollback store");
    assert!(sandbox.ok("run job.toml").contains("stays rolled back to version 1"));
    write_job(&sandbox, "keep = 2");
    sandbox.write("data/2.txt", text(2, 50));
    assert_eq!(run(&sandbox), json!([3, true, 1, 2, 0]));
    sandbox.ok("rollback store 1");
}

#[test]
fn each_gate_keeps_the_current_version() {
    let with_other_words = |seed| text(seed, 400).replace('w', "x");
    for (gates, cause) in [
        ("held-out = 'held-out'\nmax-perplexity-increase = '2%'", "and the limit is +2.00%"),
        ("max-shrink = 0.1", "and the limit is -10.00%"),
        ("sql = [\"SELECT ngram_count('w3') > 0\"]", "SELECT ngram_count('w3') > 0: it gave false"),
        ("sql = 'SELECT count(*) >= (SELECT count(*) FROM previous.counts) FROM counts'", "it gave false"),
        ("sql = 'SELECT count(*) >= 1500 FROM staged_sentences'", "it gave false"),
        ("sql = 'SELECT min(rows) >= (SELECT min(rows) / 2 FROM previous.shards) FROM shards'", "it gave false"),
        ("sql = 'SELECT rows > 10000 FROM runs ORDER BY run DESC LIMIT 1'", "it gave false"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("data/a", text(1, 1500)).write("held-out", text(2, 200));
        write_job(&sandbox, &format!("keep = 1\n[gates]\n{gates}"));
        run(&sandbox);
        sandbox.write("data/b", text(3, 1500));
        assert_eq!(run(&sandbox)[0], 2, "{gates}");
        let segments = sandbox.files("store/segments");
        sandbox
            .write("data/a", with_other_words(4))
            .write("data/b", with_other_words(5))
            .fails("run job.toml", &["failed its gates", cause]);
        assert_eq!(sandbox.files("store/segments"), segments);
        assert_eq!(sandbox.rows("SELECT version, is_current FROM versions"), json!([[2, true]]));
        assert_eq!(sandbox.rows("SELECT outcome, parsed_shards FROM runs WHERE run = 3"), json!([["rejected", 2]]));
        assert_eq!(sandbox.json("run job.toml --no-gates")["version"], 3);
    }
}

#[test]
fn a_model_does_not_pass_by_losing_its_words() {
    let sandbox = with_shards(1);
    sandbox.write("held-out", text(9, 100));
    write_job(&sandbox, "[gates]\nheld-out = 'held-out'\nmax-perplexity-increase = '1%'");
    run(&sandbox);
    for collapsed in [text(0, 2), "foo bar\nbar baz".to_owned()] {
        sandbox.write("data/0.txt", collapsed).fails("run job.toml", &["perplexity", "the limit is +1.00%"]);
    }
}

#[test]
fn an_assertion_must_be_one_true_value_and_cannot_write() {
    let sandbox = with_shards(1);
    for (query, cause) in [
        ("SELECT 1", "found Int64"),
        ("SELECT true WHERE false", "found no rows"),
        ("SELECT true FROM counts", "found more rows"),
        ("SELECT true AS a, true AS b", "found 2 columns"),
        ("SELECT CAST(NULL AS BOOLEAN)", "it gave null"),
        ("SELECT true; SELECT false", "one statement"),
        ("SELEKT", "not valid SQL"),
        ("COPY counts TO 'out.csv'", "not supported"),
    ] {
        write_job(&sandbox, &format!("[gates]\nsql = {query:?}"));
        sandbox.fails("run job.toml", &[cause]);
    }
    assert!(!sandbox.path("out.csv").exists() && !sandbox.path("store/CURRENT").exists());
    assert_eq!(sandbox.rows("SELECT count(*) FROM runs WHERE outcome = 'rejected'"), json!([[6]]));
}

#[test]
fn retention_follows_a_publish_and_every_run_is_recorded() {
    let sandbox = with_shards(1);
    write_job(&sandbox, "keep = 2");
    for seed in 1..=3 {
        sandbox.write("data/0.txt", text(seed, 50));
        run(&sandbox);
    }
    run(&sandbox);
    sandbox.write("data/bad.txt", b"caf\xE9\n").fails("run job.toml", &["not valid UTF-8"]);
    assert_eq!(
        ["versions", "staging", "segments"].map(|name| sandbox.files(&format!("store/{name}")).len()),
        [2, 2, 6]
    );
    let runs = "SELECT outcome, version, rows > 0, seconds > 0, job LIKE '/%/job.toml', error LIKE '%UTF-8%' FROM runs WHERE run > 2 ORDER BY run";
    let expected = json!([
        ["published", 3, true, true, true, null],
        ["unchanged", 3, true, true, true, null],
        ["failed", null, true, true, true, true]
    ]);
    assert_eq!(sandbox.rows(runs), expected);
    let steps = sandbox.rows("SELECT step FROM steps WHERE run = 3").to_string();
    for step in ["parsing", "building the lm segment", "publishing", "removing old versions"] {
        assert!(steps.contains(step), "no {step:?} in {steps}");
    }
}
