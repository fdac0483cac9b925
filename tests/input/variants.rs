//! Common variations in how a file is written give the same segment as a clean file.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, LargeStringArray, StringArray};
use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::support::assertions::assert_same;
use crate::support::files::{compressors, gzip, parquet, zip};
use crate::support::naive::count_text;
use crate::support::*;

#[test]
fn saving_and_compressing_change_nothing() {
    for clean in [SMALL_ARPA, SMALL_COUNTS, SMALL_TEXT] {
        let marked = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
        let (first, second) = clean.as_bytes().split_at(clean.len() / 2);
        let texts = [
            marked.clone(),
            clean.trim_end().to_owned(),
            clean.replace('\n', "\r"),
            format!("\n{}", clean.replace('\n', " \n\n")),
        ];
        let utf16 = [u16::to_le_bytes, u16::to_be_bytes]
            .map(|bytes| marked.encode_utf16().flat_map(bytes).collect::<Vec<u8>>());
        let members = compressors().map(|compress| [compress(first), compress(second)].concat());
        let wrapped = [
            gzip(gzip(&utf16[0])),
            zip(&[("README", b"notes"), ("data.gz", &gzip(clean)), ("__MACOSX/._data", b"\0\0")]),
        ];
        assert_same(clean, texts.map(String::into_bytes).into_iter().chain(utf16).chain(members).chain(wrapped), "");
        assert_same(clean, [clean.chars().map(|c| c as u8).collect::<Vec<u8>>()], "--encoding windows-1252");

        let sandbox = Sandbox::new();
        let expected = sandbox.write("clean", clean).segments("clean");
        sandbox.piped("build store -", gzip(clean));
        assert_eq!(checksums(&gramstore_reader::Store::open(sandbox.path("store")).unwrap().snapshot()), expected);
    }
}

/// Returns [`SMALL_ARPA`] with different surrounding text, spacing, spellings and row order.
fn arpa_variant(rng: &mut SmallRng) -> String {
    let preambles =
        ["", "Made by a tool.\nBeginning of data mark: \\data\\\n\\data\\\nis the mark\n\\1-grams:\n\\end\\\n"];
    let gaps = [" ", "\t", "  \t "];
    let mut text = preambles.choose(rng).unwrap().to_string();
    let has_commas = rng.random();
    for block in SMALL_ARPA.replace("<s>", ["<s>", "<S>"].choose(rng).unwrap()).split("\n\n") {
        let mut lines: Vec<&str> = block.lines().collect();
        lines[1..].shuffle(rng);
        for line in lines {
            let line = if has_commas { line.replace('.', ",") } else { line.replace("-0.5", "-5e-1") };
            let fields: Vec<&str> = line.split([' ', '\t']).collect();
            text += ["", " "].choose(rng).unwrap();
            text += &fields.join(gaps.choose(rng).unwrap()).replace('=', " =   ");
            text += ["\n", " \n", "\n\n"].choose(rng).unwrap();
        }
    }
    text + ["", "Notes after the end, with -1 in them.\n"].choose(rng).unwrap()
}

#[test]
fn arpa_dialects_give_the_same_segment() {
    assert_same(SMALL_ARPA, (0..12).map(|seed| arpa_variant(&mut rng(seed))), "");
    let empty_top = SMALL_ARPA.replace("2=3\n", "2=3\nngram 3=0\n").replace("\\end", "\\3-grams:\n\\end");
    let others = [
        empty_top,
        format!("notes\n{}", SMALL_ARPA.replace("ngram 1", "# counts\nngram 1")),
        SMALL_ARPA.replace("<s> café\n", "<s> café\t-0.7\n"),
        SMALL_ARPA.replace("-1\t</s>\n", "-1\t</s>\n-1.0\t</s>\t0\n"),
    ];
    assert_same(SMALL_ARPA, others, "");
}

#[test]
fn an_arpa_model_may_be_split() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("whole", SMALL_ARPA).segments("whole");
    let lines: Vec<&str> = SMALL_ARPA.split_inclusive('\n').collect();
    for (number, lines) in [&lines[..2]].into_iter().chain(lines[2..].chunks(1)).enumerate() {
        sandbox.write(&format!("pieces/{number}"), lines.concat());
    }
    assert_eq!(sandbox.segments("pieces"), expected);
    sandbox.fails("build store pieces/4", &["part of an ARPA model"]);

    let (unigrams, bigrams) = SMALL_ARPA.split_once("\\2-grams:").unwrap();
    sandbox
        .write("shards/b", format!("{}\\end\\\n", unigrams.replace("ngram 2=3", "")))
        .write("shards/a", format!("\\data\\\nngram 2=3\n\\2-grams:{bigrams}"));
    assert!(!sandbox.log("build store shards").contains("warning"));
    assert_eq!(sandbox.segments("shards/*"), expected);
}

#[test]
fn wrong_headers_and_positive_weights_give_one_warning() {
    let odd = SMALL_ARPA.replace("1=5", "1=99999999999999999").replace("-0.375", "0.375").replace("-0.625", "1");
    let log = Sandbox::new().write("model", odd).log("build store model");
    assert_eq!(log.matches("warning").count(), 1);
    assert!(log.contains("1-grams but there are 5") && log.contains("2 log probabilities are positive"), "{log}");
}

#[test]
fn counts_may_come_in_any_table() {
    seeded(2, |rng| {
        let mut counts = count_text(&sentences(rng, 20, 30), 3);
        counts.extend(
            ["\"", "\" a,b", "NA #", "1984 2", "a;b \"c\""].map(|text| (gram(text), rng.random_range(2..1000))),
        );
        let mut rows: Vec<(String, u64)> = counts.iter().map(|(gram, &count)| (gram.join(" "), count)).collect();
        rows.shuffle(rng);
        let table = |header: &str, row: &dyn Fn(&str, u64) -> String| {
            rows.iter().fold(header.to_owned(), |text, (gram, count)| text + &row(gram, *count) + "\n").into_bytes()
        };
        let quoted = |gram: &str| format!("\"{}\"", gram.replace('"', "\"\""));
        let as_in_books = |gram: &str| gram.replace("<s>", "_START_").replace("</s>", "_END_");
        let columns: Vec<(&str, ArrayRef)> = vec![
            ("Count", Arc::new(Int32Array::from_iter_values(rows.iter().map(|&(_, count)| count as i32)))),
            ("ngram", Arc::new(LargeStringArray::from_iter_values(rows.iter().map(|(gram, _)| gram)))),
        ];
        let variants = [
            table("", &|gram, count| format!("{gram} {count}")),
            table("", &|gram, count| format!("{gram}\t{}.0\n{gram}\t1\nnever seen\t0", count - 1)),
            table(&format!("{}\n", rows.len()), &|gram, count| format!("{gram}\t{count}")),
            table("\u{FEFF}gram,count\r\n", &|gram, count| format!("{},{count}\r", quoted(gram))),
            table("\"id\";\"Frequency\";\"Phrase\"\n", &|gram, count| format!("7;\"{count}\";{}", quoted(gram))),
            table("sep=,\nCounts of 2024\n\nngram,n\n", &|gram, count| format!("{},{count}", quoted(gram))),
            table("w0|w1|w2|freq\n", &|gram, count| {
                let words: Vec<_> = gram.split(' ').map(quoted).collect();
                format!("{}{}{count}", words.join("|"), "|".repeat(4 - words.len()))
            }),
            table("n\tgram\tcount\n", &|gram, count| format!("1\t{gram}\t{count}")),
            table("", &|gram, count| format!("{0}\t1900\t{count}\t9\t1\n{0}\t1901\t0\t1\t1", as_in_books(gram))),
            table("", &|gram, count| {
                format!(
                    "{0}\t1900\t{1}\t1\n{0}\t2000\t1\t1\n{0}_NOUN\t1900\t5\t1\n_DET_ {0}\t1900\t5\t1",
                    as_in_books(gram),
                    count - 1
                )
            }),
            table("", &|gram, count| format!("{}\t1900,{},1\t2000,1,1", as_in_books(gram), count - 1)),
            parquet(columns),
        ];
        assert_same(&count_lines(&counts), variants, "");
    });
}

#[test]
fn rows_of_counts_may_look_like_a_header_or_a_float() {
    assert_same(
        "a\t1\nword , count , and\t100000\nb\t15000000\n",
        ["word , count , and\t1e+05\nb 1.5E+07\na\t1.00\n"],
        "",
    );
}

#[test]
fn books_are_summed_over_the_chosen_years() {
    let sandbox = Sandbox::new();
    sandbox.write("books", "a\t1899,1,1\t1900,2,1\t1950,4,1\t1951,8,1\na_NOUN\t1900,2,1\nsnake_case\t1900,3,1\n");
    let counts = |flags: &str| {
        sandbox.build(&format!("books {flags}")).counts().unwrap().count_batch(&["a", "a_NOUN", "snake_case"])
    };
    assert_eq!(
        ["", "--years 1900-1950", "--years 1950-", "--keep-tags"].map(counts),
        [[15, 0, 3], [6, 0, 3], [12, 0, 0], [15, 2, 3]]
    );
}

#[test]
fn text_may_have_markers_or_be_prose_or_parquet() {
    let marked: String = SMALL_TEXT.lines().map(|line| format!("<S> {line} </s> ")).collect();
    let column: ArrayRef = Arc::new(StringArray::from(vec![
        SMALL_TEXT.split_once("\nn").map(|(first, _)| first),
        None,
        Some("nobody came"),
    ]));
    let ids: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
    assert_same(SMALL_TEXT, [marked.into_bytes(), parquet(vec![("id", ids), ("text", column)])], "");
    assert_same(SMALL_TEXT, ["the café is open.\nthe door is \"open\" too\nnobody\u{a0}came\n"], "--tokenize");
}

#[test]
fn a_web1t_folder_counts_each_shard_once() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", "a\t5\n<s>\t2\na a\t3\n<s> a\t2\n").segments("clean");
    sandbox
        .write("web/1gms/vocab.gz", gzip("<S>\t2\na\t5\n"))
        .write("web/1gms/vocab_cs.gz", gzip("a\t5\n<S>\t2\n"))
        .write("web/1gms/total", "7\n");
    sandbox.write("web/2gms/2gm-0000.gz", gzip("<S> a\t2\n")).write("web/2gms/2gm-0001", "a a\t3\n");
    sandbox.write("web/2gms/2gm.idx", "2gm-0000.gz\t<S> a\n2gm-0001.gz\ta a\n").write("web/index.html", "<p>about</p>");
    for inputs in ["web", "web/*gms/*", "web web/1gms"] {
        assert_eq!(sandbox.segments(inputs), expected, "{inputs}");
    }
    let members =
        ["1gms/vocab.gz", "1gms/vocab_cs.gz", "1gms/total", "2gms/2gm-0000.gz", "2gms/2gm-0001", "2gms/2gm.idx"];
    let contents = members.map(|name| std::fs::read(sandbox.path("web").join(name)).unwrap());
    let flat = members.map(|name| name.rsplit('/').next().unwrap());
    for names in [members, flat] {
        let archive = zip(&names.into_iter().zip(contents.iter().map(Vec::as_slice)).collect::<Vec<_>>());
        assert_eq!(sandbox.write("web.zip", archive).segments("web.zip"), expected);
    }
    let log = sandbox.log("build store web");
    assert!(log.contains("skipped web/1gms/vocab_cs.gz") && log.contains("web/2gms/2gm-0001: counts"), "{log}");
    std::fs::remove_file(sandbox.path("web/2gms/2gm-0001")).unwrap();
    sandbox.fails("build store web", &["2gm.idx", "2gm-0001.gz", "missing"]);
}

#[test]
fn a_model_and_counts_may_be_given_together() {
    let sandbox = Sandbox::new();
    sandbox
        .write("data/model", SMALL_ARPA)
        .write("data/counts", SMALL_COUNTS)
        .write("data/README.md", "notes")
        .write("data/empty", "");
    assert_eq!(sandbox.segments("data"), [sandbox.segments("data/model"), sandbox.segments("data/counts")].concat());
}

#[test]
fn bad_lines_are_skipped_and_recorded_with_their_location_and_cause() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", SMALL_COUNTS).segments("clean");
    sandbox.write("dirty", [SMALL_COUNTS.as_bytes(), b"lost word\tmany\ncaf\xE9\t3\n"].concat());
    sandbox.fails("build store dirty --max-bad-lines 1", &["dirty, line 10"]);
    assert_eq!(sandbox.segments("dirty --max-bad-lines 2"), expected);
    let rejected = std::fs::read(sandbox.path("store/rejected/2.tsv")).unwrap();
    let expected = b"dirty, line 9\texpected a whole number as the count, found \"many\"\tlost word\tmany\ndirty, line 10\tnot valid UTF-8 (byte 0xE9)\tcaf\xE9\t3\n";
    assert_eq!(rejected, expected);
    let runs = gramstore_manifest::History::from_manifest(&sandbox.path("store")).unwrap().runs;
    assert_eq!(runs.iter().map(|run| run.bad_lines).collect::<Vec<_>>(), [0, 0, 2]);
    assert!(matches!(&runs[1].outcome, gramstore_manifest::Outcome::Failed(cause) if cause.contains("line 10")));
}
