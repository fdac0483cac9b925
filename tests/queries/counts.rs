//! Compares every count layout with a plain map of counts.

use gramstore_reader::Counts;
use rand::Rng;
use rand::rngs::SmallRng;

use crate::support::naive::count_text;
use crate::support::*;

const TRIES: [&str; 5] =
    ["", "--counts-remap 1", "--counts-remap 2", "--counts-layout ef", "--counts-layout ef --counts-remap 2"];
const HASHES: [&str; 2] = ["--counts-layout hash", "--counts-layout hash --fingerprint-bytes 4"];

/// Returns random counts of up to 64 bits, with the fraction `missing` of the n-grams left out.
fn random_counts(rng: &mut SmallRng, order: usize, missing: f64) -> CountMap {
    let mut counts = count_text(&sentences(rng, 800, 600), order);
    counts.retain(|_, _| !rng.random_bool(missing));
    for count in counts.values_mut().step_by(17) {
        *count = (rng.random::<u64>() >> rng.random_range(0..64)).max(1);
    }
    counts
}

fn check_lookups(counts: &Counts, expected: &CountMap, rng: &mut SmallRng) {
    let others = count_text(&sentences(rng, 200, 700), counts.order() + 1);
    let grams: Vec<&Gram> = expected.keys().chain(others.keys()).collect();
    let queries: Vec<String> = grams.iter().map(|gram| gram.join(" ")).chain([String::new()]).collect();
    let wanted: Vec<u64> = grams.iter().map(|&gram| expected.get(gram).copied().unwrap_or(0)).chain([0]).collect();
    assert!(counts.count_batch(&queries) == wanted);
    assert!(queries.iter().map(|query| counts.count(query)).eq(wanted));
    assert_eq!(counts.ngram_counts().iter().sum::<u64>(), expected.len() as u64);
}

fn matches_pattern(gram: &Gram, pattern: &[&str]) -> bool {
    gram.len() == pattern.len() && gram.iter().zip(pattern).all(|(word, &wanted)| wanted == "*" || word == wanted)
}

/// Returns the n-grams that match `pattern` and have a count of at least `least`, most frequent first.
fn ranked<'a>(counts: &'a CountMap, pattern: &[&str], least: u64) -> std::vec::IntoIter<(&'a Gram, u64)> {
    let all = counts.iter().map(|(gram, &count)| (gram, count));
    let mut found: Vec<_> = all.filter(|&(gram, count)| matches_pattern(gram, pattern) && count >= least).collect();
    found.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    found.into_iter()
}

fn check_searches(counts: &Counts, expected: &CountMap, rng: &mut SmallRng) {
    for gram in expected.keys().step_by(expected.len() / 25) {
        let pattern: Vec<&str> = gram.iter().map(|word| if rng.random() { word } else { "*" }).collect();
        let k = if rng.random() { usize::MAX } else { rng.random_range(0..9) };
        let least = rng.random_range(1..3);
        let wanted: Vec<_> =
            ranked(expected, &pattern, least).take(k).map(|(gram, count)| (gram.join(" "), count)).collect();
        assert_eq!(counts.matches(pattern.join(" "), k, least).unwrap(), wanted, "{pattern:?}");

        let context: Vec<&str> = gram[..gram.len() - 1].iter().map(String::as_str).collect();
        let wanted: Vec<_> = ranked(expected, &[&context[..], &["*"]].concat(), 1)
            .take(5)
            .map(|(gram, count)| (&*gram[context.len()], count))
            .collect();
        assert_eq!(counts.next_words(context.join(" "), 5).unwrap(), wanted, "{context:?}");
    }
}

#[test]
fn every_layout_answers_as_a_map_does() {
    let shapes = [(1, 0.0), (3, 0.1), (5, 0.0), (6, 0.4)];
    seeded_cases(shapes, |rng, (order, missing)| {
        let sandbox = Sandbox::new();
        let expected = random_counts(rng, order, missing);
        sandbox.write("counts", count_lines(&expected));
        for layout in TRIES.into_iter().chain(HASHES) {
            println!("{layout}");
            let snapshot = sandbox.build(&format!("counts --segments counts {layout}"));
            check_lookups(snapshot.counts().unwrap(), &expected, rng);
            if TRIES.contains(&layout) {
                check_searches(snapshot.counts().unwrap(), &expected, rng);
            }
        }
    });
}

#[test]
fn the_hash_layout_says_which_layout_can_be_listed() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", SMALL_COUNTS).build("counts --counts-layout hash");
    for command in ["next store café", "match store *", "export store out --to web1t", "export store out --to parquet"]
    {
        sandbox.fails(command, &["--counts-layout pef or ef"]);
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn building_from_an_export_gives_the_same_segment() {
    let sandbox = Sandbox::new();
    sandbox
        .write("counts", count_lines(&random_counts(&mut rng(1), 5, 0.2)))
        .write("text", sentences(&mut rng(2), 300, 200).join("\n"));
    for (number, input) in ["counts", "text", "text --prune 1", "counts --order 2"].into_iter().enumerate() {
        let flags = "--segments counts --counts-remap 2";
        let original = sandbox.segments(&format!("{input} {flags}"));
        for format in ["web1t", "parquet"] {
            sandbox.ok(&format!("export store {format}-{number} --to {format}"));
            assert_eq!(sandbox.segments(&format!("{format}-{number} {flags}")), original, "{input} as {format}");
        }
    }
}

#[test]
fn a_web1t_export_has_the_original_layout() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", "b\t9\na\t2\n<s>\t3\nb a\t1\n<s> b\t2\na b\t4\n").build("counts");
    sandbox.ok("export store out --to web1t");
    let read_plain = |name: &str| std::fs::read_to_string(sandbox.path(name)).unwrap();
    let read_gzip = |name: &str| {
        let file = std::fs::File::open(sandbox.path(name)).unwrap();
        std::io::read_to_string(flate2::read::MultiGzDecoder::new(file)).unwrap()
    };
    assert_eq!(read_gzip("out/data/1gms/vocab.gz"), "<S>\t3\na\t2\nb\t9\n");
    assert_eq!(read_gzip("out/data/1gms/vocab_cs.gz"), "b\t9\n<S>\t3\na\t2\n");
    assert_eq!(read_plain("out/data/1gms/total"), "14\n");
    assert_eq!(read_gzip("out/data/2gms/2gm-0000.gz"), "<S> b\t2\na b\t4\nb a\t1\n");
    assert_eq!(read_plain("out/data/2gms/2gm.idx"), "2gm-0000.gz\t<S> b\n");
    sandbox.fails("export store out --to web1t", &["not an empty folder"]);
}

#[test]
fn text_and_counts_add_up_and_are_pruned() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(3), 400, 300);
    let mut expected = count_text(&text, 3);
    expected.insert(gram("only listed"), 5);
    sandbox
        .write("text", text[..250].join("\n"))
        .write("counts", count_lines(&count_text(&text[250..], 3)) + "only listed\t5\n");
    check_lookups(sandbox.build("text counts --order 3").counts().unwrap(), &expected, &mut rng(4));
    expected.retain(|gram, count| *count > [3, 0, 1][gram.len() - 1]);
    check_lookups(sandbox.build("text counts --order 3 --prune 3,0,1").counts().unwrap(), &expected, &mut rng(4));
}

#[test]
fn a_star_can_be_escaped() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", "* a\t1\n\\* a\t2\nb a\t3\n").build("counts");
    assert_eq!(sandbox.ok("match store '*_a' -k 2"), "b a\t3\n\\* a\t2\n");
    assert_eq!(sandbox.ok("match store '\\*_*'"), "* a\t1\n");
    assert_eq!(sandbox.ok("match store '\\\\*_a' --json"), "{\"gram\":\"\\\\* a\",\"count\":2}\n");
}

#[test]
fn memory_threads_and_shards_do_not_change_a_byte() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(5), 12_000, 40_000);
    sandbox
        .write("text", text.join("\n"))
        .write("parts/b", text[..5000].join("\n"))
        .write("parts/a", text[5000..].join("\n"));
    for flags in [
        "--lm-bits 10",
        "--lm-layout line --lm-bits 9",
        "--lm-layout trie --counts-remap 2 --prune 0,0,1",
        "--lm-layout hash --counts-layout hash",
    ] {
        let expected = sandbox.segments(&format!("text --threads 1 {flags}"));
        assert_eq!(sandbox.segments(&format!("parts --threads 3 --memory 1M {flags}")), expected, "{flags}");
    }
}

#[test]
fn a_vocabulary_over_the_memory_budget_is_built_with_a_warning_that_suggests_enough_memory() {
    let sandbox = Sandbox::new();
    let words: Vec<_> = (0..60_000).map(|number| format!("word{number}")).collect();
    sandbox.write("text", words.chunks(10).map(|line| line.join(" ") + "\n").collect::<String>());
    let build = |memory: &str| {
        let log = sandbox.log(&format!("build store text --segments counts,contexts --order 3 --memory {memory}"));
        (log, sandbox.json("info store")["segments"].clone())
    };
    let (log, cramped) = build("1M");
    assert!(log.contains("warning: 60,002 distinct words do not fit"), "{log}");
    let enough = log.split_once("pass --memory ").unwrap().1.split_whitespace().next().unwrap();
    let (log, roomy) = build(enough);
    assert!(!log.contains("warning"), "{log}");
    assert_eq!(cramped, roomy);
}
