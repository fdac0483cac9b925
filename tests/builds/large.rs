//! Compares builds that span many tasks, chunks and sorted runs with the reference counts, and checks the disk-space
//! warning before a long build.

use rand::Rng;

use crate::support::naive::count_text;
use crate::support::*;

/// Sets of build flags that must all give the same segment bytes.
const FLAG_SETS: [&str; 3] =
    ["--threads 1", "--threads 5 --memory 1M", "--threads 3 --memory 2M --cluster embedded --cluster-tasks 5"];

fn assert_correct_with_each_flag_set(sandbox: &Sandbox, arguments: &str, counts: &CountMap) {
    let expected = sandbox.segments(arguments);
    let asked: String = counts.keys().map(|gram| gram.join(" ") + "\n").collect();
    assert!(sandbox.piped("count store", asked) == count_lines(counts), "{arguments}");
    assert_eq!(sandbox.rows("SELECT count(*) FROM counts"), serde_json::json!([[counts.len()]]));
    for way in FLAG_SETS {
        assert_eq!(sandbox.segments(&format!("{arguments} {way}")), expected, "{way}");
    }
}

#[test]
fn a_long_text_gives_the_naive_counts_and_the_same_bytes_with_each_flag_set() {
    let sandbox = Sandbox::new();
    let text = sentences(&mut rng(1), 20_000, 3000);
    let counts = count_text(&text, 4);
    assert!(counts.len() > 150_000);
    sandbox.write("text", text.join("\n"));
    assert_correct_with_each_flag_set(&sandbox, "text --order 4 --lm-layout line --lm-bits 12", &counts);
}

#[test]
fn shards_with_repeated_n_grams_and_missing_prefixes_give_the_naive_counts() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(2);
    let mut sums = CountMap::new();
    for shard in 0..7 {
        let mut counts = count_text(&sentences(rng, 3000, 3000), 4);
        counts.retain(|_, _| !rng.random_ratio(1, 20_000));
        sandbox.write(&format!("counts/{shard}"), count_lines(&counts));
        for (gram, count) in counts {
            *sums.entry(gram).or_default() += count;
        }
    }
    assert_correct_with_each_flag_set(&sandbox, "counts --counts-remap 1 --lm-layout line", &sums);
}

#[test]
fn too_little_disk_space_is_reported_before_parsing() {
    let sandbox = Sandbox::new();
    let rows: String = (0..200_000).map(|row| format!("a w{row}\t1\n")).collect();
    sandbox.write("counts", rows);
    assert!(!sandbox.log("build store counts").contains("may need"));

    // The holes of the sparse file take no disk space, and end the build with a line that is too long.
    std::fs::File::options().write(true).open(sandbox.path("counts")).unwrap().set_len(15 << 40).unwrap();
    sandbox.fails("build store counts", &["may need about", "GB on the disk of store", "--temp-dir", "line 200,001"]);
}

/// With 1 MB of memory, `dash` packs the tables of this test's histories one at a time in scratch arrays.
#[test]
fn histories_with_very_many_successors_give_the_same_model_in_any_memory() {
    let sandbox = Sandbox::new();
    let text: String = (0..20_000).map(|line| format!("of the w{line}\nw{} w{}\n", line % 3, line / 2)).collect();
    sandbox.write("text", text);
    for flags in ["--lm-offsets quantized", "--lm-offsets plain --lm-bits 8"] {
        let arguments = format!("text --format text --order 3 --segments lm {flags}");
        assert_eq!(sandbox.segments(&format!("{arguments} --threads 3 --memory 1M")), sandbox.segments(&arguments));
    }
}
