//! A table of counts gives the same segment as a plain counts file. For an ambiguous table, so do the flags that the
//! error suggests.

use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::{ArrayRef, Decimal128Array, Float32Array, Float64Array, StringArray, UInt64Array};
use serde_json::{Map, json};

use crate::support::assertions::assert_same;
use crate::support::documents::{as_lines, csv_row};
use crate::support::files::{parquet, workbook};
use crate::support::naive::count_text;
use crate::support::*;

type Row = (String, u64);

/// Returns n-grams of length `order`, most frequent first. The counts range from millions down to a few.
fn rows(order: usize) -> Vec<Row> {
    let counts =
        count_text(&sentences(&mut rng(3), 40, 200), order).into_iter().filter(|(gram, _)| gram.len() == order);
    let mut rows: Vec<_> = counts.collect();
    rows.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    rows.into_iter().zip(1..).map(|((gram, _), rank): (_, u64)| (gram.join(" "), 5_000_000 / rank.pow(3) + 1)).collect()
}

fn write(rows: &[Row], header: &str, line: impl Fn(usize, &str, u64) -> String) -> String {
    rows.iter().zip(1..).fold(header.to_owned(), |text, ((gram, count), rank)| text + &line(rank, gram, *count) + "\n")
}

fn plain(rows: &[Row]) -> String {
    write(rows, "", |_, gram, count| format!("{gram}\t{count}"))
}

#[test]
fn counts_may_be_json_quoted_grouped_or_in_a_workbook() {
    let rows = rows(2);
    let map: Map<_, _> = rows.iter().map(|(gram, count)| (gram.clone(), json!(count))).collect();
    let records: Vec<_> =
        rows.iter().map(|(text, count)| json!({"ngram": gram(text), "n": 2, "count": *count as f64})).collect();
    let grouped = |separator: &str| {
        write(&rows, "", |_, gram, count| {
            format!("{gram}\t{}", gramstore_compiler::grouped(count).replace(',', separator))
        })
    };
    let texts = [
        json!(map).to_string(),
        format!("{:#}", json!(map)),
        json!(rows).to_string(),
        json!(records).to_string(),
        as_lines(&records),
        write(&rows, "", |_, gram, count| format!("\"{gram}\"\t\"{count}\"\r")),
        write(&rows, "", |_, gram, count| format!("{}\t{count}", gram.replace(' ', "\t"))),
        write(&rows, "ngram count\n", |_, gram, count| format!("{gram} {count}")),
        write(&rows, "gram,count\n", |_, gram, count| csv_row(',', &[gram, &gramstore_compiler::grouped(count)])),
        write(&rows, "\"gram\" \"count\"\n", |rank, gram, count| format!("\"{rank}\" \"{gram}\" {count}")),
        write(&rows, "   gram  count\n", |rank, gram, count| format!("{:<3} {gram:>9} {count:>7}", rank * 7 % 1009)),
        write(&rows, "gram\tcount\n", |rank, gram, count| format!("{rank}\t{gram}\t{count}")),
        write(&rows, "", |_, gram, count| format!("\"{gram}\" {count}")),
        write(&rows, "# made today\n# least count 5\n", |_, gram, count| format!("{gram}\t{count}\t")),
        grouped(","),
        grouped("."),
        grouped(" "),
        grouped("\u{202F}"),
    ];
    let cells =
        |rows: &[Row]| rows.iter().map(|(gram, count)| vec![gram.clone(), count.to_string()]).collect::<Vec<_>>();
    let top = vec![vec!["Word pairs".to_owned()], vec!["Phrase".to_owned(), "Frequency".to_owned(), "Note".to_owned()]];
    let workbooks =
        [workbook(&[cells(&rows)]), workbook(&[[top, cells(&rows[..9])].concat(), vec![], cells(&rows[9..])])];
    assert_same(&plain(&rows), texts.map(String::into_bytes).into_iter().chain(workbooks), "");
}

#[test]
fn a_last_row_is_a_total_only_if_it_is_the_sum() {
    let rows = rows(1);
    let sum: u64 = rows.iter().map(|(_, count)| count).sum();
    let many = plain(&rows).repeat(2000);
    let csv = write(&rows, "word,count\r\n", |_, gram, count| format!("{gram},{count}\r"));
    assert_same(
        &plain(&rows),
        [
            format!("{csv}Grand Total,{sum}\r\n,\r\n,\r\n"),
            format!("{}TOTAL: {sum}", plain(&rows)),
            format!("{csv}NULL,{sum}"),
        ],
        "",
    );
    assert_same("NULL\t3\na\t1\nb\t2\n", ["a\t1\nb\t2\nNULL\t3\n"], "");
    assert_same(&many, [format!("{many}total\t{}\n", sum * 2000)], "");
    assert_same(&format!("total\t{}\n{}", sum + 1, plain(&rows)), [format!("{csv}total,{}\n", sum + 1)], "");

    let sandbox = Sandbox::new();
    sandbox.write("data", format!("{csv}Total,{sum}\n")).write("job.toml", "store = 'store'\ninputs = ['data']\n");
    let (_, log) = sandbox.both("run job.toml", "");
    assert!(log.contains("warning: data: its last row, \"Total\", is the sum"), "{log}");
}

#[test]
fn long_phrases_are_counts_if_their_numbers_fall_as_counts_do() {
    let rows: Vec<Row> =
        (1..=12).map(|words| (vec!["a"; words].join(" ") + &" b".repeat(words % 2), 9000 / words as u64)).collect();
    let sandbox = Sandbox::new();
    sandbox.write("data", plain(&rows));
    assert_eq!(sandbox.segments("data"), sandbox.segments("data --format counts"));
}

#[test]
fn input_that_is_read_literally_but_may_mean_more_gives_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("copy", "id\ttext\n1\tone\\ntwo\n").write("mrjob", "\"caf\\u00e9\"\t5\n\"the\"\t9\n");
    sandbox.write("set/data.jsonl", "{\"text\": \"a b\"}\n").write("set/loader.py", "import datasets\n");
    for (input, warning) in [("copy", "escapes"), ("mrjob", "escapes"), ("set", "loader.py is read as plain text")] {
        let (_, log) = sandbox.both(&format!("build store {input}"), "");
        assert!(log.contains(warning), "{log}");
    }
}

#[test]
fn books_may_have_a_header() {
    let rows = "a\t1900\t2\t1\na\t2000\t3\t1\na_NOUN\t2000\t3\t1\n_START_ a\t2000\t1\t1\n";
    let variants = [
        format!("ngram\tyear\tmatch_count\tvolume_count\n{rows}"),
        format!("Ngram,Year,Count,Volumes\n{}", rows.replace('\t', ",")),
        format!("Wort\tJahr\tTreffer\tBände\n{rows}"),
    ];
    assert_same("a\t5\n<s> a\t1\n", &variants, "");
    assert_same("a\t3\n<s> a\t1\n", &variants, "--years 1950-");
}

#[test]
fn parquet_counts_are_read_exactly() {
    let words: ArrayRef = Arc::new(StringArray::from(vec!["a b", "c"]));
    let with = |counts: ArrayRef| parquet(vec![("gram", words.clone()), ("count", counts)]);
    let decimal = |precision, scale: i8| -> ArrayRef {
        let counts = Decimal128Array::from([1i128 << 32, 12].map(|count| count * 10i128.pow(scale as u32)).to_vec());
        Arc::new(counts.with_precision_and_scale(precision, scale).unwrap())
    };
    let mut lists = ListBuilder::new(StringBuilder::new());
    lists.append_value([Some("a"), Some("b")]);
    lists.append_value([Some("c")]);
    let variants = [
        with(Arc::new(Float32Array::from(vec![4_294_967_296.0, 12.0]))),
        with(Arc::new(Float64Array::from(vec![4_294_967_296.0, 12.0]))),
        with(decimal(18, 3)),
        with(decimal(38, 10)),
        parquet(vec![("ngram", Arc::new(lists.finish())), ("count", decimal(20, 0))]),
    ];
    assert_same("a b\t4294967296\nc\t12\n", variants, "");
    assert_same("a b\t18446744073709551615\nc\t1\n", [with(Arc::new(UInt64Array::from(vec![u64::MAX, 1])))], "");
    let fractions = with(Arc::new(Float64Array::from(vec![3.0, 1.125])));
    Sandbox::new().write("bad", fractions).fails("build store bad", &["line 2", "whole number"]);
}

#[test]
fn a_parquet_page_is_verified_against_its_checksum() {
    let mut bytes = include_bytes!("../fixtures/page-checksums.parquet").to_vec();
    assert_same("ferry\t3\nriver\t5\n", [&bytes], "");
    let word = memchr::memmem::find(&bytes, b"ferry").unwrap();
    bytes[word] = b'm';
    Sandbox::new().write("bad", bytes).fails("build store bad", &["damaged", "checksum"]);
}

/// Asserts that building `ambiguous` fails with an error that shows its rows, and that the first flags that the error
/// suggests give the same segments as `clean`.
fn assert_hint_leads_to(clean: &str, name: &str, ambiguous: &str) {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", clean).segments("clean --format auto");
    let output = sandbox.write(name, ambiguous).run(&format!("build store {name}"), "");
    let log = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{}\n{log}", &ambiguous[..ambiguous.floor_char_boundary(200)]);
    assert!(log.contains("\n    1"), "{log}");
    let hint = log.lines().find_map(|line| Some(line.split_once(", pass ")?.1)).unwrap_or_else(|| panic!("{log}"));
    assert_eq!(sandbox.segments(&format!("{name} {hint}")), expected, "{log}");
}

#[test]
fn a_pasted_hint_reads_an_ambiguous_table_of_counts() {
    let tag = |rank: usize| ["N", "V", "ADJ"][rank % 3];
    for order in [1, 2] {
        let rows = rows(order);
        let tables = [
            write(&rows, "", |_, gram, count| format!("{count:>7} {gram}")),
            write(&rows, "", |_, gram, count| format!("{count}\t{gram}")),
            write(&rows, "", |rank, gram, count| format!("{rank}\t{gram}\t{count}")),
            write(&rows, "", |rank, gram, count| format!("{rank} {gram} {count}")),
            write(&rows, "", |rank, gram, count| format!("{}\t{gram}\t{count}", rank * 7 + 100)),
            write(&rows, "", |rank, gram, count| format!("{gram}\t{}\t{count}", tag(rank))),
            write(&rows, "", |rank, gram, count| format!("{gram} {count} {}", tag(rank))),
            write(&rows, "", |_, gram, count| format!("{gram}\t{count}\t{:.8}", count as f64 / 1e7)),
            write(&rows, "", |_, gram, count| format!("{gram} {count} {}", count / 2 + 1)),
            write(&rows, "", |_, gram, count| format!("{gram},{count}")),
            write(&rows, "", |_, gram, count| format!("{gram}, {count}")),
            write(&rows, "", |_, gram, count| format!("{gram}: {count}")),
            write(&rows, "", |_, gram, count| format!("{gram}={count}")),
            write(&rows, "", |_, gram, count| format!("{gram} -> {count}")),
            write(&rows, "", |_, gram, count| format!("{gram}\u{1}{count}")),
            write(&rows, "corpus,bnc\npart,all\nItem,Hits\n", |_, gram, count| format!("{gram},{count}")),
            write(&rows, "corpus,bnc\nItem,Hits,Share\n", |_, gram, count| format!("{gram},{count},0.5")),
            write(&rows, ",count\n", |_, gram, count| format!("{gram},{count}")),
            write(&rows, "0\t1\n", |_, gram, count| format!("{gram}\t{count}")),
            write(&rows, "\t0\n", |_, gram, count| format!("{gram}\t{count}")),
            write(&rows, "\"Var1\" \"Freq\"\n", |rank, gram, count| format!("\"{rank}\" \"{gram}\" {count}")),
            write(&rows, "Wort\tAnzahl\n", |_, gram, count| format!("{gram}\t{count}")),
            write(&rows, "Liste\nRang;Wort form;Anzahl (alle)\n", |rank, gram, count| format!("{rank};{gram};{count}")),
            write(&rows, ",0,1\n", |rank, gram, count| format!("{},{gram},{count}", rank - 1)),
            write(&rows, "", |_, gram, count| json!({"key": gram, "doc_count": count}).to_string()),
        ];
        for table in tables {
            assert_hint_leads_to(&plain(&rows), "data", &table);
        }
    }
    assert_hint_leads_to(
        "the\t49\nof\t30\na\t12\n",
        "data",
        "\"Var1\" \"Freq\"\n\"1\" \"the\" 49\n\"2\" \"of\" 30\n\"3\" \"a\" 12\n",
    );
    for header in ["context,word,count\n", "ngram,next_word,count\n"] {
        let table = write(&rows(2), header, |_, gram, count| format!("{},{count}", gram.replace(' ', ",")));
        assert_hint_leads_to(&plain(&rows(2)), "data", &table);
    }
    assert_hint_leads_to("17 3\t9\n4 4\t2\n8 1\t2\n", "data", "      9 17 3\n      5 \n      2 4 4\n      2 8 1\n");
}

#[test]
fn a_pasted_hint_reads_an_ambiguous_table_of_text() {
    let spelled =
        |line: &String| line.chars().map(|c| c.to_digit(10).map_or(c, |digit| (b'a' + digit as u8) as char)).collect();
    let rows: Vec<Row> = sentences(&mut rng(4), 40, 200).iter().map(spelled).zip(0..).collect();
    let clean = write(&rows, "", |_, text, _| text.to_owned());
    let tables = [
        write(&rows, "", |id, text, _| format!("{text}\t{}", id % 2)),
        write(&rows, "", |id, text, _| format!("{text}\t{}", id % 5 + 1)),
        write(&rows, "", |id, text, _| format!("{}\t{text}", ["ham", "spam"][id % 2])),
        write(&rows, "", |id, text, _| format!("{id}\t{text}")),
        write(&rows, "", |id, text, _| format!("{id} {text}")),
        write(&rows, "", |id, text, _| format!("utt-{id:04} {text}")),
        write(&rows, "", |id, text, _| format!("__label__{} {text}", id % 2)),
        write(&rows, "", |id, text, _| format!("LJ001-{id:04}|{text}")),
        write(&rows, "path\tsentence\tvotes\n", |id, text, _| format!("{id}.mp3\t{text}\t2")),
        write(&rows, ",review\n", |id, text, _| format!("{},{text}", id - 1)),
        write(&rows, "review,sentiment\n", |_, text, _| format!("\"{text}\",good")),
        write(&rows, "", |id, text, _| json!({"audio": format!("{id}.wav"), "meta": {"said": text}}).to_string()),
    ];
    for table in tables {
        assert_hint_leads_to(&clean, "data", &table);
    }
    let with_commas = |id: usize, text: &str| format!("{text}{}", [", or", "", ", and, so"][id % 3]);
    let labelled = write(&rows, "", |id, text, _| format!("{},{}", ["ham", "spam"][id % 2], with_commas(id, text)));
    assert_hint_leads_to(&write(&rows, "", |id, text, _| with_commas(id, text)), "data", &labelled);
    assert_hint_leads_to(&clean, "data.csv", &write(&rows, "sentence\n", |_, text, _| format!("\"{text}\"")));
}

#[test]
fn ordinary_text_and_counts_need_no_flag() {
    let texts = [
        "{ the old town } left\n[ laughter ] it is\n",
        "[1] A first note.\n[2] A second one.\n",
        "Text, music and dance\nare what we came for\nand what we got, in the end\n",
        "Well, he said\nNo, she said\nYes, they said\nFine, we said\n",
        "\tAn indented line\n\tand another\n\tand a third\n",
        "<s> marked text </s>\n<s> and more </s>\n",
        "<unk> starts it\nthe rest is plain\n",
        "In 1950 he left\nIn 1960 she came\nIn 1971 they met\n",
        "line 1 of a test\nline 2 of a test\nline 3 of a test\nline 4 of a test\n",
        "\"Go,\" he said.\n\"No.\"\n",
        "one\nword\neach\nline\n",
        "床前明月光,疑是地上霜。\n举头望明月,低头思故乡。\n白日依山尽,黄河入海流。\n",
        "\"Go home,\" he said.\n\"Not yet,\" she said.\n\"Why not,\" he said.\n",
        "<i>Last week</i>\nWe have to go.\n",
        "1:1 In the beginning\n1:2 And the earth\n1:3 And then\n",
        "今日は晴れ。\n明日は雨。\n",
    ];
    let counts = [
        "17\t4\n3\t9\n17 3\t2\n".to_owned(),
        "17 3 5 4\n3 9 1 1\n17 3 8 2\n9 9 9 31\n".to_owned(),
        "[\t5\n{ a\t3\n]\t2\n".to_owned(),
        "<html>\t5\n</html>\t4\n\"a\"\t2\n\"\t1\n".to_owned(),
        count_lines(&count_text(&sentences(&mut rng(5), 30, 50), 12)),
        count_lines(&count_text(&sentences(&mut rng(5), 300, 500), 3)).replace('\t', " "),
        count_lines(&count_text(&sentences(&mut rng(5), 300, 500), 3)).replace(' ', "\t"),
        write(&rows(1), "", |_, gram, count| format!("{gram} the {count}")),
        "\" a \"\t3\n\" b \"\t2\n".to_owned(),
        plain(&rows(9)),
    ];
    let sandbox = Sandbox::new();
    let cases = texts.iter().map(|text| (*text, "text")).chain(counts.iter().map(|counts| (&**counts, "counts")));
    for (content, format) in cases {
        println!("{}", &content[..content.floor_char_boundary(200)]);
        let forced = sandbox.write("data", content).segments(&format!("data --format {format}"));
        assert_eq!(sandbox.segments("data"), forced);
    }
}
