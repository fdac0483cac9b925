//! Support for the unit tests.

pub(crate) mod corpus;

use std::io::Write;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::error::FormatError;
use crate::file::{Kind, Loading, OpenSegment, Scope, Sections, SegmentFile};
use crate::scratch::Scratch;

/// Runs `check` once for each seed. A failing test's output ends with the seed that failed.
pub(crate) fn seeded(cases: u64, mut check: impl FnMut(&mut SmallRng)) {
    for seed in 0..cases {
        println!("seed {seed}");
        check(&mut SmallRng::seed_from_u64(seed));
    }
}

/// Returns scratch space with a 1 MiB budget, so that large test cases spill and take several passes.
pub(crate) fn scratch() -> Scratch {
    Scratch::new(&std::env::temp_dir(), 1 << 20)
}

fn write_and_map(sections: Sections) -> SegmentFile {
    let file = tempfile::tempfile().unwrap();
    sections.write(Kind::Lm, &file).unwrap();
    let file = SegmentFile::from_file(&file, Kind::Lm, Loading::Lazy).unwrap();
    file.verify().unwrap();
    file
}

/// Writes a structure's file sections to a temporary file, and reads the structure back with the callback `open`.
pub(crate) fn reopen<T>(sections: Sections, open: impl FnOnce(&Scope) -> Result<T, FormatError>) -> T {
    open(&write_and_map(sections).root()).unwrap()
}

/// Writes `sections` to a temporary file, and opens it as a segment (a store's memory-mapped model, counts, contexts or
/// vectors).
pub(crate) fn reopen_segment<T: OpenSegment>(sections: Sections) -> T {
    T::open(&write_and_map(sections)).unwrap()
}

/// Prints a note if no SIMD path is available, since a test that compares SIMD with scalar code then passes trivially.
pub(crate) fn report_missing_simd() {
    #[cfg(target_arch = "x86_64")]
    if crate::cpu::Avx2::detect().is_some() {
        return;
    }
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let note = format!("note: {test} had no SIMD path to test (no AVX2, or GRAMSTORE_NO_SIMD is set)\n");
    // The harness captures `eprintln!`, and shows it only for a test that fails.
    std::io::stderr().write_all(note.as_bytes()).unwrap();
}
