//! A libFuzzer target for the parser that `GRAMSTORE_FUZZ_PARSER` names.

#![no_main]

use std::sync::LazyLock;

use gramstore_compiler::fuzzing::{PARSERS, parse, sample};

static PARSER: LazyLock<String> = LazyLock::new(|| std::env::var("GRAMSTORE_FUZZ_PARSER").unwrap_or_default());

libfuzzer_sys::fuzz_target!(
    init: {
        assert!(PARSERS.contains(&PARSER.as_str()), "the parsers are {PARSERS:?}");
        std::fs::write("corpus/sample", sample(&PARSER)).expect("the working folder has a folder corpus");
        // The default hook aborts even on a panic that the compiler catches. One that escapes still ends the run.
        std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
    },
    |bytes: &[u8]| {
        let _ = parse(&PARSER, bytes);
    }
);
