//! Compares relatedness scores with reference implementations of the formulas.

use std::collections::BTreeSet;

use gramstore_reader::{Contexts, Method};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::support::naive::{Related, count_text};
use crate::support::*;

const STOP_WORDS: &str = "W1\né2\n";

fn stop_list() -> BTreeSet<String> {
    gram(&STOP_WORDS.to_lowercase()).into_iter().collect()
}

/// Checks the scores between the first half of `phrases` and all of `phrases`: as a matrix, as pairs, and one against
/// many.
fn check_scores(contexts: &Contexts, naive: &Related, method: Method, phrases: &[String]) {
    let rows = &phrases[..phrases.len() / 2];
    let matrix = contexts.related_matrix(method, rows, phrases).unwrap();
    assert_eq!(matrix.len(), rows.len());
    assert!(matrix.concat().iter().filter(|cell| cell.score > 0.0 && cell.score < 1.0).count() > 100);
    for (p, row) in rows.iter().zip(&matrix) {
        let pairs: Vec<_> = phrases.iter().map(|q| (p.to_uppercase().replace("S>", "s>"), q.clone())).collect();
        let as_pairs = contexts.related_pairs(method, &pairs);
        assert_eq!([row.len(), as_pairs.len()], [phrases.len(); 2]);
        for ((q, cell), alone) in phrases.iter().zip(row).zip(as_pairs) {
            let expected = if method == Method::Gtm { naive.gtm(p, q) } else { naive.trwp(p, q) };
            assert_close(cell.score, expected, 1e-9, (method, p, q));
            assert_close(alone.unwrap().score, expected, 1e-9, (method, p, q));
            assert_eq!(cell.known, [p, q].map(|phrase| naive.frequencies.contains_key(phrase)));
        }
    }
    assert_eq!(contexts.related_to_many(method, &phrases[0], phrases).unwrap(), matrix[0]);
}

#[test]
fn every_codec_gives_the_scores_of_the_formulas() {
    seeded_cases([1, 40_000_003], |rng, scale| {
        let sandbox = Sandbox::new();
        // Upper and lower case merge, and a number is a stop token.
        let text: Vec<String> =
            sentences(rng, 3000, 150).iter().map(|line| line.replacen("w3", "W3", 1).replace("w5 ", "5 ")).collect();
        let mut counts = count_text(&text, 4);
        counts.retain(|_, _| rng.random_bool(0.97));
        for count in counts.values_mut() {
            *count *= scale * rng.random_range(1..90);
        }
        let naive = Related::new(&counts, &stop_list());
        let phrases = |text: &[String], len: usize| {
            count_text(text, len).into_keys().map(|gram| gram.join(" ").to_lowercase()).collect::<Vec<_>>()
        };
        let words = phrases(&sentences(rng, 12, 200), 1);
        let words_and_bigrams = phrases(&sentences(rng, 8, 200), 2);
        sandbox.write("counts", count_lines(&counts)).write("stop", STOP_WORDS);
        for codec in ["hybrid", "raw", "group-varint", "elias"] {
            println!("{codec}");
            let snapshot = sandbox.build(&format!("counts --stemmer none --stop-words stop --contexts-codec {codec}"));
            check_scores(snapshot.contexts().unwrap(), &naive, Method::Trwp, &words_and_bigrams);
            check_scores(snapshot.contexts().unwrap(), &naive, Method::Gtm, &words);
        }
    });
}

fn mean_plus_deviation(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    mean + (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
}

/// Splits a run of words into phrases, around its most frequent bigram if that bigram reaches `threshold`.
fn split_into_phrases(naive: &Related, run: &[String], threshold: f64) -> Vec<Gram> {
    let count = |start: usize| naive.frequencies.get(&run[start..start + 2].join(" ")).copied().unwrap_or(0.0);
    let best = (0..run.len().saturating_sub(1)).rev().max_by(|&a, &b| count(a).total_cmp(&count(b)));
    let Some(at) = best.filter(|&at| count(at) >= threshold) else {
        return run.chunks(1).map(<[_]>::to_vec).collect();
    };
    let before = split_into_phrases(naive, &run[..at], threshold);
    let after = split_into_phrases(naive, &run[at + 2..], threshold);
    [before, vec![run[at..at + 2].to_vec()], after].concat()
}

/// Removes from `phrases` the first occurrence of each word of `other`, and drops the phrases that become empty.
fn without(mut phrases: Vec<Gram>, other: &[String]) -> Vec<Gram> {
    for word in other {
        if let Some(phrase) = phrases.iter_mut().find(|phrase| phrase.contains(word)) {
            let at = phrase.iter().position(|own| own == word).unwrap();
            phrase.remove(at);
        }
    }
    phrases.retain(|phrase| !phrase.is_empty());
    phrases
}

fn cell(naive: &Related, row: &Gram, column: &Gram) -> f64 {
    match (&row[..], &column[..]) {
        ([a], [b]) => naive.gtm(a, b),
        _ => naive.trwp(&row.join(" "), &column.join(" ")),
    }
}

/// Returns the reference relatedness of two texts, each given as a single run of words.
fn naive_text(naive: &Related, shorter: &[String], longer: &[String]) -> f64 {
    let bigrams = naive.frequencies.iter().filter(|(phrase, _)| phrase.contains(' '));
    let threshold = mean_plus_deviation(&Vec::from_iter(bigrams.map(|(_, &count)| count)));
    let rows = without(split_into_phrases(naive, shorter, threshold), longer);
    let columns = without(split_into_phrases(naive, longer, threshold), shorter);
    let [m, n] = [shorter, longer].map(|text| text.len() as f64);
    let mut sum = m;
    for row in rows {
        let cells: Vec<f64> = columns.iter().map(|column| cell(naive, &row, column)).collect();
        let best: Vec<f64> =
            cells.iter().copied().filter(|&cell| cell >= mean_plus_deviation(&cells) - 1e-12).collect();
        sum += row.len() as f64 * (0.4 * best.iter().sum::<f64>() / best.len().max(1) as f64 - 1.0);
    }
    sum * (m + n) / (2.0 * m * n)
}

#[test]
fn texts_are_compared_by_their_best_matches() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(1);
    let text = sentences(rng, 3000, 80);
    let naive = Related::new(&count_text(&text, 4), &stop_list());
    let snapshot = sandbox
        .write("text", text.join("\n"))
        .write("stop", STOP_WORDS)
        .build("text --segments contexts --stemmer none --stop-words stop");
    let score = |a: &str, b: &str| snapshot.contexts().unwrap().related(Method::Text, a, b).unwrap().score;
    let pool: Vec<String> =
        gram(&text[..300].join(" ").to_lowercase()).into_iter().filter(|word| !stop_list().contains(word)).collect();
    for _ in 0..300 {
        let len = rng.random_range(1..9);
        let [a, b] =
            [len, len + rng.random_range(1..5)].map(|len| pool.choose_multiple(rng, len).cloned().collect::<Vec<_>>());
        let found = score(&a.join(" "), &format!("W1 {}!", b.join(" ")));
        assert_close(found, naive_text(&naive, &a, &b), 1e-9, (&a, &b));
        assert_eq!(score(&b.join(" "), &a.join(" ")), found);
    }
    assert_eq!(
        [score("w3, unseen", "Unseen w3"), score("W1 .", "w1 ."), score("W1", "w3"), score("", "")],
        [1.0, 1.0, 0.0, 0.0]
    );
}

fn ferries() -> Sandbox {
    let sandbox = Sandbox::new();
    let text = "Ferries crossed rivers\nferry crossing river\nbarges cross river\nbarge sank slowly\nferry sank slowly\nferry left port\n";
    sandbox.write("text", text.to_owned() + &"ferry\nbarge\nport\nport\n".repeat(10)).build("text");
    sandbox
}

#[test]
fn queries_are_stemmed_as_the_build_was() {
    let sandbox = ferries();
    let score = |pair: &str| sandbox.json(&format!("related store {pair}"))["score"].as_f64().unwrap();
    assert!(score("ferry barge") > 0.0 && score("ferry barge") < 1.0);
    assert_eq!([score("FERRIES barges"), score("ferry Ferries")], [score("ferry barge"), 1.0]);
    sandbox.build("text --stemmer none");
    assert!(score("ferry Ferries") < 1.0);
}

#[test]
fn unknown_and_long_phrases_are_reported() {
    let sandbox = ferries();
    assert_eq!(
        sandbox.json("related store ferry 'red_kite'"),
        serde_json::json!({"a": "ferry", "b": "red kite", "score": 0.0, "unknown": ["red kite"]})
    );
    sandbox.fails("related store ferry 'a_b_c'", &["3 words", "--method text"]);
    sandbox.fails("related store ferry 'a_b' --method gtm", &["single words"]);
    let output = sandbox.run("related store", "ferry\tferry\t9.5\r\nno tab\n");
    assert_eq!((output.status.code(), &*output.stdout), (Some(1), &b"ferry\tferry\t1.000000\n"[..]));
    assert!(String::from_utf8_lossy(&output.stderr).contains("line 2"));
}

#[test]
fn an_explanation_has_each_step() {
    let result = ferries().json("related store ferries barge --explain");
    let steps = &result["explanation"];
    assert_eq!(steps["phrases"], serde_json::json!(["ferri", "barg"]));
    assert_eq!(steps["strongest"][1]["context"], "cross river");
    assert_eq!(steps["strongest"][1]["counts"], serde_json::json!([2, 1]));
    let number = |name: &str| steps[name].as_f64().unwrap();
    let [greater_count, lesser_count] = [14.0, 12.0];
    let overlap = number("relatedness_strength") * number("cosine");
    let score = (-2.0 * (greater_count / overlap).ln() / (number("total") / lesser_count).ln()).exp();
    assert_close(result["score"].as_f64().unwrap(), score, 1e-12, steps);
}
