//! The result of a push or a pull.

use gramstore_schemas::descriptor::Segment;

/// A summary of what a push or a pull transferred.
pub struct TransferSummary {
    pub version: u64,
    /// Whether the push or pull changed which version is published at its destination.
    pub has_switched: bool,
    /// The number of segment files that the push or pull copied.
    pub segments: usize,
    /// The total size in bytes of the segment files that the push or pull copied.
    pub bytes: u64,
}

impl TransferSummary {
    pub(crate) fn new(version: u64, has_switched: bool) -> Self {
        Self { version, has_switched, segments: 0, bytes: 0 }
    }

    pub(crate) fn add(&mut self, segment: &Segment) {
        self.segments += 1;
        self.bytes += segment.bytes;
    }
}
