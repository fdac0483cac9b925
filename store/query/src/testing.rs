//! Versions of the stores in `tests/fixtures`, for the unit tests.

use gramstore_reader::internal::{SnapshotInternals, read_descriptor};
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;

const STORE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");
const WITH_VECTORS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/vectors");

/// The version of the test store that has a model, counts and contexts (the words before and after phrases, for
/// relatedness) in their default layouts.
pub(crate) const WHOLE: u64 = 1;
/// The version of the test store whose model and counts have the hash layout.
pub(crate) const HASHED: u64 = 5;
/// The version of the test store that was built from different input, and so has a different vocabulary.
pub(crate) const OTHER_WORDS: u64 = 6;

pub(crate) fn fixture(version: u64) -> Snapshot {
    Options::default().open_version(STORE, version).unwrap()
}

/// Opens a version of a test store that has word vectors and no model, counts or contexts.
pub(crate) fn fixture_with_vectors() -> Snapshot {
    Options::default().open_version(WITH_VECTORS, 1).unwrap()
}

pub(crate) fn fixture_with_only(segment: SegmentKind) -> Snapshot {
    let paths = StorePaths::new(STORE);
    let mut descriptor = read_descriptor(&paths, WHOLE).unwrap();
    descriptor.segments.retain(|&kind, _| kind == segment);
    Snapshot::open(&paths, descriptor, Options::default()).unwrap()
}
