//! Sampling sentences from a model.

use std::collections::BTreeMap;

use crate::support::naive::{Model, count_text, kneser_ney};
use crate::support::*;

const DRAWS: usize = 6000;

/// Asserts with Pearson's chi-squared test that, in the sentences that start with `history`, the next word follows the
/// model's distribution.
fn assert_fits(model: &Model, history: &str, sentences: &[Gram], temperature: f64) {
    let history = gram(history);
    let mut seen: BTreeMap<&str, f64> = BTreeMap::new();
    for sentence in sentences.iter().filter(|sentence| sentence.starts_with(&history)) {
        *seen.entry(&sentence[history.len()]).or_default() += 1.0;
    }
    let words = model.0.keys().filter(|gram| gram.len() == 1 && gram[0] != "<s>");
    let weight = |word: &Gram| 10f64.powf(model.score(&[&history[..], word].concat(), 3).0 / temperature);
    let scale = seen.values().sum::<f64>() / words.clone().map(weight).sum::<f64>();
    let cells = words.map(|word| (seen.get(&*word[0]).copied().unwrap_or(0.0), scale * weight(word)));
    let (mut cells, rare): (Vec<_>, Vec<_>) = cells.partition(|&(_, expected)| expected >= 5.0);
    cells.push(rare.iter().fold((1.0, 1.0), |sums, cell| (sums.0 + cell.0, sums.1 + cell.1)));
    let statistic: f64 = cells.iter().map(|(seen, expected)| (seen - expected).powi(2) / expected).sum();
    let freedom = (cells.len() - 1) as f64;
    assert!(freedom >= 5.0 && !seen.contains_key("<s>"), "{history:?}");
    assert!(statistic < freedom + 4.0 * (2.0 * freedom).sqrt(), "{history:?}: {statistic} for {freedom} degrees");
}

#[test]
fn the_frequencies_of_words_fit_their_probabilities() {
    seeded_cases([("dash", 1.0), ("line", 0.7), ("trie", 2.0)], |rng, (layout, temperature)| {
        let sandbox = Sandbox::new();
        let model = kneser_ney(&count_text(&sentences(rng, 200, 30), 3), &[0; 3]);
        sandbox.write("arpa", model.to_arpa()).build(&format!("arpa --lm-layout {layout}"));
        let draw = |prompt: &str| -> Vec<Gram> {
            let lines = sandbox.ok(&format!("sample store {prompt} -n {DRAWS} --seed 7 --temperature {temperature}"));
            lines
                .lines()
                .map(|line| {
                    ["<s>"].into_iter().chain(line.split_whitespace()).chain(["</s>"]).map(str::to_owned).collect()
                })
                .collect()
        };
        let free = draw("");
        assert_eq!(free.len(), DRAWS);
        assert_fits(&model, "<s>", &free, temperature);
        let first = sandbox.ok("sample store -n 1 --temperature 0 --max-words 1").trim().to_owned();
        assert_fits(&model, &format!("<s> {first}"), &free, temperature);
        assert_fits(&model, &format!("<s> {first} {first}"), &draw(&format!("'{first}_{first}'")), temperature);
    });
}

#[test]
fn a_seed_gives_the_same_sentences_with_their_scores() {
    let sandbox = Sandbox::new();
    sandbox.write("text", sentences(&mut rng(1), 300, 100).join("\n")).build("text --lowercase");
    let many = sandbox.ok("sample store -n 100 --seed 1 --threads 3");
    assert!(many.starts_with(&sandbox.ok("sample store --seed 1 --threads 1")));
    assert_ne!(many, sandbox.ok("sample store -n 100 --seed 2"));
    assert_ne!(sandbox.ok("sample store"), sandbox.ok("sample store"));
    assert_eq!(sandbox.ok("sample store '<s>_Zzz' --seed 1"), sandbox.ok("sample store zzz --seed 1"));
    assert!(sandbox.ok("sample store Zzz --raw").lines().all(|line| line.starts_with("Zzz")));

    let drawn = json_lines(&sandbox.ok("sample store -n 100 --seed 1 --json"));
    for (drawn, scored) in drawn.iter().zip(json_lines(&sandbox.piped("score store --json", &many))) {
        assert_close(drawn["logprob"].as_f64().unwrap(), scored["logprob"].as_f64().unwrap(), 1e-4, drawn);
    }
    assert_eq!(sandbox.run("sample store --temperature -1", "").status.code(), Some(2));
}

#[test]
fn a_model_without_an_end_stops_at_the_limit() {
    let sandbox = Sandbox::new();
    sandbox.write("arpa", "\\data\\\nngram 1=2\n\n\\1-grams:\n-0.1\ta\n-0.7\t<unk>\n\n\\end\\\n");
    let (out, log) = sandbox.both("sample arpa -n 1 --max-words 30 --seed 1", "");
    assert_eq!(out.split_whitespace().count(), 30);
    assert!(out.contains("<unk>") && log.contains("had not ended"), "{out}{log}");
}
