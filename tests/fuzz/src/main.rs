//! A libFuzzer target for the parser that `GRAMSTORE_FUZZ_PARSER` names, or for the reader of KenLM binaries.

#![forbid(unsafe_code)]
#![no_main]

mod kenlm;

use std::sync::LazyLock;

use gramstore_compiler::fuzzing::{PARSERS, parse, sample};

/// The value of `GRAMSTORE_FUZZ_PARSER` that selects the reader of KenLM binaries. `ops/fuzz` supplies its seed inputs.
const KENLM: &str = "kenlm";

static PARSER: LazyLock<String> = LazyLock::new(|| std::env::var("GRAMSTORE_FUZZ_PARSER").unwrap_or_default());

fn prepare_parser() {
    assert!(PARSERS.contains(&PARSER.as_str()), "the targets are {KENLM} and {PARSERS:?}");
    std::fs::write("corpus/sample", sample(&PARSER)).expect("the working folder has a folder corpus");
    // The default hook aborts even on a panic that the compiler catches. An uncaught panic still ends the run.
    std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
}

libfuzzer_sys::fuzz_target!(
    init: {
        if *PARSER != KENLM {
            prepare_parser();
        }
    },
    |bytes: &[u8]| {
        if *PARSER == KENLM {
            kenlm::open_and_query(bytes);
        } else {
            let _ = parse(&PARSER, bytes);
        }
    }
);
