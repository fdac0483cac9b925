use super::*;
use crate::progress::Silent;

/// The distinct words of a vocabulary file, sorted.
fn words(text: &str) -> Result<String> {
    let scratch = Scratch::new(&std::env::temp_dir(), 0);
    let source = Source::from_bytes("list", text.as_bytes());
    let mut words = BTreeSet::new();
    WordList::from_source(&source, &Reading::default(), &scratch, &Silent)?.for_each(|word| {
        words.insert(word.to_owned());
    })?;
    Ok(Vec::from_iter(words).join(" "))
}

#[test]
fn each_way_of_saving_three_words_gives_them() {
    for text in [
        "cat\ndog\nferry\n",
        "cat \r\n\r\n dog\rferry",
        "cat dog ferry",
        "cat, dog, ferry\n",
        "cat dog\nferry",
        "\"cat\"\n\"dog\"\n\"ferry\"\n",
        "cat,\ndog,\nferry,\n",
        ";;; a comment\ncat  K AE1 T\ndog  D AO1 G\ndog(2)  D AA1 G\nferry  F EH1 R IY0\n",
        "# made by a tool\ncat 1.0 k a t\ndog 0.5 d o g\nferry 1.0 f e r i\n",
        "cat k ae t\ncat(2) k aa t\ndog d aa g\ndog(2) d ae g\nferry f ae r iy\nferry(2) f aa r iy",
        "cat\tc a t |\ndog\td o g |\nferry\tf e r r y |\n",
        "cat\t/kæt/\ndog\t/dɒɡ/\nferry\t/ˈfɛɹi/\n",
        "cat k ae1 t\ndog d ao1 g\nferry f eh1 r iy0\n",
        "cat k ae t\ndog d ao g\nferry f eh r iy\n",
        "cat /kæt/\ndog /dɒɡ/\nferry /ˈfɛɹi/\n",
        "1\tcat\tK AE T\n2\tdog\tD AO G\n3\tferry\tF EH R IY\n",
        "1 cat 12\n2 dog 7\n3 ferry 1\n",
        "count,word\n12,cat\n7,dog\n1,ferry\n",
        ",word,pos,count\n0,cat,noun,3\n1,dog,noun,2\n2,ferry,verb,1\n",
        "My words,\nword ,count \n cat ,10\ndog ferry,3\n,\n,\n",
        "cat,10\ndog ferry,3\ncat,1\n",
        "cat dog\t3\nferry\t1\n",
        "cat 1.0\tk ae t\ndog 1.0\td ao g\ndog 0.5\td aa g\nferry 1\tf eh r iy\n",
        "cat 1.0 0.2 1.1 0.9\tkh ae tth\ndog 1.0 0.3 1.0 1.0\td ao g\nferry 1.0 0.1 1.2 0.8\tf eh r iy\n",
        "## Made by the toolkit\n##\n## Has 3 words ##\ncat\ndog\nferry\n",
        "#\n# Animals and boats\n####\ncat\ndog\n# Boats\nferry\n## The end\n",
        "## A table\nword,count\ncat,1\ndog,5\nferry,2\n",
        "#list of words\ncat # a pet\ndog\nferry\n",
        "cat K AE T # a pet\ndog D AO G\ndog(2) D AA G # in some dialects\nferry F EH R IY\n",
        "cat 1\ndog 2\nferry 3\n",
        "     12 cat\n      7 dog\n      1 ferry\n",
        "sep=;\nword;count\ncat;5\ndog;3\n\"ferry\";1\n",
        "Word,Pronunciation\ncat,K AE T\ndog,\"D AO G\"\nferry,F EH R IY\n",
        "[\"cat\", \"dog\",\n \"ferry\"]",
        "{\"cat\": 0, \"dog\": 1, \"ferry\": 2}",
    ] {
        assert_eq!(words(text).unwrap(), "cat dog ferry", "{text:?}");
    }
}

#[test]
fn punctuation_and_numbers_are_words_of_a_list() {
    assert_eq!(words("#\n,\n;\n\"\n1\n(2)\nNew York\na\n").unwrap(), "\" # (2) , 1 ; New York a");
    assert_eq!(words("of the and\nto a was\n").unwrap(), "a and of the to was");
    assert_eq!(words("of, the, and,\nto, a, was\n").unwrap(), "a and of the to was");
    assert_eq!(words("!SIL SIL\n<UNK> SPN\nthe DH AH0\ncat K AE1 T\n").unwrap(), "!SIL <UNK> cat the");
    assert_eq!(words("中国 人民\n我们 的\n").unwrap(), "中国 人民 我们 的");
    assert_eq!(words(", k aa m\ndon\\'t d ow n t\n\" k w ow t\n").unwrap(), "\" , don't");
}

#[test]
fn running_text_is_refused() {
    assert!(words("the ferry crossed the river\nthe barge crossed the river\n").is_err());
    assert!(words(&"the ferry came, and it went to a port\nwe saw it, as it is so big\n".repeat(50)).is_err());
    assert!(words(&"the ferry came and went into some port\nthey saw that, then left\n".repeat(50)).is_err());
}

#[test]
fn word_pieces_and_signs_are_not_comments_or_json() {
    assert_eq!(words("[PAD]\n#\n##\n##ing\nthe\n").unwrap(), "# ## ##ing [PAD] the");
    assert_eq!(words("## 7\n##s 5\n# 3\n").unwrap(), "# ## ##s");
    assert_eq!(words("## A sorted list\n#\n$\n").unwrap(), "# $");
    assert_eq!(words("<s>\n<html>\nthe\n").unwrap(), "<html> <s> the");
}

#[test]
fn the_start_of_a_sorted_list_does_not_decide_its_layout() {
    let numbers = (10_000..40_000).map(|number| format!("{},{:03}\n", number / 1000, number % 1000));
    let text: String = numbers.chain((0..60_000).map(|number| format!("w{number}\n"))).collect();
    assert_eq!(words(&text).unwrap().split(' ').count(), 90_000);
}

#[test]
fn other_json_and_a_web_page_are_refused() {
    for (text, cause) in [
        ("{\"model\": {\"vocab\": {\"cat\": 0}}}", "not a vocabulary"),
        ("[[\"cat\", -1.5]]", "not a vocabulary"),
        ("[\"cat\", \"dog\",", "truncated"),
        ("<!DOCTYPE html>\n<title>\nSign\nin\n</title>\n", "HTML"),
    ] {
        assert!(words(text).unwrap_err().to_string().contains(cause), "{text}");
    }
}
