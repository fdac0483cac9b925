//! The job file: its examples, its schema and its errors.

use serde_json::Value;

use crate::support::files::gzip;
use crate::support::*;

#[test]
fn the_examples_run_from_any_folder() {
    let sandbox = Sandbox::new();
    // The brackets would be read as a glob pattern if the folder's path were joined to the inputs.
    let write = |name: &str, content: &[u8]| sandbox.write(&format!("jobs[1]/{name}"), content);
    write("data/model.arpa.gz", &gzip(SMALL_ARPA));
    write("data/held-out.txt", b"the door is open\n");
    write("data/web1t/1gms/vocab.gz", &gzip("the\t9\nend\t4\nof\t5\n"));
    write("data/web1t/2gms/2gm-0000.gz", &gzip("the end\t3\n"));
    write("data/web1t/3gms/3gm-0000.gz", &gzip("the end of\t2\n"));
    write("data/books/a.gz", &gzip("old book\t1900,5,1\t1960,3,1\t2000,4,1\n"));
    write("data/text/a.txt", SMALL_TEXT.as_bytes());
    write("data/general.arpa.gz", &gzip(SMALL_ARPA));
    write("data/domain/a.txt", SMALL_TEXT.as_bytes());
    write("data/tuning.txt", b"the door came\n");
    for name in ["arpa", "web1t", "books", "text", "adapt"] {
        write(&format!("{name}.toml"), committed(&format!("ops/jobs/{name}.toml")).as_bytes());
        let run = format!("run jobs[1]/{name}.toml");
        assert_eq!(sandbox.json(&run)["published"], true, "{name}");
        assert_eq!(sandbox.json(&run)["published"], false, "{name}, again");
    }
    assert_eq!(sandbox.json("score jobs[1]/stores/model jobs[1]/data/held-out.txt")["tokens"], 5);
    write("data/domain/b.txt", "nobody came too\n".repeat(50).as_bytes());
    write("data/tuning.txt", "café\n".as_bytes());
    sandbox.fails("run jobs[1]/adapt.toml", &["failed its gates", "perplexity"]);
    for (store, gram, count) in [("web1t", "the_end", 3), ("books", "old_book", 7), ("text", "is_open", 1)] {
        assert_eq!(sandbox.json(&format!("count jobs[1]/stores/{store} '{gram}'"))["count"], count);
    }
}

#[test]
fn the_schema_is_current_and_has_every_flag_of_build() {
    let sandbox = Sandbox::new();
    let schema = sandbox.ok("run --schema");
    assert!(schema == committed("schemas/job.schema.json"), "run: gramstore run --schema > schemas/job.schema.json");
    let schema: Value = schema.parse().unwrap();
    let help = sandbox.ok("build --help");
    let words = help.split([' ', '\n', ',']);
    let flags: Vec<_> = words.filter_map(|word| word.strip_prefix("--")).filter(|&flag| flag != "help").collect();
    assert!(flags.len() > 20);
    for flag in flags {
        assert!(schema["properties"][flag].is_object(), "{flag}");
    }
}

#[test]
fn errors_point_at_the_key() {
    let sandbox = Sandbox::new();
    for (keys, parts) in [
        (
            "lm-bitz = 12",
            &["job.toml, line 3: unknown key \"lm-bitz\"", "    lm-bitz = 12\n    ^^^^^^^\n", "did you mean lm-bits?"]
                [..],
        ),
        ("max_bad_lines = 1", &["did you mean max-bad-lines?"]),
        ("zzz = 1", &["the keys are"]),
        ("max-shrink = 0.1", &["max-shrink belongs under a line [gates]"]),
        ("[gates]\nkeep = 1", &["line 4", "keep belongs above the line [gates]"]),
        ("[gate]", &["did you mean gates?"]),
        ("gates = 1", &["line 3: gates is not a table"]),
        ("lm-bits = 1", &["line 3: lm-bits cannot have this value", "expected 32, or 2 to 24"]),
        ("lm-layout = 'tree'", &["line 3", "expected one of dash, trie, hash"]),
        ("segments = ['lm', 'count']", &["line 3", "expected one of lm, counts, contexts"]),
        ("order = -1", &["line 3: order cannot"]),
        ("tokenize = 'yes'", &["line 3: tokenize takes true or false, not this string"]),
        ("order = [3]", &["line 3: order takes text or a number, not this array"]),
        ("[gates]\nmax-shrink = 5", &["line 4", "such as \"5%\""]),
        ("[gates]\nheld-out = 'x'", &["max-perplexity-increase is missing"]),
        ("order = 3\norder = 4", &["line 4", "duplicate"]),
        ("stop-words = \"C:\\Users\"", &["line 3"]),
    ] {
        sandbox.write("job.toml", format!("store = 'store'\ninputs = ['a']\n{keys}\n")).fails("run job.toml", parts);
    }
    sandbox
        .write("job.toml", "store = 'store'\ninputs = []")
        .fails("run job.toml", &["the key inputs is missing or empty"]);
    sandbox.fails("run absent.toml", &["absent.toml"]);
    assert!(!sandbox.path("store").exists());
}

#[test]
fn values_stay_values_however_the_file_is_saved() {
    let sandbox = Sandbox::new();
    let job = "store = '--store'\r\ninputs = '--tokenize'\r\norder = 0x2";
    sandbox.write("--tokenize", "a, b\n");
    let utf16 = "\u{FEFF}".encode_utf16().chain(job.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for content in [job.as_bytes().to_vec(), format!("\u{FEFF}{job}").into_bytes(), utf16] {
        assert_eq!(sandbox.write("job.toml", content).json("run job.toml")["version"], 1);
    }
    assert_eq!(sandbox.ok("count ./--store 'a,_b' '<s>_a,_b'"), "a, b\t1\n<s> a, b\t0\n");
}
