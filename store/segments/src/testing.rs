//! Support for the unit tests.

use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::error::FormatError;
use crate::file::{Kind, Loading, Scope, Sections, SegmentFile};
use crate::scratch::Scratch;

/// Runs `check` once for each seed. A failing test's output ends with the seed that failed.
pub(crate) fn seeded(cases: u64, mut check: impl FnMut(&mut SmallRng)) {
    for seed in 0..cases {
        println!("seed {seed}");
        check(&mut SmallRng::seed_from_u64(seed));
    }
}

/// Small enough that large cases spill and take several passes.
pub(crate) fn scratch() -> Scratch {
    Scratch::new(&std::env::temp_dir(), 1 << 20)
}

/// Takes a structure through a file.
pub(crate) fn reopen<T>(sections: Sections, open: impl FnOnce(&Scope) -> Result<T, FormatError>) -> T {
    let file = tempfile::tempfile().unwrap();
    sections.write(Kind::Lm, &file).unwrap();
    let file = SegmentFile::from_file(&file, Kind::Lm, Loading::Lazy).unwrap();
    file.verify().unwrap();
    open(&file.root()).unwrap()
}
