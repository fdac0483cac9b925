//! Reading in place, publishing, converting and writing KenLM binaries and gramstore's own model file.

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Error, Store};
use serde_json::json;

use crate::support::kenlm::{KINDS, answers, bytes, kenlms_answers, with_kenlm_files};
use crate::support::server::Server;
use crate::support::*;

const SENTENCES: &str = "the store is a folder\n\nzzz the <unk> store , the\n";

fn scores(sandbox: &Sandbox, model: &str) -> String {
    sandbox.piped(&format!("score {model} --words"), SENTENCES)
}

#[test]
fn each_kind_answers_as_in_kenlm_in_place_and_in_a_store() {
    let sandbox = with_kenlm_files();
    for kind in KINDS.map(|(kind, _)| kind).into_iter().chain(["no-markers", "twice"]) {
        let expected = kenlms_answers(&sandbox, kind);
        assert_eq!(answers(&sandbox, &format!("{kind}.bin")), expected, "{kind}");
        assert_eq!(sandbox.build(&format!("{kind}.bin")).descriptor().format, 2);
        assert_eq!(answers(&sandbox, "store"), expected, "{kind}");
    }
    assert_eq!(sandbox.ok("verify store").lines().count(), 8);
}

#[test]
fn word_by_word_gives_the_scores_of_a_batch() {
    let sandbox = with_kenlm_files();
    for kind in KINDS.map(|(kind, _)| kind).into_iter().chain(["no-markers", "twice"]) {
        let snapshot = Store::open(sandbox.path(&format!("{kind}.bin"))).unwrap().snapshot();
        let lm = snapshot.lm().unwrap();
        for line in committed("tests/fixtures/prose.txt").lines().chain(["<S> the <s> <UNK>"]) {
            let mut state = lm.begin_state();
            let single = Vec::from_iter(line.split(' ').map(|word| lm.advance(&mut state, lm.word_id(word))));
            let mut batch = lm.batch(gramstore_reader::Markers { begin: true, end: false });
            batch.push(line);
            assert_eq!(
                Vec::from_iter(batch.score().next().unwrap().tokens().map(|(_, score)| score)),
                single,
                "{kind}: {line}"
            );
        }
    }
}

#[test]
fn a_trie_converts_to_the_segment_that_its_arpa_file_gives() {
    let sandbox = with_kenlm_files();
    for flags in ["--lm-layout line", "--lm-layout trie", "--lm-bits 8", "--order 2"] {
        assert_eq!(
            sandbox.segments(&format!("trie-a.bin {flags}")),
            sandbox.segments(&format!("model.arpa.gz {flags}"))
        );
    }
    sandbox.ok("export trie-q.bin binned.arpa --to arpa");
    assert_eq!(scores(&sandbox, "binned.arpa"), scores(&sandbox, "trie-q.bin"));
    assert_eq!(sandbox.ok("next trie.bin the -k 7"), sandbox.ok("next model.arpa.gz the -k 7"));
    assert_eq!(sandbox.ok("next probing.bin the -k 7"), sandbox.ok("next model.arpa.gz the -k 7"));
}

/// A well-known tutorial adds a row for `</s>` to a model that may have one.
#[test]
fn a_word_that_a_trie_has_twice_is_listed_and_converted_once() {
    let sandbox = with_kenlm_files();
    sandbox.build("twice.bin --lm-layout line");
    assert_eq!(sandbox.log("export twice.bin once.arpa --to arpa"), "");
    sandbox.ok("export twice.bin once.bin --to kenlm-probing");
    let text = committed("tests/fixtures/prose.txt");
    for model in ["store", "once.arpa", "once.bin"] {
        assert_eq!(sandbox.both(&format!("score {model}"), &text), sandbox.both("score twice.bin", &text));
    }
    assert_eq!(sandbox.ok("next twice.bin zzz -k 9999").matches("</s>").count(), 1);
}

#[test]
fn a_trie_that_has_lost_n_grams_is_neither_verified_nor_exported() {
    let sandbox = with_kenlm_files();
    assert!(sandbox.log("verify trie.bin").contains("no checksums"));
    let mut damaged = bytes(&sandbox, "trie.bin");
    damaged[14_000..15_000].fill(0);
    sandbox.write("damaged.bin", damaged);
    for command in ["verify damaged.bin", "export damaged.bin out --to arpa", "build store damaged.bin --lm-bits 8"] {
        sandbox.fails(command, &["is damaged"]);
    }
}

#[test]
fn unsupported_operations_on_a_file_are_refused_with_the_reason() {
    let sandbox = with_kenlm_files();
    for (model, reason) in [("probing.bin", "only hashes of its n-grams"), ("trie-qa.bin", "without its words")] {
        sandbox.fails(&format!("export {model} out --to arpa"), &[reason]);
        sandbox.fails(&format!("export {model} out --to kenlm-trie"), &[reason]);
        sandbox.fails(&format!("build store {model} --lm-layout dash"), &[reason, "published as it is"]);
        sandbox.fails(&format!("sql {model} 'SELECT_*_FROM_lm'"), &[reason]);
    }
    sandbox.fails("next trie-qa.bin the", &["without its words"]);
    sandbox.fails("build store trie.bin model.arpa.gz", &["whole model", "model.arpa.gz"]);
    sandbox.fails("build store trie.bin --prune 1", &["--prune"]);
    sandbox.fails("score trie.bin --at 2", &["no version 2"]);
    sandbox.write("text", SMALL_TEXT).fails("score text", &["not a store", "reads as text"]);
    assert!(matches!(Store::open(sandbox.path("model.arpa.gz")), Err(Error::NotAStore { .. })));
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_conversion_that_changes_scores_warns() {
    let sandbox = with_kenlm_files();
    for command in ["build store no-markers.bin --lm-layout line", "export no-markers.bin out --to arpa"] {
        let log = sandbox.log(command);
        assert!(log.contains("after <unk>") && log.contains("<S> is an ordinary word"), "{log}");
    }
    sandbox.write("no-begin.arpa", String::from_utf8(bytes(&sandbox, "no-markers.arpa")).unwrap().replace("<S>", "a"));
    assert!(sandbox.log("export no-begin.arpa out --to kenlm-trie").contains("scores will change"));
    let as_it_is = sandbox.log("build store no-markers.bin");
    assert!(as_it_is.contains("has no <s>") && !as_it_is.contains("scores will change"), "{as_it_is}");
    for command in ["build store trie.bin --lm-layout line", "export store out --to kenlm-trie"] {
        assert!(!sandbox.log(command).contains("warning"), "{command}");
    }
}

#[test]
fn a_truncated_binary_is_refused_and_a_compressed_one_is_unpacked() {
    let sandbox = with_kenlm_files();
    let whole = bytes(&sandbox, "trie.bin");
    for len in [40, 100, 9000, whole.len() - 1] {
        sandbox.write("cut.bin", &whole[..len]);
        sandbox.fails("score cut.bin", &["cut.bin", "truncated"]);
        sandbox.fails("build store cut.bin", &["cut.bin", "truncated"]);
    }
    sandbox.write("trie.bin.zst", zstd::encode_all(&whole[..], 1).unwrap());
    assert_eq!(scores(&sandbox, "trie.bin.zst"), scores(&sandbox, "trie.bin"));
    assert_eq!(sandbox.segments("trie.bin.zst"), sandbox.segments("trie.bin"));
    sandbox.ok("export store again.bin --to kenlm-trie");
    assert_eq!(bytes(&sandbox, "again.bin"), whole);
}

#[test]
fn an_export_is_the_file_that_kenlm_writes_or_scores_as_it() {
    let sandbox = with_kenlm_files();
    sandbox.build("model.arpa.gz");
    for (flags, kind) in [("", "trie"), ("--array-bits 3", "trie-a")] {
        sandbox.ok(&format!("export store out --to kenlm-trie {flags}"));
        assert!(bytes(&sandbox, "out") == bytes(&sandbox, &format!("{kind}.bin")), "{kind}");
    }
    sandbox.ok("export store out --to kenlm-probing --memory 1M");
    assert_eq!(bytes(&sandbox, "out").len(), bytes(&sandbox, "probing.bin").len());
    assert_eq!(scores(&sandbox, "out"), scores(&sandbox, "probing.bin"));
    assert_eq!(sandbox.run("export store out --to arpa -q 8", "").status.code(), Some(2));
}

#[test]
fn n_grams_without_their_prefix_or_suffix_keep_their_scores_in_kenlms_structures() {
    let sandbox = with_kenlm_files();
    let arpa = sandbox.ok("export model.arpa.gz - --to arpa");
    let is_dropped = |&(number, line): &(usize, &str)| number % 3 == 0 && line.contains('\t') && line.contains(' ');
    let kept = arpa.lines().enumerate().filter(|row| !is_dropped(row));
    sandbox.write("holes.arpa", String::from_iter(kept.map(|(_, line)| format!("{line}\n"))));
    let text = committed("tests/fixtures/prose.txt");
    let expected = sandbox.piped("score holes.arpa", &text);
    for target in ["kenlm-probing", "kenlm-trie"] {
        sandbox.ok(&format!("export holes.arpa out --to {target}"));
        assert_eq!(sandbox.piped("score out", &text), expected);
    }
}

#[test]
fn a_model_that_kenlm_cannot_hold_is_refused() {
    let sandbox = Sandbox::new();
    for (model, reason) in [
        ("\\data\\\nngram 1=1\n\\1-grams:\n-1 a\n\\end\\\n".to_owned(), "only unigrams"),
        (SMALL_ARPA.replace("-0.375", "0.375"), "is positive"),
        (SMALL_ARPA.replace("-0.25", "-inf"), "is infinite"),
        (SMALL_ARPA.replace("café \\b", "café zzz"), "\"zzz\" is in longer n-grams"),
    ] {
        sandbox.write("model", model).fails("export model out --to kenlm-probing", &["KenLM cannot hold", reason]);
    }
    sandbox.write("text", "a b c d e f g h\n").build("text --order 8 --segments lm");
    assert!(sandbox.log("export store out --to kenlm-trie").contains("KENLM_MAX_ORDER=8"));
}

#[test]
fn a_model_file_keeps_its_tokenization_and_can_be_published_again() {
    let sandbox = Sandbox::new();
    let segment = sandbox.write("text", SMALL_TEXT).segments("text --segments lm --lowercase --lm-layout line");
    assert_eq!(sandbox.log("export store lm.model --to model"), "");
    assert_eq!(sandbox.run("export store - --to model", "").stdout, bytes(&sandbox, "lm.model"));
    let expected = sandbox.piped("score store", "the door\n");
    assert_eq!(sandbox.piped("score lm.model", "THE Door\n"), expected);
    assert_eq!(sandbox.json("info lm.model")["segments"]["lm"]["options"]["lowercase"], "true");
    assert_eq!(sandbox.segments("lm.model"), segment);
    sandbox.build("lm.model --lm-layout dash");
    assert_eq!(sandbox.piped("score store", "THE Door\n"), expected);

    let mut damaged = bytes(&sandbox, "lm.model");
    damaged[70] ^= 1;
    sandbox.write("damaged.model", damaged).fails("verify damaged.model", &["checksum"]);
    sandbox.fails("build store damaged.model", &["checksum"]);
    // A store's segment file, opened alone, would be read without its tokenization rule.
    sandbox.fails(&format!("score store/segments/{}.lm", segment[0]), &["part of a store", "--to model"]);
}

#[test]
fn a_job_publishes_a_binary_only_when_it_has_changed() {
    let sandbox = with_kenlm_files();
    sandbox.write("counts", SMALL_COUNTS).write("job.toml", "store = 'store'\ninputs = ['lm.bin', 'counts']\n");
    let mut published = Vec::new();
    for kind in ["trie", "trie", "probing"] {
        sandbox.write("lm.bin", bytes(&sandbox, &format!("{kind}.bin")));
        published.push(sandbox.json("run job.toml")["published"].clone());
    }
    assert_eq!(published, [true, false, true]);
    assert_eq!(sandbox.ok("count store café"), "café\t7\n");
    assert_eq!(sandbox.json("info store")["segments"]["lm"]["options"]["lm-layout"], "kenlm-probing");
}

#[test]
fn a_binary_is_served_alone_and_swapped_in_a_store() {
    let sandbox = with_kenlm_files();
    let logprob =
        |server: &Server| server.post("score", json!({"sentences": ["the store"]}))["results"][0]["logprob"].clone();
    let expected =
        |model: &str| json_lines(&sandbox.piped(&format!("score {model} --json"), "the store"))[0]["logprob"].clone();
    for model in ["trie-q.bin", "model.arpa.gz"] {
        let server = Server::spawn(&mut sandbox.command(&format!("serve {model} --listen 127.0.0.1:0 --json")));
        assert_eq!(logprob(&server), expected(model));
        assert_eq!(server.request("GET /v1/versions", "").status, 200);
    }
    sandbox.build("probing.bin");
    let store = Store::open(sandbox.path("store")).unwrap();
    sandbox.build("trie-qa.bin");
    assert_eq!(store.refresh().unwrap(), Some(2));
    assert!(!store.snapshot().lm().unwrap().has_words());
    assert_eq!(Store::open(sandbox.path("trie.bin")).unwrap().refresh().unwrap(), None);
}
