//! The tables, functions and output of `sql`. The tables are compared with the reference counts and with the other
//! commands.

use std::collections::BTreeSet;

use gramstore_reader::{Method, Store};
use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use crate::support::assertions::sql_fails;
use crate::support::*;

fn text() -> Vec<String> {
    sentences(&mut rng(1), 300, 40)
}

fn with_text(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("text", text().join("\n")).build(&format!("text --order 4 {flags}"));
    sandbox
}

type Filter = (String, Box<dyn Fn(&Gram) -> bool>);

/// Returns a random SQL condition, and the equivalent Rust predicate.
fn filter(rng: &mut SmallRng, grams: &[Gram]) -> Filter {
    let gram = grams.choose(rng).unwrap().clone();
    let other = grams.choose(rng).unwrap().clone();
    let n = rng.random_range(0..6);
    let at = rng.random_range(0..gram.len());
    let text = gram.join(" ");
    let words: Vec<String> = (0..rng.random_range(1..12)).map(|_| word(rng, 60)).collect();
    match rng.random_range(0..11) {
        0 => (format!("n = {n}"), Box::new(move |found| found.len() == n)),
        1 => (format!("{n} < n"), Box::new(move |found| n < found.len())),
        2 => (format!("n NOT IN ({n}, 1, 300, -1)"), Box::new(move |found| ![n, 1].contains(&found.len()))),
        3 => (format!("n BETWEEN 2 AND {n}"), Box::new(move |found| (2..=n).contains(&found.len()))),
        4 => (
            format!("gram IN ('{text}', '{}', '{text} ', '<S>')", other.join(" ")),
            Box::new(move |found| [&gram, &other].contains(&found)),
        ),
        5 | 6 => (format!("w{} = '{}'", at + 1, gram[at]), Box::new(move |found| found.get(at) == Some(&gram[at]))),
        7 | 8 => {
            let list = format!("w{} IN ('{}')", at + 1, words.join("', '"));
            (list, Box::new(move |found| found.get(at).is_some_and(|word| words.contains(word))))
        }
        9 => (format!("(w1 = '{}' OR n = 1)", gram[0]), Box::new(move |found| found[0] == gram[0] || found.len() == 1)),
        _ => {
            let prefix: String = text.chars().take(rng.random_range(1..=text.len())).collect();
            (format!("gram LIKE '{prefix}%'"), Box::new(move |found| found.join(" ").starts_with(&prefix)))
        }
    }
}

#[test]
fn filters_select_what_they_mean_in_every_layout() {
    let layouts =
        ["", "--lm-layout line", "--counts-remap 2 --lm-layout trie", "--counts-layout ef --lm-offsets elias-fano"];
    let counts = crate::support::naive::count_text(&text(), 4);
    let grams: Vec<Gram> = counts.keys().cloned().chain([gram("<unk>")]).collect();
    seeded_cases(layouts, |rng, flags| {
        let sandbox = with_text(flags);
        let mut script = String::new();
        let mut expected = BTreeSet::new();
        for case in 0..60 {
            let filters: Vec<_> = (0..case % 4).map(|_| filter(rng, &grams)).collect();
            let condition: String = filters.iter().map(|(sql, _)| format!(" AND {sql}")).collect();
            script += &format!("SELECT {case} AS c, gram, n, w1, w3, count FROM counts WHERE true{condition};");
            script += &format!("SELECT {case} AS c, gram FROM lm WHERE true{condition};");
            for gram in grams.iter().filter(|gram| filters.iter().all(|(_, holds)| holds(gram))) {
                expected.insert(json!({"c": case, "gram": gram.join(" ")}).to_string());
                let row = |count| json!({"c": case, "gram": gram.join(" "), "n": gram.len(), "w1": gram[0], "w3": gram.get(2), "count": count});
                expected.extend(counts.get(gram).map(|count| row(count).to_string()));
            }
        }
        let found: Vec<_> = sandbox.sql("store", &script).iter().map(Value::to_string).collect();
        let differing = BTreeSet::from_iter(found.clone()).symmetric_difference(&expected).next().cloned();
        assert_eq!((differing, found.len()), (None, expected.len()), "{flags}: {script}");
    });
}

#[test]
fn explain_shows_what_is_pushed_down() {
    let sandbox = with_text("");
    let plan = |query: &str| sandbox.sql("store", &format!("EXPLAIN {query}"))[1]["plan"].as_str().unwrap().to_owned();
    for (query, scan) in [
        (
            "SELECT count FROM counts WHERE n = 2 AND w1 = 'w1' LIMIT 3",
            "table=v1.counts, columns=[count], search=[n = 2, w1 = 'w1'], limit=3",
        ),
        ("SELECT logprob FROM lm WHERE gram IN ('a', 'it''s')", "columns=[logprob], search=[gram IN ('a', 'it''s')]"),
        ("SELECT context FROM contexts WHERE phrase = stem('Rivers')", "search=[phrase = 'river']"),
    ] {
        assert!(plan(query).contains(scan) && !plan(query).contains("Filter"), "{}", plan(query));
    }
    assert!(plan("SELECT n FROM counts WHERE starts_with(gram, 'a b c')").contains("w1 = 'a', w2 = 'b']"));
    assert_eq!(sandbox.rows("SELECT n FROM counts LIMIT 2 OFFSET 1"), json!([[1], [1]]));
    assert_eq!(sandbox.rows("SELECT n FROM counts LIMIT 0"), json!([]));
}

#[test]
fn entries_that_close_a_structure_do_not_show() {
    let sandbox = Sandbox::new();
    let arpa =
        "\\data\\\nngram 1=1\nngram 2=0\nngram 3=1\n\\1-grams:\n-1 a -0.5\n\\2-grams:\n\\3-grams:\n-2 a b c\n\\end\\\n";
    sandbox.write("model", arpa).write("counts", "x y z\t18446744073709551615\na\t2\n");
    for layout in ["dash", "trie"] {
        sandbox.build(&format!("model counts --segments lm,counts --counts-remap 1 --lm-layout {layout}"));
        let lm = json!([[1, "a", "a", null, null, -1.0, -0.5], [3, "a b c", "a", "b", "c", -2.0, 0.0]]);
        assert_eq!(sandbox.rows("SELECT * FROM lm ORDER BY n"), lm);
        assert_eq!(sandbox.rows("SELECT gram, count FROM counts ORDER BY n"), json!([["a", 2], ["x y z", u64::MAX]]));
        assert_eq!(
            sandbox.rows("SELECT * FROM vocabulary WHERE word IN ('a', 'b', 'x', '<unk>')"),
            json!([["a", 2, -1.0], ["x", 0, null]])
        );
        assert_eq!(sandbox.rows("SELECT count(*) FROM vocabulary"), json!([[4]]));
    }
    let staged = json!([["model", "a b c", null, -2.0], ["counts", "x y z", u64::MAX, null]]);
    assert_eq!(sandbox.rows("SELECT shard, gram, count, logprob FROM staged WHERE n = 3"), staged);
    assert_eq!(sandbox.rows("SELECT count(*) FROM staged WHERE shard = 'counts'"), json!([[2]]));
}

#[test]
fn contexts_are_those_that_relatedness_shares() {
    let sandbox = with_text("--stemmer none");
    let snapshot = Store::open(sandbox.path("store")).unwrap().snapshot();
    for (a, b) in [("w3", "w5"), ("w1 w1", "w1 é2")] {
        let mut shared = snapshot.contexts().unwrap().explain(a, b).unwrap().shared;
        shared.sort_by(|a, b| a.context.cmp(&b.context));
        let expected =
            Value::from_iter(shared.iter().map(|found| json!([found.context, found.counts[0], found.counts[1]])));
        assert!(shared.len() > 3);
        // Concatenating an empty string keeps the filter from being pushed down.
        for phrase in ["phrase", "concat(phrase, '') || ''"] {
            let side = |text: &str| format!("(SELECT * FROM contexts WHERE {phrase} = '{text}')");
            let query = format!(
                "SELECT context, a.count AS x, b.count AS y FROM {} a JOIN {} b USING (context) ORDER BY 1",
                side(a),
                side(b)
            );
            assert_eq!(sandbox.rows(&query), expected);
        }
    }
}

#[test]
fn functions_agree_with_the_commands_and_filter_a_corpus() {
    let sandbox = with_text("");
    let lines = sentences(&mut rng(2), 3000, 60);
    let records: String = (0..).zip(&lines).map(|(id, line)| format!("{id},{line}\n")).collect();
    sandbox.write("corpus.csv", format!("id,text\n{records}"));
    sandbox.sql("store", "COPY (SELECT * FROM 'corpus.csv') TO 'corpus.parquet'");
    let scores = json_lines(&sandbox.piped("score store --json", lines.join("\n")));
    let perplexity =
        |score: &Value| 10f64.powf(-score["logprob"].as_f64().unwrap() / score["tokens"].as_f64().unwrap());
    let rows =
        sandbox.sql("store", "SELECT logprob(text) AS l, perplexity(text) AS p FROM 'corpus.parquet' ORDER BY id");
    assert_eq!(rows.len(), lines.len());
    for (row, score) in rows.iter().zip(&scores) {
        assert_close(row["l"].as_f64().unwrap(), score["logprob"].as_f64().unwrap(), 1e-5, row);
        assert_close(row["p"].as_f64().unwrap() / perplexity(score), 1.0, 1e-5, row);
    }
    let copy = "COPY (SELECT * FROM 'corpus.parquet' WHERE perplexity(text) < 30) TO 'clean.parquet'; SELECT count(*) FROM 'clean.parquet'";
    let clean = scores.iter().filter(|score| perplexity(score) < 30.0).count();
    assert_eq!(sandbox.rows(copy), json!([[clean], [clean]]));
    assert!((100..2900).contains(&clean));

    let lines = "SELECT abs(logprob('w1' || chr(10) || chr(10) || 'w3') - logprob('w1') - logprob('w3')) < 1e-9 AS same, perplexity('') > 1";
    assert_eq!(sandbox.rows(lines), json!([[true, true]]));
    assert_eq!(sandbox.rows("SELECT count(*) FROM counts WHERE ngram_count(gram) <> count"), json!([[0]]));
    assert_eq!(
        sandbox.rows("SELECT ngram_count(NULL), logprob(NULL), relatedness('a', NULL), stem(NULL)"),
        json!([[null, null, null, null]])
    );
    let snapshot = Store::open(sandbox.path("store")).unwrap().snapshot();
    let found =
        sandbox.rows("SELECT relatedness('w3', 'w5'), relatedness('w3', 'w5', 'gtm'), relatedness('w3', 'w5', 'text')");
    for (index, method) in [Method::Trwp, Method::Gtm, Method::Text].into_iter().enumerate() {
        let expected = snapshot.contexts().unwrap().related(method, "w3", "w5").unwrap().score;
        assert_close(found[0][index].as_f64().unwrap(), expected, 1e-12, method);
    }
    sql_fails(&sandbox, "SELECT relatedness('a b c', 'd')", "use the method 'text'");
}

#[test]
fn versions_join_and_the_manifest_is_there() {
    let sandbox = Sandbox::new();
    sandbox.write("old", "a\t5\nb\t1\n").build("old");
    sandbox.write("new", "a\t3\nb\t4\n").build("new");
    let change = "SELECT gram, new.count - old.count FROM counts new JOIN v1.counts old USING (gram) ORDER BY gram";
    assert_eq!(sandbox.rows(change), json!([["a", -2], ["b", 3]]));
    assert_eq!(
        sandbox.sql("store", "SELECT a.count, b.count FROM counts a, v1.counts b WHERE a.gram = 'a' AND b.gram = 'a'"),
        [json!({"count": 3, "count_2": 5})]
    );
    assert_eq!(sandbox.sql("store --at 1", "SELECT ngram_count('a') AS a"), [json!({"a": 5})]);
    let listed = "SELECT v.version, is_current, kind, name, rows, created <= now() FROM versions v \
        JOIN segments ON segments.version = v.version JOIN shards ON shards.version = v.version ORDER BY 1";
    let expected = json!([[1, false, "counts", "old", 2, true], [2, true, "counts", "new", 2, true]]);
    assert_eq!(sandbox.rows(listed), expected);
    assert_eq!(
        sandbox.rows("CREATE VIEW big AS SELECT gram FROM counts WHERE count > 3; SELECT * FROM big"),
        json!([["b"]])
    );
    assert_eq!(sandbox.rows("SELECT name FROM v1.shards"), json!([["old"]]));
    assert!(sandbox.rows("SHOW TABLES").to_string().contains("staged_sentences"));
    for (query, cause) in [
        ("SELECT * FROM v9.counts", "no version 9"),
        ("SELECT * FROM lm", "no lm segment"),
        ("SELECT logprob('a')", "no lm segment"),
        ("SELECT * FROM nothing", "not found"),
        ("DROP TABLE counts", "counts"),
        ("DELETE FROM counts", "not supported"),
        ("COPY counts TO './store/versions/1.json'", "a file of the store"),
    ] {
        sql_fails(&sandbox, query, cause);
    }
    for folder in ["store/manifest", "store/staging"] {
        std::fs::remove_dir_all(sandbox.path(folder)).unwrap();
    }
    assert_eq!(sandbox.rows(listed), expected);
    sql_fails(&sandbox, "SELECT * FROM staged", "not in this store");
}

#[test]
fn no_statement_and_no_export_writes_into_the_store() {
    let sandbox = with_text("");
    std::os::unix::fs::symlink("store/versions", sandbox.path("link")).unwrap();
    let url = format!("file://{}", sandbox.path("store/CURREN%54").display());
    let copy = |target: &str| format!("COPY (SELECT 1 AS a) TO '{target}' STORED AS CSV");
    let table = "EXTERNAL TABLE t (a INT) STORED AS CSV LOCATION";
    for query in [
        format!("EXPLAIN ANALYZE {}", copy("store/CURRENT")),
        copy("absent/../store/CURRENT"),
        copy("link/7.json"),
        copy(&url),
        copy("store/writer.lock"),
        copy("store/rejected/1.tsv"),
        format!("CREATE {table} 'store/versions/'; INSERT INTO t VALUES (1)"),
        format!("CREATE {table} 'store/versions/'; PREPARE p AS INSERT INTO t VALUES (1); EXECUTE p"),
        format!("CREATE UNBOUNDED {table} 'store/CURRENT'; INSERT INTO t VALUES (1)"),
    ] {
        sql_fails(&sandbox, &query, "a file of the store");
    }
    for target in ["store/CURRENT", "link/1.json"] {
        sandbox.fails(&format!("export store {target} --to arpa"), &["a file of the store"]);
    }
    sandbox.sql("store", &format!("EXPLAIN {}; EXPLAIN ANALYZE {}", copy("store/CURRENT"), copy("store/mine.csv")));
    assert!(sandbox.path("store/mine.csv").exists());
    assert_eq!(sandbox.files("store/versions").len(), 1);
    sandbox.ok("verify store");
}

#[test]
fn only_the_disk_limits_spilling() {
    let sandbox = with_text("");
    for flags in ["store", "store --temp-dir ."] {
        let rows = sandbox.sql(flags, "SHOW datafusion.runtime.max_temp_directory_size");
        let gibibytes: u64 = rows[0]["value"].as_str().unwrap().trim_end_matches('G').parse().unwrap();
        assert!(gibibytes > 1 << 20, "{rows:?}");
    }
}

#[test]
fn every_released_layout_is_listed_or_says_why_not() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("format-1");
    assert_eq!(sandbox.rows("SELECT count(*), min(outcome) FROM runs"), json!([[6, "published"]]));
    for version in 1..=6 {
        for (kind, segment) in sandbox.json(&format!("info store --at {version}"))["segments"].as_object().unwrap() {
            let query = format!("SELECT count(*) FROM v{version}.{kind}");
            let ngrams: u64 = segment["ngrams"].as_array().unwrap().iter().filter_map(Value::as_u64).sum();
            match segment["options"][format!("{kind}-layout")].as_str() {
                Some("hash") => sql_fails(&sandbox, &query, "-layout"),
                Some(_) => assert_eq!(sandbox.rows(&query), json!([[ngrams]])),
                None => assert_eq!(sandbox.rows(&query)[0][0], segment["details"]["array_entries"]),
            }
        }
    }
}

#[test]
fn tokens_stay_text_in_each_output() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", "=SUM(A1)\t4\n-1\t3\n\"a,b\t2\n\x1b[2J\t1\n").build("counts --format counts");
    let out = |flags: &str, query: &str| sandbox.piped(&format!("sql store {flags}"), query);
    let query = "SELECT gram AS \"@gram\", 2 - CAST(count AS INT) AS less FROM counts ORDER BY count DESC";
    assert_eq!(out("--output csv", query), "@gram,less\n=SUM(A1),-2\n-1,-1\n\"\"\"a,b\",0\n\x1b[2J,1\n");
    assert_eq!(
        out("--output csv --spreadsheet-safe", query),
        "'@gram,less\n'=SUM(A1),-2\n'-1,-1\n\"\"\"a,b\",0\n\x1b[2J,1\n"
    );
    assert!(out("", query).contains("| \\u{1b}[2J | 1    |"));
    assert_eq!(
        out("--output csv", "SELECT [1, 2] AS list; SELECT gram FROM counts WHERE n = 9"),
        "list\n\"[1, 2]\"\ngram\n"
    );
    assert!(sandbox.ok("sql --help").contains("=SUM(A1)"));

    let mut endless = sandbox.command("sql store 'SELECT_*_FROM_range(9000000000)' --output csv").spawn().unwrap();
    drop(endless.stdout.take());
    let ended = endless.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), Vec::new()));
}
