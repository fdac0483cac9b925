//! Compares word vectors with their definition, and tests each interface that queries them.

use std::collections::BTreeMap;

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Snapshot, Vectors};
use nalgebra::DMatrix;
use rand::Rng;
use rand::rngs::SmallRng;
use serde_json::{Value, json};

use crate::support::naive::count_text;
use crate::support::server::Server;
use crate::support::*;

const TOPICS: [&str; 4] = ["sea", "farm", "law", "art"];

/// Returns random sentences, each with words of one topic, such as `sea7`, and some stop words.
fn topical_text(rng: &mut SmallRng, sentences: usize, words: usize) -> Vec<String> {
    let sentence = |number: usize| {
        let topic = TOPICS[number % TOPICS.len()];
        let len = rng.random_range(5..14);
        let token = |_| {
            if rng.random_ratio(1, 5) { "the".to_owned() } else { format!("{topic}{}", rng.random_range(0..words)) }
        };
        (0..len).map(token).collect::<Vec<_>>().join(" ")
    };
    (0..sentences).map(sentence).collect()
}

fn assert_knows_the_topics(snapshot: &Snapshot, what: &str) {
    let vectors = snapshot.vectors().unwrap();
    for topic in TOPICS {
        let similar = vectors.similar(&format!("{topic}1"), 5, None).words;
        assert_eq!(similar.iter().filter(|(word, _)| word.starts_with(topic)).count(), 5, "{what}: {similar:?}");
    }
}

/// Computes the vectors that `docs/relatedness.md` defines, with a window over the text and a full decomposition.
fn naive_vectors(text: &[String], dimensions: usize) -> BTreeMap<String, Vec<f64>> {
    let counts = count_text(text, 1).into_iter().map(|(gram, count)| (gram[0].to_lowercase(), count));
    let mut frequencies = BTreeMap::new();
    for (word, count) in counts.filter(|(word, _)| !["the", "<s>", "</s>"].contains(&word.as_str())) {
        *frequencies.entry(word).or_insert(0) += count;
    }
    let words: Vec<String> = frequencies.into_iter().filter(|&(_, count)| count >= 3).map(|(word, _)| word).collect();
    let mut together = DMatrix::<f64>::zeros(words.len(), words.len());
    for sentence in text {
        let rows: Vec<_> = gram(sentence).iter().map(|word| words.binary_search(&word.to_lowercase()).ok()).collect();
        for (a, b) in (1..=4).flat_map(|gap| rows.iter().zip(rows.iter().skip(gap))).filter_map(|(a, b)| a.zip(*b)) {
            together[(a, b)] += 1.0;
            together[(b, a)] += 1.0;
        }
    }
    let smoothed = together.column_sum().map(|sum| sum.powf(0.75));
    let by_chance = &smoothed * smoothed.transpose() * together.sum() / smoothed.sum().powi(2);
    let matrix = together.zip_map(&by_chance, |count, chance| (count / chance).ln().max(0.0) * count.powf(0.25));
    let eigen = matrix.symmetric_eigen();
    let mut order = Vec::from_iter(0..words.len());
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let scale = |index: usize| eigen.eigenvalues[index].min(eigen.eigenvalues[order[1]]).max(0.0).sqrt();
    let vector =
        |row| order[..dimensions].iter().map(|&index| eigen.eigenvectors[(row, index)] * scale(index)).collect();
    words.iter().enumerate().map(|(row, word)| (word.clone(), vector(row))).collect()
}

fn cosine(a: &[f64], b: &[f64]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()
}

fn assert_scores_as(vectors: &Vectors, naive: &BTreeMap<String, Vec<f64>>) {
    assert_eq!(vectors.similar("sea1", usize::MAX, None).words.len() + 1, naive.len());
    for (a, first) in naive {
        for (b, second) in naive {
            assert_close(vectors.related(a, b).score, cosine(first, second).max(0.0), 0.02, (a, b));
        }
    }
}

#[test]
fn words_score_as_the_definition_says() {
    // The first vocabulary is decomposed exactly, and the second by iteration.
    seeded_cases([(12, 20), (40, TOPICS.len())], |rng, (words, dimensions)| {
        let mut text: Vec<_> =
            topical_text(rng, 800, words).iter().map(|line| line.replacen("sea", "Sea", 1)).collect();
        text.extend(["rare sea1 farm1 law1 art1", "sea2 farm2 rare"].map(str::to_owned));
        let sandbox = Sandbox::new();
        sandbox.write("text", text.join("\n"));
        let snapshot = sandbox.build(&format!("text --segments vectors --vectors-dimensions {dimensions}"));
        assert_scores_as(snapshot.vectors().unwrap(), &naive_vectors(&text, dimensions));
    });
}

#[test]
fn the_bytes_depend_on_the_counts_alone() {
    let text = topical_text(&mut rng(1), 12_000, 500);
    let sandbox = Sandbox::new();
    sandbox.write("text", text.join("\n")).write("counts", count_lines(&count_text(&text, 5)));
    let expected = sandbox.segments("text --segments vectors --threads 1");
    for other in ["text --threads 3", "text --memory 16M", "text --order 6", "counts --threads 2 --memory 16M"] {
        assert_eq!(sandbox.segments(&format!("{other} --segments vectors")), expected, "{other}");
    }
    assert!(sandbox.segments("text --segments lm,counts,contexts,vectors").contains(&expected[0]));
}

#[test]
fn counts_that_are_short_cut_or_incomplete_give_vectors() {
    let counts = count_text(&topical_text(&mut rng(1), 3000, 20), 5);
    let sandbox = Sandbox::new();
    type Keep = fn(usize, u64) -> bool;
    let cases: [(&str, Keep); 4] = [
        ("bigrams and words", |order, _| order <= 2),
        ("trigrams alone", |order, _| order == 3),
        ("5-grams alone", |order, _| order == 5),
        ("cut at 3", |_, count| count >= 3),
    ];
    for (what, keep) in cases {
        let mut kept = counts.clone();
        kept.retain(|gram, count| keep(gram.len(), *count));
        assert_knows_the_topics(&sandbox.write("counts", count_lines(&kept)).build("counts --segments vectors"), what);
    }
}

#[test]
fn input_that_gives_no_vectors_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("words", "sea\t9\nfarm\t7\n").write("text", SMALL_TEXT).write("model.arpa", SMALL_ARPA);
    sandbox.fails("build store words --segments vectors", &["two words or more"]);
    sandbox.fails("build store text --segments vectors", &["too little", "--vectors-min-count"]);
    sandbox.fails("build store model.arpa --segments vectors", &["vectors"]);
    assert!(sandbox.build("text").vectors().is_err());
    for query in ["similar store door", "related store door open --method vector", "export store - --to word2vec"] {
        sandbox.fails(query, &["no vectors segment", "--segments"]);
    }
}

#[test]
fn the_vocabulary_cap_is_reported_and_keeps_the_frequent_words() {
    let sandbox = Sandbox::new();
    sandbox.write("text", topical_text(&mut rng(1), 500, 10).join("\n") + &"\ncommon sea1".repeat(300));
    let log = sandbox.log("build store text --segments vectors --vectors-words 30");
    assert!(log.contains("30 most frequent stems") && log.contains("11 more"), "{log}");
    assert_eq!(sandbox.rows("SELECT count(*), max(count) >= 300 FROM vectors"), json!([[30, true]]));
}

fn topics() -> Sandbox {
    let sandbox = Sandbox::new();
    let ships = "\nShips sea1 sea2\nShips sea3 sea4\nShips sea5 sea1\nship sea6 sea7\nshipping sea8 sea9".repeat(9);
    sandbox.write("text", topical_text(&mut rng(1), 600, 10).join("\n") + &ships);
    sandbox.build("text --segments counts,contexts,vectors --vectors-dimensions 8");
    sandbox
}

fn pairs_of(words: &Value) -> Value {
    words.as_array().unwrap().iter().map(|near| json!([near["word"], near["score"]])).collect()
}

#[test]
fn the_command_sql_and_http_agree() {
    let sandbox = topics();
    let server = Server::start(&sandbox, "");
    let related = sandbox.json("related store 'the_ships_of_zork' 'Zork_sea1,_sea2' --method vector --explain -k 3");
    let kinds: Vec<_> = related["explanation"]["parts"].as_array().unwrap().iter().map(|part| &part["kind"]).collect();
    assert_eq!(kinds, ["equal", "rest"]);
    let request = json!({"pairs": [[related["a"], related["b"]]], "method": "vector", "explain": true, "k": 3});
    assert_eq!(server.post("related", request)["results"][0], related);
    let query = "SELECT relatedness('the ships of zork', 'Zork sea1, sea2', 'vector')";
    assert_eq!(sandbox.rows(query), json!([[related["score"]]]));

    let similar = Value::from(json_lines(&sandbox.ok("similar store sea1 -k 10 --json")));
    assert!(similar.as_array().unwrap().iter().any(|near| near["word"] == "Ships"), "{similar}");
    assert_eq!(sandbox.rows("SELECT word, score FROM similar('sea1')"), pairs_of(&similar));
    assert_eq!(sandbox.rows("SELECT count(*) FROM similar('sea' || '1', 1 + 2)"), json!([[3]]));
    let reply = &server.post("similar", json!({"phrases": ["the sea1 zork"]}))["results"][0];
    assert_eq!((&reply["words"], &reply["unknown"]), (&similar, &json!(["zork"])));
    let frequent = Value::from(json_lines(&sandbox.ok("similar store sea1 --min-count 46 --json")));
    assert!(frequent.as_array().unwrap().iter().all(|near| near["word"] != "Ships"), "{frequent}");
    assert_eq!(sandbox.rows("SELECT * FROM similar('sea1', 10, 46)"), pairs_of(&frequent));
    assert_eq!(server.post("similar", json!({"phrases": ["sea1"], "min_count": 46}))["results"][0]["words"], frequent);
    let query = "SELECT word, count, array_length(vector) FROM vectors WHERE stem = stem('shipped')";
    assert_eq!(sandbox.rows(query), json!([["Ships", 45, 8]]));
    sandbox.fails("sql store 'SELECT_*_FROM_similar(1)'", &["constant phrase"]);
}

#[test]
fn lines_of_pairs_are_answered_in_order_up_to_a_bad_one() {
    let sandbox = topics();
    let pairs: Vec<_> = (0..50).map(|number| format!("sea{}\tfarm{} sea3", number % 12, number % 7)).collect();
    let singly = |pair: &String| sandbox.piped("related store --method vector", pair);
    let output = sandbox.run("related store --method vector", pairs.join("\n") + "\n\nno tab\nsea1\tsea2\n");
    assert_eq!(String::from_utf8_lossy(&output.stdout), pairs.iter().map(singly).collect::<String>());
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains("line 52"));
}

#[test]
fn words_without_a_vector_are_reported() {
    let sandbox = topics();
    let (words, log) = sandbox.both("similar store 'sea1_zork' -k 2", "");
    assert!(words.lines().count() == 2 && log.contains("no vector for \"zork\""), "{log}");
    let (words, log) = sandbox.both("similar store the", "");
    assert!(words.is_empty() && log.contains("only stop words"), "{log}");
    assert_eq!(sandbox.both("similar store sea1 --min-count 99999", ""), (String::new(), String::new()));
    assert_eq!(sandbox.json("related store sea1 zork --method vector")["unknown"], json!(["zork"]));
    assert!(sandbox.log("related store sea1 हिन्दी --method vector").contains("no word of \"हिन्दी\" has a vector"));
    assert!(sandbox.log("related store sea1 zork").contains("the corpus lacks \"zork\""));
}

#[test]
fn flags_that_are_likely_mistakes_are_reported() {
    let sandbox = topics();
    sandbox.write("commas", "the,sea1\n").write("lines", "the\nzork\n");
    let log = |flags: &str| sandbox.log(&format!("build store text {flags}"));
    assert!(log("--segments counts --vectors-dimensions 50").contains("no effect"));
    assert!(log("--segments vectors --stop-words commas").contains("no word of commas"));
    assert!(log("--segments contexts --stemmer german").contains("stop words are English"));
    let sound = log("--segments vectors --stemmer german --stop-words lines --vectors-dimensions 50");
    assert!(!sound.contains("warning") && !sound.contains("English"), "{sound}");
}

#[test]
fn lost_words_fail_the_gate_and_show_in_a_diff() {
    let sandbox = Sandbox::new();
    let job = "store = 'store'\ninputs = ['text']\nsegments = ['vectors']\n[gates]\nmax-shrink = '10%'\n";
    sandbox.write("job.toml", job).write("text", topical_text(&mut rng(1), 600, 10).join("\n")).ok("run job.toml");
    sandbox.write("text", topical_text(&mut rng(1), 600, 6).join("\n")).fails("run job.toml", &["vectors", "40", "24"]);
    sandbox.build("text --segments vectors");
    let words = &sandbox.json("diff store 1 2")["orders"][0];
    assert_eq!([&words["before"], &words["added"], &words["removed"]], [40, 0, 16]);
}

#[test]
fn trwp_suggests_vectors_once_if_it_finds_no_shared_context() {
    let sandbox = topics();
    assert_eq!(sandbox.log("related store sea1 sea2"), "");
    assert_eq!(sandbox.log("related store sea1 farm1 --method vector"), "");
    let (scores, log) = sandbox.both("related store", "sea1\tsea2\nsea1\tfarm1\nsea2\tfarm2\n");
    assert_eq!(scores.lines().nth(1), Some("sea1\tfarm1\t0.000000"));
    assert_eq!(log.matches("no shared context").count(), 1, "{log}");
    assert!(log.contains("\"farm1\"") && log.contains("--method vector") && !log.contains("--segments"), "{log}");
    sandbox.build("text --segments counts,contexts");
    assert!(sandbox.log("related store sea1 farm1").contains("--segments counts,contexts,vectors"));
}

#[test]
fn a_version_with_only_vectors_uses_them_and_its_own_tokenization() {
    let sandbox = topics();
    let snapshot = sandbox.build("text --segments vectors --normalize nfkc");
    assert_eq!(snapshot.descriptor().format, 2);
    let score = |arguments: &str| sandbox.json(&format!("related store {arguments}"))["score"].as_f64().unwrap();
    assert!(score("sea1 sea2") > score("sea1 farm1") + 0.5);
    assert_eq!([score("ｓｅａ1 sea2"), score("ｓｅａ1 sea2 --raw")], [score("sea1 sea2 --method vector"), 0.0]);
    assert_eq!(sandbox.rows("SELECT relatedness('ships', 'Shipping'), stem('Ships')"), json!([[1.0, "ship"]]));
}

#[test]
fn the_export_has_each_vector_under_its_spelling() {
    let sandbox = topics();
    let exported = sandbox.ok("export store - --to word2vec");
    let mut lines = exported.lines().map(gram);
    assert_eq!(lines.next().unwrap(), ["41", "8"]);
    let numbers = |line: &[String]| line.iter().map(|value| value.parse().unwrap()).collect::<Vec<f64>>();
    let vectors: BTreeMap<_, _> = lines.map(|line| (line[0].clone(), numbers(&line[1..]))).collect();
    assert_eq!(vectors.len(), 41);
    let score = sandbox.json("related store ship sea1 --method vector")["score"].as_f64().unwrap();
    assert_close(cosine(&vectors["Ships"], &vectors["sea1"]), score, 1e-4, "the cosine");
    assert_eq!(sandbox.json("export store vectors.txt.gz --to word2vec")["vectors"], 41);
}
