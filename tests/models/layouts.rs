//! Compares every model layout with the reference backoff model.

use gramstore_reader::{LanguageModel, Markers};
use gramstore_segments::lm::InspectModel;
use rand::Rng;
use rand::rngs::SmallRng;

use crate::support::naive::{Model, Weights, count_text};
use crate::support::*;

const LAYOUTS: [&str; 9] = [
    "",
    "--lm-layout line",
    "--lm-offsets plain",
    "--lm-offsets elias-fano",
    "--lm-layout trie",
    "--lm-layout trie --lm-remap 1",
    "--lm-layout trie --lm-remap 0",
    "--lm-layout hash",
    "--lm-layout hash --fingerprint-bytes 4",
];

/// Returns a model of the n-grams of `text` with random weights. The fraction `missing` of them is left out, which may
/// include prefixes, suffixes and sentence markers.
fn random_model(rng: &mut SmallRng, text: &[String], order: usize, missing: f64) -> Model {
    let mut model = Model::default();
    let grams = count_text(text, order).into_keys().chain([gram("<unk>"), gram("<unk> W1")]);
    for gram in grams.filter(|gram| gram.len() <= order) {
        let backoff = if gram.len() < order && rng.random_bool(0.7) { rng.random_range(-2.0..0.3) } else { 0.0 };
        if !rng.random_bool(missing) {
            model.0.insert(gram, Weights { logprob: rng.random_range(-6.0..0.0), backoff });
        }
    }
    let top = model.order();
    for (_, weights) in model.0.iter_mut().filter(|(gram, _)| gram.len() == top) {
        weights.backoff = 0.0;
    }
    model
}

/// Compares both batch scoring and state-by-state scoring with `naive`, token by token.
fn check_scores(lm: &LanguageModel, naive: &Model, queries: &[String], markers: Markers, tolerance: f64) {
    let order = naive.order();
    let mut batch = lm.batch(markers);
    for query in queries {
        batch.push(query);
    }
    let sentences: Vec<_> = batch.score().collect();
    assert_eq!(sentences.len(), queries.len());
    for (query, sentence) in queries.iter().zip(sentences) {
        let mut history = if markers.begin && naive.known("<s>") == "<s>" { gram("<s>") } else { vec![] };
        let mut state = if markers.begin { lm.begin_state() } else { lm.empty_state() };
        let words = gram(&format!("{query} {}", if markers.end { "</s>" } else { "" }));
        assert_eq!(sentence.tokens().len(), words.len());
        for (word, (id, score)) in words.iter().zip(sentence.tokens()) {
            history.push(naive.known(word));
            let (logprob, matched) = naive.score(&history, order);
            assert_close(score.logprob.into(), logprob, tolerance, &history);
            assert_eq!((score.order, id), (matched, lm.word_id(word)), "{history:?}");
            let (stepwise, next_state) = lm.score(&state, id);
            assert_eq!(stepwise, score, "{history:?}");
            state = next_state;
        }
    }
}

fn check_next_words(lm: &LanguageModel, naive: &Model, context: &str) {
    let state = lm.state_after(context);
    let (ids, words): (Vec<_>, Vec<_>) = lm.vocabulary().filter(|&(_, word)| word != "<s>").unzip();
    let mut all: Vec<_> = ids.iter().copied().zip(lm.score_candidates(&state, &ids)).collect();
    assert_eq!(words.len(), naive.0.keys().filter(|gram| gram.len() == 1 && gram[0] != "<s>").count());
    assert!(all.iter().all(|&(id, score)| lm.score(&state, id).0 == score));
    all.sort_by(|&(a, of_a), &(b, of_b)| of_b.logprob.total_cmp(&of_a.logprob).then(lm.word(a).cmp(lm.word(b))));
    assert_eq!(lm.next_words(&state, 7), all[..all.len().min(7)]);
}

#[test]
fn every_layout_scores_as_the_definition_says() {
    let shapes = [(1, 0.0), (2, 0.2), (3, 0.0), (4, 0.3), (5, 0.05), (9, 0.15)];
    seeded_cases(shapes, |rng, (order, missing)| {
        let sandbox = Sandbox::new();
        let text = sentences(rng, 900, 700);
        let naive = random_model(rng, &text, order, missing);
        // One query is longer than a chunk of the batch path.
        let queries = [
            &text[..60],
            &sentences(rng, 60, 900),
            &[String::new(), "zzz <s> <unk> W1 </s> é2".to_owned(), text[..200].join(" ")],
        ]
        .concat();
        sandbox.write("model.arpa", naive.to_arpa());
        for layout in LAYOUTS {
            println!("{layout}");
            let snapshot = sandbox.build(&format!("model.arpa {layout}"));
            let lm = snapshot.lm().unwrap();
            check_scores(lm, &naive, &queries, Markers::BOTH, 1e-4);
            check_scores(lm, &naive, &queries, Markers::NONE, 1e-4);
            for context in ["", "<s>", "W1 W1", &text[0]] {
                check_next_words(lm, &naive, context);
            }
            if layout.contains("hash") {
                sandbox.fails("export store out.arpa --to arpa", &["hash layout", "--lm-layout dash, line or trie"]);
            } else {
                assert!(Model::from_arpa(&sandbox.ok("export store - --to arpa")) == naive);
            }
        }
    });
}

/// Checks the quantization of one order's probabilities or backoffs. `pairs` holds each weight as (exact, quantized),
/// and the exact weights must be uniformly distributed.
fn check_bins(mut pairs: Vec<(f32, f32)>, bits: u32) {
    pairs.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    let (exact, mut bins): (Vec<f32>, Vec<f32>) = pairs.iter().copied().unzip();
    assert!(bins.is_sorted(), "a greater weight has a lesser bin");
    bins.dedup();
    assert!(bins.len() <= 1 << bits, "{} bins", bins.len());
    assert!(pairs.iter().all(|&(exact, binned)| exact != 0.0 || binned == 0.0), "a zero has moved");

    // Zero and blank may each take a code. The RMS error of evenly spaced bins is their width / sqrt(12).
    let width = f64::from(exact[exact.len() - 1] - exact[0]) / f64::from((1 << bits) - 2);
    let squares: f64 = pairs.iter().map(|(exact, binned)| f64::from(exact - binned).powi(2)).sum();
    let error = (squares / pairs.len() as f64).sqrt();
    assert!(error <= 1.25 * width / 12f64.sqrt(), "an error of {error} with bins of {width}");
}

fn check_binned(binned: &Model, exact: &Model, bits: u32) {
    assert!(binned.0.keys().eq(exact.0.keys()));
    let of_order = |order: usize| {
        let exact = exact.0.iter().filter(move |(gram, _)| gram.len() == order);
        exact.map(|(gram, &weights)| (weights, binned.0[gram]))
    };
    assert!(of_order(1).all(|(exact, binned)| exact == binned), "a unigram has moved");
    for order in 2..=exact.order() {
        check_bins(of_order(order).map(|(exact, binned)| (exact.logprob, binned.logprob)).collect(), bits);
        check_bins(of_order(order).map(|(exact, binned)| (exact.backoff, binned.backoff)).collect(), bits);
    }
}

#[test]
fn quantized_weights_fit_their_bits_stay_close_and_are_used_in_scoring() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(1), 1500, 300);
    let exact = random_model(&mut rng(2), &text, 4, 0.1);
    let queries = [&text[..100], &sentences(&mut rng(3), 100, 400)].concat();
    sandbox.write("model.arpa", exact.to_arpa());
    for bits in [2, 7, 12, 24] {
        let mut exported = Model::default();
        for layout in ["", "--lm-offsets plain", "--lm-layout line", "--lm-layout trie", "--lm-layout hash"] {
            println!("{bits} bits {layout}");
            let snapshot = sandbox.build(&format!("model.arpa --lm-bits {bits} {layout}"));
            // The hash layout cannot be exported, but has the same bins as the trie that was tested before it.
            if !layout.contains("hash") {
                exported = Model::from_arpa(&sandbox.ok("export store - --to arpa"));
                check_binned(&exported, &exact, bits);
            }
            check_scores(snapshot.lm().unwrap(), &exported, &queries, Markers::BOTH, 1e-4);
        }
    }
}

#[test]
fn the_highest_order_is_32() {
    let sandbox = Sandbox::new();
    let text: Vec<String> = sentences(&mut rng(3), 30, 4).chunks(10).map(|parts| parts.join(" ")).collect();
    let naive = random_model(&mut rng(4), &text, 32, 0.02);
    sandbox.write("model.arpa", naive.to_arpa());
    for layout in ["", "--lm-layout line", "--lm-layout trie", "--lm-layout hash"] {
        let snapshot = sandbox.build(&format!("model.arpa {layout}"));
        assert_eq!(snapshot.lm().unwrap().order(), 32);
        check_scores(snapshot.lm().unwrap(), &naive, &text, Markers::BOTH, 1e-3);
    }
}

/// Word ids that are 65,536 apart share a tag, and states of every size need more roundups (table sizes) than the
/// layout has.
#[test]
fn wide_ids_and_large_states_are_exact() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(5);
    let mut naive = Model::default();
    let name = |id: usize| format!("w{id:06}");
    naive.0.extend((0..140_000).map(|id| (vec![name(id)], Weights { logprob: -5.0, backoff: 0.0 })));
    let mut queries = Vec::new();
    for state in 0..200 {
        let history = [name(0), name(state)];
        let arcs = if state < 40 { state } else { state * 8 };
        for _ in 0..arcs {
            let last = name(rng.random_range(0..state * 8 + 4) + 65_536 * rng.random_range(0..3));
            queries.push(format!("{} {last}", history.join(" ")));
            if rng.random_bool(0.9) {
                let weights = Weights { logprob: rng.random_range(-4.0..0.0), backoff: 0.0 };
                naive.0.insert([&history[..], &[last]].concat(), weights);
            }
        }
    }
    let lines = sandbox.write("model.arpa", naive.to_arpa()).build("model.arpa --lm-layout line");
    check_scores(lines.lm().unwrap(), &naive, &queries, Markers::NONE, 1e-5);
    let snapshot = sandbox.build("model.arpa");
    check_scores(snapshot.lm().unwrap(), &naive, &queries, Markers::NONE, 1e-5);
    let tables = snapshot.lm().unwrap().table_statistics().unwrap();
    assert!(tables.null_arcs > 0 && tables.null_arcs * 50 < tables.arcs, "{tables:?}");
}

/// Some of the many equal-sized tables cannot be built at their planned size, and the only larger table size is far too
/// large for them.
#[test]
fn many_tables_of_one_size_beside_a_huge_one_can_be_built() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(8);
    let mut arpa = "\\data\\\nngram 1=20000\n\\1-grams:\n".to_owned();
    arpa.extend((0..20_000).map(|word| format!("-4 w{word}\n")).chain(["\\3-grams:\n".to_owned()]));
    for state in 0..4000 {
        let words = rand::seq::index::sample(rng, 20_000, if state == 0 { 19_000 } else { 180 });
        arpa.extend(words.iter().map(|word| format!("-1 w0 w{state} w{word}\n")));
    }
    let snapshot = sandbox.write("model.arpa", arpa + "\\end\\\n").build("model.arpa --lm-bits 8");
    let tables = snapshot.lm().unwrap().table_statistics().unwrap();
    assert!(tables.null_arcs * 100 < tables.arcs, "{tables:?}");
}

#[test]
fn histories_with_the_same_ending_have_equal_states() {
    let sandbox = Sandbox::new();
    let snapshot = sandbox.write("model.arpa", SMALL_ARPA).build("model.arpa");
    let lm = snapshot.lm().unwrap();
    let states = ["<s> café", "zzz \\b café", "café", "\\b"].map(|context| lm.state_after(context));
    assert_eq!(std::collections::HashSet::from(states).len(), 2);
}

#[test]
fn states_and_word_ids_of_another_version_are_refused() {
    let sandbox = Sandbox::new();
    let old = sandbox.write("model.arpa", SMALL_ARPA).build("model.arpa");
    let new = sandbox.build("model.arpa --lm-bits 8");
    let old = old.lm().unwrap();
    let new = new.lm().unwrap();
    let mixtures: [&dyn Fn(); 8] = [
        &|| _ = new.small_state::<4>(&old.begin_state()),
        &|| _ = new.advance_beam(&mut [new.begin_state(), old.begin_state()], &[new.unknown(); 2]),
        &|| _ = new.advance_beam(&mut [new.begin_state(); 2], &[new.unknown(), old.unknown()]),
        &|| _ = new.score(&old.begin_state(), new.unknown()),
        &|| _ = new.score(&new.begin_state(), old.unknown()),
        &|| _ = new.score_candidates(&new.begin_state(), &[new.unknown(), old.unknown()]),
        &|| _ = new.word(old.unknown()),
        &|| new.batch(Markers::BOTH).push_words(&[old.unknown()]),
    ];
    for mixture in mixtures {
        let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(mixture)).unwrap_err();
        assert!(panic.downcast_ref::<&str>().unwrap().contains("another model"));
    }
}

#[test]
fn an_export_is_compressed_as_its_name_says_or_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("ferry.txt", "the ferry crossed the river\nthe barge left\n");
    sandbox.ok("build store ferry.txt --segments lm,counts");
    let plain = sandbox.ok("export store - --to arpa");
    let magics: [(&str, &[u8]); 5] =
        [("gz", b"\x1F\x8B"), ("zst", b"\x28\xB5"), ("XZ", b"\xFD7zXZ"), ("bz2", b"BZh"), ("lz4", b"\x04\x22")];
    let sorted_lines = |text: &str| std::collections::BTreeSet::from_iter(text.lines().map(str::to_owned));
    for (ending, magic) in magics {
        let name = format!("out.arpa.{ending}");
        sandbox.ok(&format!("export store {name} --to arpa"));
        assert!(std::fs::read(sandbox.path(&name)).unwrap().starts_with(magic), "{name}");
        assert_eq!(sorted_lines(&sandbox.ok(&format!("export {name} - --to arpa"))), sorted_lines(&plain), "{name}");
    }
    for (name, format) in
        [("m.gz", "model"), ("m.zst", "kenlm-trie"), ("c.xz", "parquet"), ("w.gz", "web1t"), ("m.zip", "arpa")]
    {
        sandbox.fails(&format!("export store {name} --to {format}"), &[name, "the name ends in"]);
        assert!(!sandbox.path(name).exists(), "{name}");
    }
}

#[test]
fn an_exported_model_builds_the_same_segment() {
    let sandbox = Sandbox::new();
    let naive = random_model(&mut rng(6), &sentences(&mut rng(7), 300, 200), 4, 0.1);
    let original = sandbox.write("model.arpa", naive.to_arpa()).segments("model.arpa");
    sandbox.ok("export store out.arpa.gz --to arpa");
    assert_eq!(sandbox.segments("out.arpa.gz"), original);
}

#[test]
fn a_model_without_sentence_markers_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("marked", SMALL_ARPA).write("upper", SMALL_ARPA.replace("s>", "S>"));
    sandbox.write("htk", SMALL_ARPA.replace("<s>", "!ENTER").replace("</s>", "!EXIT"));
    sandbox.write("endless", SMALL_ARPA.replace("</s>", "stop")).write("startless", SMALL_ARPA.replace("<s>", "go"));
    sandbox.ok("build_binary -s htk binary");
    for (inputs, warning) in [
        ("htk", "htk: the model has no <s> and no </s>"),
        ("binary", "seem to be !ENTER and !EXIT"),
        ("endless", "has no </s>"),
        ("startless", "has no <s>,"),
        ("marked htk --mix 0.5,0.5", "htk: the model has no"),
    ] {
        let log = sandbox.log(&format!("build store {inputs} --quiet"));
        assert!(log.contains(warning), "{inputs}: {log}");
    }
    for input in ["marked", "upper"] {
        assert_eq!(sandbox.log(&format!("build store {input} --quiet")), "");
    }
}
