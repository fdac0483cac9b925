//! Compares cluster builds, run on embedded DataFusion, with local builds. Also tests the reuse of shards that `stage`
//! has parsed.

use rand::Rng;
use serde_json::json;

use crate::support::naive::count_text;
use crate::support::*;

fn assert_same_bytes(sandbox: &Sandbox, arguments: &str) {
    let on_cluster = sandbox.segments(&format!("{arguments} --cluster embedded"));
    let local = sandbox.segments(arguments);
    assert_eq!(on_cluster, local, "{arguments}");
}

#[test]
fn text_and_counts_with_gaps_and_repeats_give_the_local_bytes() {
    seeded(3, |rng| {
        let sandbox = Sandbox::new();
        let english = |text: String| {
            text.replace("w3 ", "the ").replace("w5 ", "Rivers ").replace("w8 ", "river ").replace("w10 ", ", ")
        };
        let text: Vec<String> = sentences(rng, 400, 60).into_iter().map(english).collect();
        sandbox.write("text", text.join("\n")).write("stop", "the w1");
        for shard in 0..3 {
            let mut counts = count_text(&text[shard * 100..][..200], 4);
            counts.retain(|_, _| rng.random_ratio(4, 5));
            for count in counts.values_mut() {
                *count <<= rng.random_range(0..40);
            }
            sandbox.write(&format!("counts/{shard}"), count_lines(&counts));
        }
        assert_same_bytes(&sandbox, "text --order 4 --prune 0,0,1 --lm-layout trie --stop-words stop");
        assert_same_bytes(&sandbox, "counts --counts-remap 2 --memory 1M");
        assert_same_bytes(&sandbox, "counts text --order 3 --stemmer none");
    });
}

#[test]
fn models_and_odd_shapes_give_the_local_bytes() {
    let sandbox = Sandbox::new();
    sandbox
        .write("model", SMALL_ARPA)
        .write("twin", SMALL_ARPA.replace("-1\t</s>", "-1.0\t</s>"))
        .write("text", SMALL_TEXT);
    sandbox.write("gaps", "a\t1\nb c d\t18446744073709551615\n").write("stops", "the\t2\nthe of the\t1\n");
    sandbox.write("long", format!("{}\t1\n", ["a", "b"].repeat(10).join(" ")));
    for arguments in
        ["model twin --lm-layout trie", "gaps", "stops", "long", "text --order 1", "text --order 32 --segments lm"]
    {
        assert_same_bytes(&sandbox, arguments);
    }
    sandbox.build("text --cluster embedded --cluster-dir 'a_[shared]%20folder'");
    assert!(sandbox.files("a [shared]%20folder").is_empty());
}

#[test]
fn data_errors_are_reported_as_in_a_local_build() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "x y\t18446744073709551615\n").write("b", "x y\t1\n");
    sandbox.write("stems", "x\t1\nx y z\t18446744073709551615\nX y z\t1\n");
    sandbox.write("ends", "fox\t1\nred fox runs\t18446744073709551615\nred cat runs\t1\n");
    sandbox.write("model", SMALL_ARPA).write("other", SMALL_ARPA.replace("-0.75", "-0.7"));
    for (inputs, cause) in [
        ("a b", "\"x y\" overflow"),
        ("stems", "lower-cased stems"),
        ("ends", "\"red\" and \"run\" at their ends overflow"),
        ("model other", "\"café\" is repeated"),
    ] {
        sandbox.fails(&format!("build store {inputs} --cluster embedded"), &[cause]);
    }
}

#[test]
fn an_unreachable_scheduler_is_an_error() {
    let sandbox = Sandbox::new();
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let cause = if cfg!(feature = "cluster") { "cannot reach the scheduler" } else { "--features cluster" };
    sandbox.write("text", SMALL_TEXT).fails(&format!("build store text --cluster df://127.0.0.1:{port}"), &[cause]);
    assert_eq!(sandbox.run("build store text --cluster localhost:1", "").status.code(), Some(2));
}

#[test]
fn shards_that_many_processes_staged_are_not_parsed_again() {
    let sandbox = Sandbox::new();
    for shard in 0..6 {
        // Two pairs have the same content.
        sandbox.write(&format!("data/{shard}"), sentences(&mut rng(shard % 4), 200, 50).join("\n"));
    }
    let tasks: Vec<_> =
        (0..5).map(|shard| sandbox.command(&format!("stage parsed data/{shard}")).spawn().unwrap()).collect();
    for task in tasks {
        let ended = task.wait_with_output().unwrap();
        assert!(ended.status.success());
    }
    assert_eq!(sandbox.files("parsed").len(), 4);

    let expected = sandbox.segments("data");
    assert_eq!(sandbox.segments("data --staged parsed --cluster embedded"), expected);
    assert!(sandbox.log("build store data --staged parsed --tokenize").contains("6 shard(s) are not in parsed"));
    sandbox
        .write("job.toml", "store = 'other'\ninputs = 'data'\nstaged = 'parsed'\ncluster = 'embedded'")
        .ok("run job.toml");
    std::fs::remove_dir_all(sandbox.path("parsed")).unwrap();
    assert_eq!(sandbox.sql("other", "SELECT count(*) AS k FROM staged_sentences"), [json!({"k": 1200})]);
    assert_eq!(sandbox.rows("SELECT parsed_shards FROM runs ORDER BY run"), json!([[6], [0], [6]]));
    assert_eq!(sandbox.json("run job.toml")["published"], false);
}
