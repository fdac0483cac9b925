//! Files whose tags, readings, ids or markup must not be counted as words, and files like them that are fine.

use crate::support::assertions::{assert_refused, assert_same};
use crate::support::files::gzip;
use crate::support::*;

const WORDS: [&str; 20] = [
    "ferry", "river", "mill", "barge", "dawn", "bridge", "water", "light", "boat", "rope", "dock", "fish", "wave",
    "stone", "walk", "park", "ship", "sail", "tide", "bank",
];
const HAN: [(&str, &str, &str); 6] = [
    ("渡船", "du chuan", "わたしぶね"),
    ("河水", "he shui", "かすい"),
    ("码头", "ma tou", "はとば"),
    ("天亮", "tian liang", "よあけ"),
    ("桥", "qiao", "はし"),
    ("雾", "wu", "きり"),
];

fn word_lines(line: impl Fn(usize, &str) -> String) -> String {
    WORDS.iter().enumerate().map(|(index, word)| line(index, word) + "\n").collect()
}

fn han_lines(line: impl Fn(usize, (&str, &str, &str)) -> String) -> String {
    HAN.into_iter().enumerate().map(|(index, entry)| line(index * index + 9, entry) + "\n").collect()
}

#[test]
fn tag_and_reading_columns_are_refused() {
    let tag = |index: usize| ["n", "v", "adj"][index % 3];
    let more = |index: usize, separator: &str| ["", &format!("{separator}vn{separator}17")][index % 3 / 2].to_owned();
    let dictionaries = [
        word_lines(|i, word| format!("{word}\t{}\t{}{}", tag(i), i * i + 9, more(i, "\t"))),
        word_lines(|i, word| format!("{word} {} {}{}", tag(i), i * i + 9, more(i, " "))),
        word_lines(|i, word| format!("{word}s\t{word}\t{}", i * i + 9)),
        word_lines(|i, word| format!("{word}\t{}\t{}", word.to_uppercase(), i * i + 9)),
        word_lines(|i, word| format!("{word}\tˈ{}ə\t{}", &word[1..], i * i + 9)),
        han_lines(|count, (word, pinyin, _)| format!("{word}\t{pinyin}\t{count}")),
        han_lines(|count, (word, pinyin, _)| format!("{word} {pinyin} {count}")),
        han_lines(|count, (word, _, kana)| format!("{word}\t{kana}\t{count}")),
        han_lines(|count, (word, _, kana)| format!("{kana}\t{word}\t{count}")),
        han_lines(|_, (word, pinyin, _)| format!("{word} {pinyin}")),
        word_lines(|i, word| format!("{word} {}", tag(i).to_uppercase())),
        "cat K AE T\ndog D AO G\nferry F EH R IY\nmill M IH L\n".to_owned(),
        ";;; A comment\nCAT  K AE1 T\nDOG  D AO1 G\nDOG(1)  D AA1 G\nMILL  M IH1 L\n".to_owned(),
        "cat 1.0 k ae t\ndog 0.5 d ao g\nferry 1.0 f eh r iy\nmill 1.0 m ih l\n".to_owned(),
    ];
    assert_refused("", dictionaries.map(|text| (text, &["column", "--format"][..])));
}

#[test]
fn n_grams_with_a_column_for_each_word_are_still_read() {
    let bigrams =
        |separator: &str| word_lines(|i, word| format!("{word}{separator}{}\t{}", WORDS[i * 7 % 19], i * i + 9));
    let mixed = |separator: &str| bigrams(separator) + &word_lines(|i, word| format!("{word}\t{}", i * i + 90));
    assert_same(&bigrams(" "), [bigrams("\t"), bigrams(" ").replace('\t', " ")], "");
    assert_same(&mixed(" "), [mixed("\t"), mixed(" ").replace('\t', " ")], "");
    let particles = |separator: &str| {
        han_lines(|count, (word, ..)| format!("{word}{separator}{}\t{count}", ["の", "が"][count % 2]))
    };
    assert_same(&particles(" "), [particles("\t")], "");
}

#[test]
fn ordinary_files_that_resemble_lexicons_or_transcripts_are_read() {
    let sandbox = Sandbox::new();
    for (content, format) in [
        ("私 は 学生 です\n雨 が 降る\n本 を 読む\n学校 へ 行く\n".to_owned(), "text"),
        ("私\tは\t900\n雨\tが\t70\n本\tを\t55\n学校\tへ\t31\n".to_owned(), "counts"),
        ("the\tUS\t900\non\tTV\t70\nin\tNYC\t55\nan\tMP\t31\n".to_owned(), "counts"),
        ("認証 サービス が 必要\n時間 データ を 検索\n会話 イベント を 待つ\n記号 エラー の 原因\n".to_owned(), "text"),
        ("DH AH K AE T\nS IH T S\nAA N DH AH\nM AE T\n".to_owned(), "text"),
        (word_lines(|_, word| format!("level=info msg={word}")), "text"),
        (word_lines(|i, word| format!("self.layer{i} = {word}()")), "text"),
        (word_lines(|i, word| format!("v1.{i}.0 fixes the {word}")), "text"),
    ] {
        assert!(
            sandbox.write("file", &content).log("build store file").contains(&format!("file: {format}")),
            "{content}"
        );
    }
}

#[test]
fn utterance_ids_are_refused_whatever_follows_them() {
    let pinyin = |i: usize| format!("{}{} chuan2 kai1", WORDS[i], i % 4 + 1);
    let transcripts = [
        word_lines(|i, word| format!("ES2002a.A.{i} the {word}")),
        word_lines(|i, word| format!("sw02001-A_{i}.50 the {word}")),
        word_lines(|i, word| format!("rec{i}.wav the {word}")),
        word_lines(|i, _| format!("spk01_{i:03} {}", pinyin(i))),
        word_lines(|i, _| format!("BAC009S0002W{i:04} {}", pinyin(i))),
    ];
    assert_refused("", transcripts.map(|text| (text, &["id or a label", "--text-column 2"][..])));
    let sandbox = Sandbox::new();
    for text in [word_lines(|i, _| pinyin(i)), word_lines(|i, word| format!("1.{i} the {word} is here"))] {
        assert!(sandbox.write("text", text).log("build store text").contains("text: text"));
    }
}

#[test]
fn label_files_word_lists_and_treebanks_are_named() {
    let treebank = |tail: &str| {
        word_lines(|i, word| format!("{}{}\t{word}\t{word}\tX\t{tail}", ["\n", "", "", ""][i % 4], i % 4 + 1))
    };
    let cases: [(String, &[&str]); 8] = [
        ("#!MLF!#\n\"*/a.lab\"\nthe\nferry\n.\n".to_owned(), &["HTK"]),
        ("\"*/a.lab\"\nthe\nferry\n.\n".to_owned(), &["HTK"]),
        ("dictionary=main:en,locale=en\n word=ferry,f=200\n".to_owned(), &["keyboard"]),
        (word_lines(|i, word| format!(" word={word},f={i},flags=")), &["keyboard"]),
        (word_lines(|i, word| format!("J={i} S=0 E=1 W={word}")), &["lattice"]),
        ("File type = \"ooTextFile\"\nObject class = \"TextGrid\"\n".to_owned(), &["TextGrid"]),
        (treebank("X\t_\t0\tdep\t_\t_"), &["CoNLL"]),
        (treebank("2"), &["CoNLL"]),
    ];
    assert_refused("", cases);
}

#[test]
fn no_hint_leads_from_binary_data_or_a_server_error_to_a_store() {
    let sandbox = Sandbox::new();
    let token_ids: Vec<u8> = (0..500u16).flat_map(|id| (id * id % 97).to_le_bytes()).collect();
    let message_pack = [&b"\xDC\x01\0\x81\xA7version\x01"[..], &[0x90; 600], b"\xA5ferry"].concat();
    let cases: [(&str, &[u8], &str); 6] = [
        ("a", &message_pack, "binary data"),
        ("a", b"\x80\x02}q\x00X\x05\xE9", "binary data"),
        ("a", &token_ids, "binary data"),
        ("a", br#"{"message": "Not Found", "documentation_url": "https://example.org"}"#, "error message"),
        ("a", br#"{"error": {"code": 403, "reason": "quota"}, "trace": "x"}"#, "error message"),
        ("a.jsonl.gz", br#"{"reason": "the link has expired"}"#, "error message"),
    ];
    for (name, content, cause) in cases {
        let output = sandbox.write(name, content).run(&format!("build store {name}"), "");
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && log.contains(cause) && !log.contains("pass --"), "{log}");
    }
    sandbox.write("a", message_pack).fails("build store a --encoding windows-1252", &["binary data"]);
    sandbox.write("a.gz", gzip(r#"{"reason": "a b"}"#)).fails("build store a.gz", &["--text-column reason"]);
    assert_same("a b", [r#"{"message": "a b"}"#], "--text-column message");
    assert_same("error\t5\nthe\t9\n", [r#"{"error": 5, "the": 9}"#], "");
}

#[test]
fn the_articles_of_wikiextractor_are_documents() {
    let article =
        |text: &str| format!("<doc id=\"1\" url=\"https://example.org/?curid=1\" title=\"A\">\n{text}\n\n</doc>\n");
    let long = sentences(&mut rng(1), 30_000, 300).join("\n");
    let text = article("Ferry\n\nA &amp; B &lt;3 &amp;lt;") + &article("") + &article(&long);
    assert_same(&format!("Ferry\nA & B <3 &lt;\n{long}"), [text.clone(), text.replace('\n', "\r\n")], "");
    let cases: [(String, &[&str]); 3] = [
        (text[..text.len() - 8].to_owned(), &["line 11", "truncated"]),
        (text.replacen("</doc>\n", "", 1), &["line 1:", "truncated"]),
        (article("<p>\nthe\tDT\n</p>"), &["XML"]),
    ];
    assert_refused("", cases);
}

#[test]
fn a_vocabulary_that_matches_almost_nothing_gives_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("text", WORDS.join(" "));
    let warns =
        |list: String| sandbox.write("list", list).log("build store text --vocabulary list").contains("almost nothing");
    assert!(warns(word_lines(|_, word| format!("▁{word}")) + "ferry"));
    assert!(!warns("ferry\nriver\n".to_owned()));
    assert!(!warns((0..1000).map(|number| format!("w{number}\n")).collect::<String>() + &WORDS.join("\n")));
}
