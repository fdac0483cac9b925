//! Compares mixing, entropy pruning and fixed vocabularies with their definitions.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use rand::rngs::SmallRng;
use serde_json::json;

use crate::support::naive::{Model, count_text, kneser_ney};
use crate::support::*;

fn exported(sandbox: &Sandbox) -> Model {
    Model::from_arpa(&sandbox.ok("export store - --to arpa"))
}

fn probability(model: &Model, order: usize, history: &[String], word: &str) -> f64 {
    10f64.powf(model.score(&[history, &[word.to_owned()]].concat(), order).0)
}

fn predicted(model: &Model) -> Vec<&str> {
    model.0.keys().filter(|gram| gram.len() == 1 && gram[0] != "<s>").map(|gram| gram[0].as_str()).collect()
}

/// Returns the largest distance from 1 of the sum of any history's probabilities.
fn max_sum_error(model: &Model) -> f64 {
    let order = model.order();
    let words = predicted(model);
    let histories = model.0.keys().filter(|gram| gram.len() < order && gram[gram.len() - 1] != "</s>");
    let sum = |history: &[String]| words.iter().map(|word| probability(model, order, history, word)).sum::<f64>();
    histories.map(Vec::as_slice).chain([&[][..]]).map(|history| (sum(history) - 1.0).abs()).fold(0.0, f64::max)
}

/// Asserts that each history's probabilities sum to 1, that no prefix is missing, and that KenLM's tables would have
/// room for the missing suffixes.
fn assert_well_formed(sandbox: &Sandbox, model: &Model) {
    assert!(max_sum_error(model) < 3e-5, "{}", max_sum_error(model));
    assert!(sums(sandbox, "store")["miss"].as_f64().unwrap() < 3e-5);
    assert!(model.0.keys().all(|gram| gram.len() == 1 || model.0.contains_key(&gram[..gram.len() - 1])));
    for order in 1..model.order() {
        let listed = model.0.keys().filter(|gram| gram.len() == order).count();
        let needed: BTreeSet<_> =
            model.0.keys().filter_map(|gram| gram.get(gram.len().checked_sub(order)?..)).collect();
        assert!(needed.len() < (listed * 3 / 2).max(listed + 1), "{} for {listed} of order {order}", needed.len());
    }
}

fn sums(sandbox: &Sandbox, source: &str) -> serde_json::Value {
    json_lines(&sandbox.ok(&format!("verify {source} --sums --json"))).pop().unwrap()
}

/// Returns `count` random sentences with some words specific to the domain `name`. Domain "b" also contains `<unk>`.
fn domain(rng: &mut SmallRng, name: &str, count: usize) -> Vec<String> {
    let own = |word: &str| match word.len() + usize::from(word.as_bytes()[word.len() - 1]) % 7 {
        4 => format!("{name}{word}"),
        5 if name == "b" => "<unk>".to_owned(),
        _ => word.to_owned(),
    };
    let plain = sentences(rng, count, 40);
    plain
        .iter()
        .map(|sentence| Vec::from_iter(sentence.split(' ').filter(|word| !word.is_empty()).map(own)).join(" "))
        .collect()
}

fn estimated(text: &[String], order: usize) -> Model {
    kneser_ney(&count_text(text, order), &vec![0; order])
}

fn mixed_probability(models: &[Model], weights: &[f64], gram: &[String]) -> f64 {
    let (word, history) = gram.split_last().unwrap();
    let part = |(model, weight): (&Model, &f64)| {
        let history: Vec<String> = history.iter().map(|word| model.known(word)).collect();
        if model.known(word) == *word { weight * probability(model, history.len() + 1, &history, word) } else { 0.0 }
    };
    models.iter().zip(weights).map(part).sum()
}

#[test]
fn a_mixture_lists_the_union_with_the_weighted_sums() {
    seeded_cases([[0.5, 0.3, 0.2], [0.0, 0.25, 0.75]], |rng, weights| {
        let sandbox = Sandbox::new();
        let models = [("a", 3), ("b", 2), ("c", 4)].map(|(name, order)| {
            let model = estimated(&domain(rng, name, 40), order);
            sandbox.write(name, model.to_arpa());
            model
        });
        let built = sandbox.json(&format!("build store a b c --mix {}", weights.map(|w| w.to_string()).join(",")));
        assert_eq!(built["mix"], json!(weights));
        let mixture = exported(&sandbox);
        let union: BTreeSet<&Gram> = models.iter().flat_map(|model| model.0.keys()).collect();
        assert_eq!(BTreeSet::from_iter(mixture.0.keys()), union);
        for (gram, found) in mixture.0.iter().filter(|(gram, _)| gram[..] != ["<s>"]) {
            let expected = mixed_probability(&models, &weights, gram).log10().max(-99.0);
            assert_close(found.logprob.into(), expected, 1e-5, gram);
        }
        assert_well_formed(&sandbox, &mixture);
    });
}

#[test]
fn every_kind_of_input_gives_the_same_mixture_in_any_memory() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(1);
    let text = domain(rng, "a", 3000);
    sandbox.write("a.txt", text.join("\n")).write("b.txt", domain(rng, "b", 2000).join("\n"));
    sandbox.write("a.counts", count_lines(&count_text(&text, 5)));
    sandbox.ok("build own a.txt --lm-layout trie");
    for (name, format) in
        [("a.arpa", "arpa"), ("a.model", "model"), ("a.trie", "kenlm-trie"), ("a.probing", "kenlm-probing")]
    {
        sandbox.ok(&format!("export own {name} --to {format}"));
    }
    let flags = "b.txt --mix 0.6,0.4 --max-ngrams 9000";
    let expected = sandbox.segments(&format!("a.txt {flags}"));
    for input in
        ["a.counts", "own", "a.arpa", "a.model", "a.trie", "--memory 1M --threads 3 a.txt", "--threads 1 a.txt"]
    {
        assert_eq!(sandbox.segments(&format!("{input} {flags}")), expected, "{input}");
    }
    sandbox.fails(&format!("build store a.probing {flags}"), &["a.probing", "hash"]);
}

#[test]
fn tuned_weights_are_the_best_and_are_kept() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(2);
    let models = ["a", "b"].map(|name| estimated(&domain(rng, name, 200), 3));
    let held_out = [domain(rng, "a", 20), domain(rng, "b", 50), vec!["never seen".to_owned()]].concat();
    let marked: Vec<_> = held_out.iter().map(|line| format!("<s> {line} </s>\r\n\r\n")).collect();
    sandbox.write("a", models[0].to_arpa()).write("b", models[1].to_arpa()).write("dev", marked.concat());
    let weights: Vec<f64> =
        serde_json::from_value(sandbox.json("build store a b --mix-tune dev")["mix"].clone()).unwrap();

    let likelihood = |first: f64| {
        let known =
            |word: &str| if models.iter().any(|model| model.known(word) == word) { word } else { "<unk>" }.to_owned();
        let of_line = |line: &String| {
            let words: Vec<String> = format!("<s> {line} </s>").split_whitespace().map(known).collect();
            let gram = |end: usize| &words[end.saturating_sub(3)..end];
            (2..=words.len()).map(|end| mixed_probability(&models, &[first, 1.0 - first], gram(end)).ln()).sum::<f64>()
        };
        held_out.iter().filter(|line| !line.trim().is_empty()).map(of_line).sum::<f64>()
    };
    assert!([-0.001, 0.001].iter().all(|step| likelihood(weights[0] + step) < likelihood(weights[0])), "{weights:?}");
    let listed = format!("{},{}", weights[0], weights[1]);
    assert_eq!(sandbox.rows("SELECT mix FROM runs"), json!([[listed]]));
    assert!(sandbox.ok("info store").contains(&listed));
    assert_eq!(sandbox.segments(&format!("a b --mix {listed}")), sandbox.segments("a b --mix-tune dev"));
}

#[test]
fn words_that_a_vocabulary_drops_do_not_decide_the_weights() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(5);
    sandbox.write("a", domain(rng, "a", 300).join("\n")).write("b", domain(rng, "c", 300).join("\n"));
    sandbox.write("dev", [domain(rng, "a", 80), domain(rng, "c", 20)].concat().join("\n"));
    sandbox.ok("build given a");
    let weight = |first: &str| {
        sandbox.json(&format!("build store {first} b --mix-tune dev --max-vocabulary 15"))["mix"][0].as_f64().unwrap()
    };
    assert!((weight("a") - weight("given")).abs() < 0.1, "{} and {}", weight("a"), weight("given"));
}

#[test]
fn a_job_builds_only_the_components_that_have_changed() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(3);
    let mut write = |name: &str| sandbox.write(name, domain(rng, "a", 100).join("\n"));
    for name in ["a", "b", "dev"] {
        write(name);
    }
    sandbox.write("job.toml", "store = 'store'\ninputs = ['a', 'b']\nmix-tune = 'dev'\nprune-entropy = 1e-6\nkeep = 1");
    let run = || {
        let result = sandbox.json("run job.toml");
        json!([result["published"], result["parsed_shards"], result["reused_segments"]])
    };
    assert_eq!([run(), run()], [json!([true, 2, 0]), json!([false, 0, 0])]);
    write("b");
    assert_eq!(run(), json!([true, 1, 1]));
    write("dev");
    assert_eq!(run(), json!([true, 0, 2]));
    assert_eq!(sandbox.files("store/staging").iter().filter(|folder| folder.join("component.lm").exists()).count(), 2);

    for file in
        sandbox.files("store/staging").iter().map(|folder| folder.join("component.lm")).filter(|file| file.exists())
    {
        let mut bytes = std::fs::read(&file).unwrap();
        bytes[100] ^= 1;
        std::fs::write(file, bytes).unwrap();
    }
    write("dev");
    assert_eq!(run(), json!([true, 0, 0]));
    assert_eq!(sandbox.rows("SELECT count(*) > 0 FROM staged_sentences"), json!([[true]]));
    let published = checksums(&gramstore_reader::Store::open(sandbox.path("store")).unwrap().snapshot());
    assert_eq!(sandbox.segments("a b --mix-tune dev --prune-entropy 1e-6"), published);
}

#[test]
fn inputs_that_cannot_be_mixed_or_pruned_are_reported() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a", SMALL_TEXT)
        .write("b", SMALL_ARPA)
        .write("c", SMALL_COUNTS)
        .write("empty", "\n")
        .write("upper", "THE\nDOOR\n");
    sandbox.write("records", "{\"text\": \"the door\"}\n").write("other", SMALL_ARPA.replace("-0.75", "-0.5"));
    for (arguments, cause) in [
        ("a b --mix 0.7,0.4", "sum to 1.1"),
        ("a b --mix 1", "1 weight(s), but there are 2"),
        ("a b --mix -0.5,1.5", "from 0 to 1"),
        ("a b --mix NaN,1", "from 0 to 1"),
        ("a b --mix 0.5,0.5 --mix-tune a", "choose one"),
        ("a --mix-tune a", "two inputs"),
        ("a b --mix-tune empty", "no sentences"),
        ("a b --mix-tune records", "plain text"),
        ("b other", "--mix"),
        ("a b --mix-tune absent", "absent"),
        ("a b --mix 0.5,0.5 --lowercase", "different rules"),
        ("b b --mix 0.5,0.5 --lowercase", "applies to a text"),
        ("b b --mix 0.5,0.5 --prune 1", "all inputs are models"),
        ("a b --mix 0.5,0.5 --segments counts", "only a model"),
        ("a --max-ngrams 3", "unigrams all stay"),
        ("c --max-ngrams 30", "makes none"),
        ("a --map-unknown", "needs --vocabulary"),
        ("b --map-unknown --max-vocabulary 1", "the input is a model"),
        ("a --vocabulary empty", "no words"),
        ("a --vocabulary upper", "pass --lowercase"),
    ] {
        sandbox.fails(&format!("build store {arguments}"), &[cause]);
    }
    sandbox.build("a --vocabulary upper --lowercase");
}

/// Returns, for each n-gram of order 2 or more, the relative entropy in nats that pruning only that n-gram would cost.
/// `share_of` gives the probability of a history.
fn losses(model: &Model, share_of: impl Fn(&[String]) -> f64) -> BTreeMap<&Gram, f64> {
    let order = model.order();
    let words = predicted(model);
    let loss = |gram: &Gram| {
        let history = &gram[..gram.len() - 1];
        let stays =
            |word: &str| word != gram[history.len()] && model.0.contains_key(&[history, &[word.to_owned()]].concat());
        let others = || words.iter().filter(|word| !stays(word));
        let own = |word: &&str| probability(model, order, history, word);
        let lower = |word: &&str| probability(model, order, &history[1..], word);
        let backoff = others().map(own).sum::<f64>() / others().map(lower).sum::<f64>();
        share_of(history) * others().map(|word| own(word) * (own(word) / (backoff * lower(word))).ln()).sum::<f64>()
    };
    model.0.keys().filter(|gram| gram.len() > 1).map(|gram| (gram, loss(gram))).collect()
}

/// Returns the stationary probability of each history of one or two words: the fraction of positions that end in it, in
/// endless text drawn from a trigram model.
fn stationary_shares(model: &Model) -> BTreeMap<Gram, f64> {
    let mut states = BTreeMap::from([(gram("<s>"), 1.0)]);
    for _ in 0..40 {
        let mut next = BTreeMap::new();
        for (state, share) in &states {
            for word in predicted(model) {
                let after =
                    if word == "</s>" { gram("<s>") } else { vec![state[state.len() - 1].clone(), word.to_owned()] };
                *next.entry(after).or_default() += share * probability(model, 3, state, word);
            }
        }
        states = next;
    }
    let mut shares = states.clone();
    for (state, share) in states.iter().filter(|(state, _)| state.len() == 2) {
        *shares.entry(state[1..].to_vec()).or_default() += share;
    }
    shares
}

/// Asserts that `pruned` keeps an n-gram exactly if its loss, or the loss of an n-gram that extends it, exceeds
/// `threshold`. Losses within the relative `margin` of the threshold are not checked.
fn assert_pruned_by(whole: &Model, pruned: &Model, losses: &BTreeMap<&Gram, f64>, threshold: f64, margin: f64) {
    let mut worths = losses.clone();
    for (gram, &loss) in losses.iter().filter(|(gram, _)| gram.len() == 3) {
        let worth = worths.get_mut(&gram[..2].to_vec()).unwrap();
        *worth = worth.max(loss);
    }
    for (&gram, worth) in worths.iter().filter(|&(_, worth)| (worth / threshold - 1.0).abs() > margin) {
        assert_eq!(pruned.0.contains_key(gram), *worth > threshold, "{gram:?} is worth {worth}");
    }
    assert!(pruned.0.iter().all(|(gram, weights)| (weights.logprob - whole.0[gram].logprob).abs() < 1e-5));
    assert!(
        (whole.0.len() / 10..whole.0.len() * 9 / 10).contains(&pruned.0.len()),
        "{} of {}",
        pruned.0.len(),
        whole.0.len()
    );
}

#[test]
fn pruning_drops_the_ngrams_with_the_smallest_loss() {
    const THRESHOLD: f64 = 2e-4;
    seeded(2, |rng| {
        let sandbox = Sandbox::new();
        let text = sentences(rng, 120, 20);
        let counts = count_text(&text, 3);
        let whole = estimated(&text, 3);
        sandbox.write("text", text.join("\n")).write("arpa", whole.to_arpa());

        sandbox.build(&format!("text --order 3 --prune-entropy {THRESHOLD}"));
        let positions: u64 =
            counts.iter().filter(|(gram, _)| gram.len() == 1 && gram[0] != "<s>").map(|(_, count)| count).sum();
        let by_counts = losses(&whole, |history| counts[history] as f64 / positions as f64);
        assert_pruned_by(&whole, &exported(&sandbox), &by_counts, THRESHOLD, 0.001);
        assert_well_formed(&sandbox, &exported(&sandbox));

        sandbox.build(&format!("arpa --prune-entropy {THRESHOLD}"));
        let shares = stationary_shares(&whole);
        assert_pruned_by(&whole, &exported(&sandbox), &losses(&whole, |history| shares[history]), THRESHOLD, 0.03);
        assert_well_formed(&sandbox, &exported(&sandbox));
    });
}

#[test]
fn a_model_from_any_source_is_pruned_to_exactly_the_requested_size() {
    seeded_cases(["text", "arpa", "whole", "text --prune 0,1 --max-vocabulary 30"], |rng, source| {
        let sandbox = Sandbox::new();
        sandbox.write("text", sentences(rng, 150, 50).join("\n"));
        sandbox.ok("build whole text");
        sandbox.ok("export whole arpa --to arpa");
        let counts = sandbox.build(source).lm().unwrap().ngram_counts().to_vec();
        let all: u64 = counts.iter().sum();
        for most in [counts[0], rng.random_range(counts[0]..all / 2), rng.random_range(all / 2..all), all + 1] {
            sandbox.build(&format!("{source} --max-ngrams {most}"));
            let model = exported(&sandbox);
            assert_eq!(model.0.len() as u64, most.min(all));
            assert_well_formed(&sandbox, &model);
        }
    });
}

/// The last word of each trigram depends on both words before it, so no suffix is worth keeping on its own merit.
#[test]
fn suffixes_stay_where_kenlm_would_have_no_room_to_add_them() {
    let sandbox = Sandbox::new();
    let lines = (0..12).flat_map(|a| (0..12).map(move |b| format!("a{a} b{b} c{}\n", (a + b) % 12).repeat(20)));
    sandbox.write("text", lines.collect::<String>());
    for most in [150, 300, 450] {
        sandbox.build(&format!("text --format text --order 3 --max-ngrams {most}"));
        assert_eq!(exported(&sandbox).0.len(), most);
        assert_well_formed(&sandbox, &exported(&sandbox));
    }
}

#[test]
fn an_unnormalized_model_is_measured_and_repaired() {
    seeded(4, |rng| {
        let sandbox = Sandbox::new();
        let mut model = estimated(&sentences(rng, 60, 12), 4);
        model.0.retain(|gram, _| gram.len() == 1 || rng.random_ratio(4, 5));
        for weights in model.0.values_mut() {
            weights.logprob = (weights.logprob + rng.random_range(-0.2..0.3)).min(0.0);
        }
        sandbox.write("arpa", model.to_arpa());
        let found = sums(&sandbox, "arpa");
        let history = Vec::from_iter(found["history"].as_str().unwrap().split_whitespace().map(str::to_owned));
        let sum: f64 = predicted(&model).iter().map(|word| probability(&model, 4, &history, word)).sum();
        assert_close(found["sum"].as_f64().unwrap(), sum, 1e-5, &history);
        assert!(found["miss"].as_f64().unwrap() > max_sum_error(&model) - 1e-5);

        for flags in ["--max-ngrams 200", "--prune-entropy 0", "arpa --mix 0.5,0.5", "--max-vocabulary 8"] {
            sandbox.build(&format!("arpa {flags}"));
            assert_well_formed(&sandbox, &exported(&sandbox));
        }
    });
}

#[test]
fn a_vocabulary_drops_ngrams_as_lmplz_does_or_maps_words_first() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(4), 1500, 600);
    let counts = count_text(&text, 3);
    let mut ranked: Vec<_> = counts.iter().filter(|(gram, _)| gram.len() == 1 && !gram[0].starts_with('<')).collect();
    ranked.sort_by_key(|&(gram, &count)| (std::cmp::Reverse(count), gram));
    let known: Vec<&str> = ranked.iter().take(100).map(|(gram, _)| gram[0].as_str()).collect();
    let lexicon: String = known.iter().map(|word| format!("{word}  K AE1 T\r\n{word}(2)  K AA1 T\r\n")).collect();
    let lines: String = text.iter().filter(|line| !line.trim().is_empty()).map(|line| format!("{line}\n")).collect();
    sandbox
        .write("text", &lines)
        .write("list", known.join("\n"))
        .write("lexicon", format!("\u{FEFF};;; made up\r\n{lexicon}"));

    let dropped = sandbox.segments("text --order 3 --vocabulary list");
    let expected = Model::from_arpa(&sandbox.piped("lmplz -o 3 --limit_vocab_file list --discount_fallback", &lines));
    let found = exported(&sandbox);
    assert_eq!(Vec::from_iter(found.0.keys()), Vec::from_iter(expected.0.keys()));
    for (gram, weights) in &expected.0 {
        assert_close(found.0[gram].logprob.into(), weights.logprob.into(), 1e-3, gram);
    }
    assert_well_formed(&sandbox, &found);
    let stay = counts.keys().filter(|gram| gram.iter().all(|word| word.starts_with('<') || known.contains(&&**word)));
    assert_eq!(sandbox.rows("SELECT count(*) FROM counts"), json!([[stay.count()]]));

    let map = |line: &str| {
        Vec::from_iter(line.split_whitespace().map(|word| if known.contains(&word) { word } else { "<unk>" })).join(" ")
    };
    sandbox.write("mapped", Vec::from_iter(lines.lines().map(map)).join("\n"));
    let mapped = sandbox.segments("mapped --order 3");
    for flags in ["--vocabulary lexicon", "--max-vocabulary 100 --memory 1M"] {
        assert_eq!(sandbox.segments(&format!("text --order 3 {flags}")), dropped, "{flags}");
        assert_eq!(sandbox.segments(&format!("text --order 3 {flags} --map-unknown")), mapped, "{flags}");
    }
}

#[test]
fn a_job_detects_a_changed_vocabulary() {
    let sandbox = Sandbox::new();
    sandbox.write("text", SMALL_TEXT).write("job.toml", "store = 'store'\ninputs = ['text']\nvocabulary = 'list'");
    for (list, is_published) in [("the\ndoor", true), ("door\r\nthe\r\n", false), ("the\nopen", true)] {
        assert_eq!(sandbox.write("list", list).json("run job.toml")["published"], is_published);
    }
}

#[test]
fn a_model_without_unk_scores_it_minus_100_however_it_is_adapted() {
    let sandbox = Sandbox::new();
    // This model's unigrams do not sum to 1, so adapting rescales them.
    sandbox.write("arpa", SMALL_ARPA.replace("-2.5\t<unk>\n", "").replace("1=5", "1=4")).write("list", "café\n");
    sandbox.ok("build_binary trie arpa trie");
    for input in ["arpa", "trie"] {
        for flags in
            ["", "--vocabulary list", "--max-vocabulary 1", "--max-ngrams 6", "arpa --mix 0.5,0.5", "--keep-suffixes"]
        {
            sandbox.build(&format!("{input} {flags}"));
            sandbox.ok("export store exported --to arpa");
            for model in ["store", "exported"] {
                let answer = sandbox.piped(&format!("query -n -v sentence {model}"), "zebra\n");
                assert_eq!(answer, "Total: -100 OOV: 1\n", "{input} {flags}: {model}");
            }
        }
    }
}

#[test]
fn tuning_reports_the_perplexity_of_the_final_model() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(6);
    for (file, name) in [("a", "a"), ("b", "c"), ("dev", "a")] {
        sandbox.write(file, domain(rng, name, 200).join("\n"));
    }
    for flags in ["", "--max-ngrams 150 --lm-bits 4"] {
        let log = sandbox.log(&format!("build store a b --mix-tune dev {flags}"));
        let perplexity = sandbox.json("score store dev --summary")["perplexity"].as_f64().unwrap();
        assert!(
            log.contains(&format!("the final model gives dev a perplexity of {perplexity:.2}")),
            "{perplexity}: {log}"
        );
    }
}

fn lists_every_suffix_and_prefix(model: &Model) -> bool {
    let mut longer = model.0.keys().filter(|gram| gram.len() > 1);
    longer.all(|gram| model.0.contains_key(&gram[1..]) && model.0.contains_key(&gram[..gram.len() - 1]))
}

#[test]
fn suffixes_are_kept_on_request_in_every_way_of_pruning() {
    let sandbox = Sandbox::new();
    sandbox.write("text", sentences(&mut rng(7), 400, 30).join("\n"));
    sandbox.build("text --order 4 --max-ngrams 2000");
    assert!(!lists_every_suffix_and_prefix(&exported(&sandbox)));
    sandbox.ok("export store pruned --to arpa");
    for (arguments, size) in [
        ("text --order 4 --max-ngrams 2000", Some(2000)),
        ("text --prune-entropy 1e-4", None),
        ("text --prune 0,3,1,0", None),
        ("text --prune 0,1 --max-vocabulary 20", None),
        ("pruned --max-ngrams 1500", Some(1500)),
        ("pruned --prune-entropy 0", None),
        ("pruned --max-vocabulary 20", None),
        ("pruned --order 3", None),
        ("pruned text --mix 0.5,0.5", None),
        ("pruned text --mix 0.5,0.5 --max-ngrams 1500", Some(1500)),
    ] {
        sandbox.build(&format!("{arguments} --keep-suffixes"));
        let model = exported(&sandbox);
        assert!(lists_every_suffix_and_prefix(&model), "{arguments}");
        assert!(size.is_none_or(|size| size == model.0.len()), "{arguments}: {}", model.0.len());
        assert!(sums(&sandbox, "store")["miss"].as_f64().unwrap() < 3e-5, "{arguments}");
    }
    sandbox.fails("build store text --segments counts --keep-suffixes", &["--keep-suffixes", "makes none"]);
}

#[test]
fn listing_the_suffixes_of_a_given_model_changes_no_score() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(8);
    let text = sentences(rng, 100, 20);
    let mut model = estimated(&text, 4);
    model.0.retain(|gram, _| gram.len() == 1 || rng.random_ratio(1, 2));
    sandbox.write("arpa", model.to_arpa()).ok("build given arpa");
    let totals = |model: &str| sandbox.piped(&format!("query -v sentence {model}"), text.join("\n") + "\n");
    for input in ["arpa", "given"] {
        for keeps_suffixes in [false, true] {
            sandbox
                .write("job.toml", format!("store = 'store'\ninputs = ['{input}']\nkeep-suffixes = {keeps_suffixes}"));
            sandbox.ok("run job.toml");
            assert_eq!(lists_every_suffix_and_prefix(&exported(&sandbox)), keeps_suffixes, "{input}");
            assert_eq!(totals("store"), totals("given"), "{input}");
        }
    }
}
