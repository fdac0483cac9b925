//! Every model layout against the definition of a backoff model.

use gramstore_reader::{LanguageModel, Markers};
use gramstore_segments::lm::InspectModel;
use rand::Rng;
use rand::rngs::SmallRng;

use crate::naive::{Model, count_text};
use crate::support::*;

const LAYOUTS: [&str; 8] = [
    "",
    "--lm-offsets plain",
    "--lm-offsets elias-fano",
    "--lm-layout trie",
    "--lm-layout trie --lm-remap 1",
    "--lm-layout trie --lm-remap 0",
    "--lm-layout hash",
    "--lm-layout hash --fingerprint-bytes 4",
];

/// The n-grams of `text` with random weights. A share of them is left out, prefixes, suffixes and markers too.
fn random_model(rng: &mut SmallRng, text: &[String], order: usize, missing: f64) -> Model {
    let mut model = Model::default();
    for gram in
        count_text(text, order).into_keys().chain([gram("<unk>"), gram("<unk> W1")]).filter(|gram| gram.len() <= order)
    {
        let backoff = if gram.len() < order && rng.random_bool(0.7) { rng.random_range(-2.0..0.3) } else { 0.0 };
        if !rng.random_bool(missing) {
            model.0.insert(gram, (rng.random_range(-6.0..0.0), backoff));
        }
    }
    let top = model.order();
    model.0.iter_mut().filter(|(gram, _)| gram.len() == top).for_each(|(_, weights)| weights.1 = 0.0);
    model
}

/// Checks the batch path and the state path, token by token.
fn check_scores(lm: &LanguageModel, naive: &Model, queries: &[String], markers: Markers, tolerance: f64) {
    let (mut batch, order) = (lm.batch(markers), naive.order());
    queries.iter().for_each(|query| batch.push(query));
    for (query, sentence) in queries.iter().zip(batch.score()) {
        let mut history = if markers.begin && naive.known("<s>") == "<s>" { gram("<s>") } else { vec![] };
        let mut state = if markers.begin { lm.begin_state() } else { lm.empty_state() };
        let words = gram(&format!("{query} {}", if markers.end { "</s>" } else { "" }));
        assert_eq!(sentence.tokens().len(), words.len());
        for (word, (id, score)) in words.iter().zip(sentence.tokens()) {
            history.push(naive.known(word));
            let (logprob, matched) = naive.score(&history, order);
            assert_close(score.logprob.into(), logprob, tolerance, &history);
            assert_eq!((score.order, id), (matched, lm.word_id(word)), "{history:?}");
            let stepwise;
            (stepwise, state) = lm.score(&state, id);
            assert_eq!(stepwise, score, "{history:?}");
        }
    }
}

fn check_next_words(lm: &LanguageModel, naive: &Model, context: &str) {
    let state = lm.state_after(context);
    let (ids, words): (Vec<_>, Vec<_>) = lm.vocabulary().filter(|&(_, word)| word != "<s>").unzip();
    let mut all: Vec<_> = ids.iter().copied().zip(lm.score_candidates(&state, &ids)).collect();
    assert_eq!(words.len(), naive.0.keys().filter(|gram| gram.len() == 1 && gram[0] != "<s>").count());
    assert!(all.iter().all(|&(id, score)| lm.score(&state, id).0 == score));
    all.sort_by(|a, b| b.1.logprob.total_cmp(&a.1.logprob).then(lm.word(a.0).cmp(lm.word(b.0))));
    assert_eq!(lm.next_words(&state, 7), all[..all.len().min(7)]);
}

#[test]
fn every_layout_scores_as_the_definition_says() {
    let mut shapes = [(1, 0.0), (2, 0.2), (3, 0.0), (4, 0.3), (5, 0.05), (9, 0.15)].into_iter();
    seeded(6, |rng| {
        let (order, missing) = shapes.next().unwrap();
        let (text, sandbox) = (sentences(rng, 900, 700), Sandbox::new());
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
            ["", "<s>", "W1 W1", &text[0]].into_iter().for_each(|context| check_next_words(lm, &naive, context));
            if layout.contains("hash") {
                sandbox.fails("export store out.arpa --to arpa", &["hash layout", "--lm-layout dash or trie"]);
            } else {
                assert!(Model::from_arpa(&sandbox.ok("export store - --to arpa")) == naive);
            }
        }
    });
}

#[test]
fn binned_weights_come_closer_with_more_bits() {
    let (sandbox, text) = (Sandbox::new(), sentences(&mut rng(1), 1500, 300));
    let naive = random_model(&mut rng(2), &text, 4, 0.1);
    sandbox.write("model.arpa", naive.to_arpa());
    for (bits, tolerance) in [(2, 6.0), (7, 0.2), (12, 0.01), (24, 1e-4)] {
        for layout in ["", "--lm-offsets plain", "--lm-layout trie", "--lm-layout hash"] {
            let snapshot = sandbox.build(&format!("model.arpa --lm-bits {bits} {layout}"));
            check_scores(snapshot.lm().unwrap(), &naive, &text[..100], Markers::BOTH, tolerance);
        }
    }
}

#[test]
fn the_highest_order_is_32() {
    let sandbox = Sandbox::new();
    let text: Vec<String> = sentences(&mut rng(3), 30, 4).chunks(10).map(|parts| parts.join(" ")).collect();
    let naive = random_model(&mut rng(4), &text, 32, 0.02);
    sandbox.write("model.arpa", naive.to_arpa());
    for layout in ["", "--lm-layout trie", "--lm-layout hash"] {
        let snapshot = sandbox.build(&format!("model.arpa {layout}"));
        assert_eq!(snapshot.lm().unwrap().order(), 32);
        check_scores(snapshot.lm().unwrap(), &naive, &text, Markers::BOTH, 1e-3);
    }
}

/// Ids that are 65,536 apart share a tag, and states of every size need more roundups than there are.
#[test]
fn wide_ids_and_large_states_are_exact() {
    let (mut naive, rng, sandbox) = (Model::default(), &mut rng(5), Sandbox::new());
    let name = |id: usize| format!("w{id:06}");
    naive.0.extend((0..140_000).map(|id| (vec![name(id)], (-5.0, 0.0))));
    let mut queries = Vec::new();
    for state in 0..200 {
        let history = [name(0), name(state)];
        for _ in 0..if state < 40 { state } else { state * 8 } {
            let last = name(rng.random_range(0..state * 8 + 4) + 65_536 * rng.random_range(0..3));
            queries.push(format!("{} {last}", history.join(" ")));
            if rng.random_bool(0.9) {
                naive.0.insert([&history[..], &[last]].concat(), (rng.random_range(-4.0..0.0), 0.0));
            }
        }
    }
    let snapshot = sandbox.write("model.arpa", naive.to_arpa()).build("model.arpa");
    check_scores(snapshot.lm().unwrap(), &naive, &queries, Markers::NONE, 1e-5);
    let tables = snapshot.lm().unwrap().table_statistics().unwrap();
    assert!(tables.null_arcs > 0 && tables.null_arcs * 50 < tables.arcs, "{tables:?}");
}

/// Some of the many fail at their planned size, and the only larger table is far too large for them.
#[test]
fn many_tables_of_one_size_beside_a_huge_one_can_be_built() {
    let (rng, sandbox) = (&mut rng(8), Sandbox::new());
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
fn histories_that_end_alike_have_equal_states() {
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
    let (old, new) = (old.lm().unwrap(), new.lm().unwrap());
    let mixtures: [&dyn Fn(); 5] = [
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
fn an_exported_model_builds_the_same_segment() {
    let sandbox = Sandbox::new();
    let naive = random_model(&mut rng(6), &sentences(&mut rng(7), 300, 200), 4, 0.1);
    let original = sandbox.write("model.arpa", naive.to_arpa()).segments("model.arpa");
    sandbox.ok("export store out.arpa.gz --to arpa");
    assert_eq!(sandbox.segments("out.arpa.gz"), original);
}
