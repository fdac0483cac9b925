//! Estimation of models from text and from counts.

use std::fs::File;

use flate2::read::GzDecoder;
use gramstore_reader::Markers;
use rand::Rng;

use crate::support::naive::{Model, count_text, kneser_ney};
use crate::support::*;

fn assert_same_model(found: &Model, expected: &Model) {
    let listed_once = found
        .0
        .keys()
        .chain(expected.0.keys())
        .find(|&gram| found.0.contains_key(gram) != expected.0.contains_key(gram));
    assert_eq!(listed_once, None, "only one of the models has this n-gram");
    for (gram, expected) in &expected.0 {
        assert_close(found.0[gram].logprob.into(), expected.logprob.into(), 1e-5, gram);
        assert_close(found.0[gram].backoff.into(), expected.backoff.into(), 1e-5, gram);
    }
}

fn exported(sandbox: &Sandbox) -> Model {
    Model::from_arpa(&sandbox.ok("export store - --to arpa"))
}

#[test]
fn text_gives_modified_kneser_ney() {
    let prunings = [&[0][..], &[0, 0, 0], &[0, 0, 0, 0, 0], &[0, 0, 1, 1], &[1, 2, 2]];
    seeded_cases(prunings, |rng, prune| {
        let sandbox = Sandbox::new();
        let text = sentences(rng, 1200, 3000);
        let order = prune.len();
        let thresholds = Vec::from_iter(prune.iter().map(u64::to_string)).join(",");
        sandbox.write("text", text.join("\n")).build(&format!("text --order {order} --prune {thresholds}"));
        assert_same_model(&exported(&sandbox), &kneser_ney(&count_text(&text, order), prune));
    });
}

#[test]
fn prose_gives_the_models_that_lmplz_wrote() {
    let sandbox = Sandbox::new();
    sandbox.write("text", committed("tests/fixtures/prose.txt"));
    for (fixture, flags) in [("prose-3.arpa.gz", "--order 3"), ("prose-4-pruned.arpa.gz", "--order 4 --prune 0,1")] {
        println!("{fixture}");
        let log = sandbox.log(&format!("build store text --segments lm {flags}"));
        assert!(!log.contains("warning"), "the discounts must be estimated ones: {log}");
        let file = File::open(in_repository("tests/fixtures").join(fixture)).unwrap();
        let arpa = std::io::read_to_string(GzDecoder::new(file)).unwrap();
        assert_same_model(&exported(&sandbox), &Model::from_arpa(&arpa));
    }
}

#[test]
fn complete_counts_give_the_model_of_their_text() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(1), 500, 400);
    sandbox.write("text", text.join("\n")).write("counts", count_lines(&count_text(&text, 5)));
    assert_eq!(sandbox.segments("counts --segments lm,counts,contexts"), sandbox.segments("text"));
}

#[test]
fn every_history_sums_to_one_whatever_is_missing() {
    seeded(6, |rng| {
        let sandbox = Sandbox::new();
        let text = sentences(rng, 1500, 60);
        let cut = rng.random_range(0..4);
        let lost = rng.random_range(0.0..0.3);
        let noise = rng.random_range(1..4);
        let mut counts = count_text(&text, 4);
        let histories: Vec<Gram> =
            counts.keys().filter(|gram| gram.len() < 4).step_by(23).cloned().chain([vec![], gram("zzz")]).collect();
        counts.retain(|_, count| *count > cut && !rng.random_bool(lost));
        for count in counts.values_mut() {
            *count *= rng.random_range(1..=noise);
        }
        let prune = if rng.random() { "--prune 0,3,1" } else { "" };
        let snapshot = sandbox.write("counts", count_lines(&counts)).build(&format!("counts --segments lm {prune}"));
        let lm = snapshot.lm().unwrap();
        for history in histories {
            let all = lm.next_words(&lm.state_after(history.join(" ")), usize::MAX);
            assert_close(all.iter().map(|(_, score)| 10f64.powf(score.logprob.into())).sum(), 1.0, 1e-5, history);
        }
    });
}

#[test]
fn counts_beyond_the_precision_of_floats_keep_a_backoff() {
    let sandbox = Sandbox::new();
    sandbox
        .write("counts", "a\t100000000000000000\nb\t9\nc\t9\na b\t100000000000000000\n")
        .build("counts --segments lm");
    let backoff = exported(&sandbox).0[&gram("a")].backoff;
    assert_close(backoff.into(), f64::log10(1.5e-17), 1e-5, "backoff of a");
}

#[test]
fn too_little_data_falls_back_with_a_warning() {
    let log = Sandbox::new().write("text", SMALL_TEXT).log("build store text --order 2");
    assert!(
        log.contains("warning: the discounts of order 2 cannot be estimated") && log.contains("0.5, 1 and 1.5"),
        "{log}"
    );
}

#[test]
fn stupid_backoff_divides_counts() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", "<s>\t4\n</s>\t4\na\t10\nb\t6\n<s> a\t3\na b\t5\n<s> a b\t2\n");
    for layout in ["pef", "hash"] {
        let snapshot = sandbox.build(&format!("counts --counts-layout {layout}"));
        let scores = snapshot.counts().unwrap().stupid_backoff("a b a zzz", Markers::BOTH);
        let expected =
            [(3.0 / 4.0, 2), (2.0 / 3.0, 3), (0.16 * 10.0 / 20.0, 1), (0.16e-100, 1), (0.16 * 4.0 / 20.0, 1)];
        assert_eq!(scores.iter().map(|token| token.is_oov).collect::<Vec<_>>(), [false, false, false, true, false]);
        for (token, (score, order)) in scores.iter().zip(expected) {
            assert_close(token.score.logprob.into(), f64::log10(score), 1e-5, order);
            assert_eq!(token.score.order, order);
        }
    }
    let (out, log) = sandbox.both("score store --no-eos", "a b\n");
    assert!(out == "-0.301030\t2\t0\n" && log.contains("stupid backoff"), "{out} {log}");
}
