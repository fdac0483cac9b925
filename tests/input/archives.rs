//! Archives, compression and metadata files next to the data do not change the segments.

use crate::support::assertions::assert_same;
use crate::support::documents::{DOCUMENTS, in_parquet};
use crate::support::files::{compressors, gzip, lz4, tar, zip};
use crate::support::*;

#[test]
fn any_nesting_gives_the_same_text() {
    let (first, second) = SMALL_TEXT.split_once('\n').unwrap();
    let members: [(&str, &[u8]); 7] = [
        ("./corpus/1.txt", b"an older one"),
        ("./corpus/2.txt.gz", &gzip(second)),
        ("./corpus/._1.txt", b"\0\0"),
        ("./corpus/.git/config", b"[core]"),
        ("./corpus/_temporary/0/part", b"unfinished"),
        ("./corpus/README.md", b"notes"),
        ("./corpus/1.txt", first.as_bytes()),
    ];
    let archive = tar(&members);
    let skippable = |kind: u8| [0x50 | kind, 0x2A, 0x4D, 0x18, 1, 0, 0, 0, b'x'].to_vec();
    let zstd = zstd::encode_all(SMALL_TEXT.as_bytes(), 1).unwrap();
    let (start, end) = SMALL_TEXT.as_bytes().split_at(9);
    let mut variants = vec![
        lz4(&archive),
        gzip(zip(&members[1..])),
        zip(&[("inner.tar.gz", &gzip(&archive))]),
        [tar(&members[1..2]), tar(&members[6..])].concat(),
        [skippable(3), lz4(start), skippable(0), lz4(end)].concat(),
        [gzip(start), vec![0; 3], gzip(end), vec![0; 100_000]].concat(),
        include_bytes!("../fixtures/deflate64.zip").to_vec(),
    ];
    variants.extend(compressors().map(|compress| compress(&archive)));
    variants.extend((0..16).map(|kind| [skippable(kind), zstd.clone(), skippable(kind)].concat()));
    variants.push(archive);
    assert_same(SMALL_TEXT, &variants, "");

    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", DOCUMENTS.join("\n")).segments("clean");
    for piped in
        [in_parquet("text"), gzip(tar(&[("a.parquet", &in_parquet("text"))])), zip(&[("a", &in_parquet("text"))])]
    {
        sandbox.both("build store -", piped);
        assert_eq!(checksums(&gramstore_reader::Store::open(sandbox.path("store")).unwrap().snapshot()), expected);
    }
}

#[test]
fn the_names_of_members_stay_names() {
    let sandbox = Sandbox::new();
    let outside = format!("/tmp/gramstore-member-{}", std::process::id());
    let members: [(&str, &[u8]); 3] = [("../../up", b"a b\n"), (&outside, b"c d\n"), ("e\x1B[2J", b"e f\n")];
    let expected = sandbox.write("clean", "a b\nc d\ne f\n").segments("clean");
    for archive in [gzip(tar(&members)), zip(&members)] {
        assert_eq!(sandbox.write("in/deep/archive", archive).segments("in/deep/archive"), expected);
        assert!(!sandbox.both("build store in/deep/archive", "").1.contains('\x1B'));
        assert!(["up", "in/up", &outside].iter().all(|name| !sandbox.path(name).exists()));
    }
}

#[test]
fn many_small_files_are_bundled_and_a_new_one_changes_one_bundle() {
    let mut lines = sentences(&mut rng(1), 3000, 100);
    lines.extend(["Chapter 5", "1,2\n3,4\n5,6"].map(str::to_owned));
    let names: Vec<String> = (0..lines.len()).map(|number| format!("docs/{number}.txt")).collect();
    let members: Vec<_> = names.iter().zip(&lines).map(|(name, line)| (&**name, line.as_bytes())).collect();
    assert_same(&lines.join("\n"), [zip(&members), gzip(tar(&members))], "");

    let sandbox = Sandbox::new();
    for (name, content) in members {
        sandbox.write(name, content);
    }
    let first = sandbox.write("job.toml", "store = 'store'\ninputs = ['docs']\n").json("run job.toml");
    assert!((2..30).contains(&first["parsed_shards"].as_u64().unwrap()), "{first}");
    assert_eq!(sandbox.write("docs/7b.txt", "one more").json("run job.toml")["parsed_shards"], 1);
    sandbox.write("docs/7b.txt", "<html>Not found</html>").fails("run job.toml", &["docs/7b.txt", "HTML"]);
    sandbox.write("docs/7b.txt", "fine");
    sandbox.write("docs/1234.txt", b"fine\ncaf\xE9\n").fails("run job.toml", &["docs/1234.txt, line 2"]);
}

#[test]
fn web1t_may_span_discs_and_have_shards_under_other_names() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", "a\t5\n1 a\t3\n2 a\t2\n3 a\t4\n").segments("clean");
    let index = "2gm-0000.gz\t1 a\n2gm-0001.gz\t2 a\n";
    sandbox
        .write("web/dvd1/data/1gms/vocab.gz", gzip("a\t5\n"))
        .write("web/dvd1/data/2gms/2gm-0000.gz", gzip("1 a\t3\n"))
        .write("web/dvd1/data/2gms/2gm-0000.gz.bak", gzip("1 a\t3\n"))
        .write("web/dvd1/data/2gms/2gm.idx", index)
        .write("web/dvd1/docs/notes.txt", "about the corpus\n")
        .write("web/dvd2/data/2gms/2gm.idx", index)
        .write("web/dvd2/data/2gms/2gm-0001.gz", gzip("2 a\t2\n"))
        .write("web/dvd2/data/2gms/part-7", "3 a\t4\n");
    for inputs in ["web", "web/dvd1 web/dvd2", "web --format web1t"] {
        assert_eq!(sandbox.segments(inputs), expected, "{inputs}");
    }
    sandbox.fails("build store web/dvd1", &["2gm-0001.gz", "missing"]);
    sandbox.write("web/dvd2/data/2gms/part-8", "some words\n").fails("build store web", &["part-8", "no counts"]);
    sandbox
        .write("web/dvd2/data/2gms/part-8", "")
        .write("web/more", "4 a\t1\n")
        .fails("build store web", &["web/more"]);
}

#[test]
fn metadata_files_of_google_books_and_spark_are_not_read_as_data() {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("data/part-0", "a\t1990\t5\t1\n").segments("data");
    let companions = [
        "googlebooks-eng-all-totalcounts-20120701.txt",
        "totalcounts-1",
        "_metadata",
        "_temporary/0/part-0",
        "part-0:Zone.Identifier",
    ];
    for name in companions {
        sandbox.write(&format!("data/{name}"), "a\t1990\t7\t1\n");
    }
    for inputs in ["data", "data/*", "data/**/*", "data/_metadata data/_temporary data/part-0 data/totalcounts-1"] {
        assert_eq!(sandbox.segments(inputs), expected, "{inputs}");
    }
}

#[test]
fn a_lone_cr_is_white_space_and_many_give_a_warning() {
    let sandbox = Sandbox::new();
    for (lines, warns) in [(1, false), (20, true)] {
        let expected = sandbox.write("clean", "a b\n".repeat(lines)).segments("clean");
        assert_eq!(sandbox.write("text", "a\rb\r\n".repeat(lines)).segments("text"), expected);
        assert_eq!(sandbox.both("build store text", "").1.contains("CRs within them"), warns);
    }
}
