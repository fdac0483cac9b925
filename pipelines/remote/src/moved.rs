use gramstore_schemas::descriptor::Segment;

/// What a push or a pull did.
pub struct Moved {
    pub version: u64,
    /// Whether the other side had another version, or none.
    pub has_switched: bool,
    pub segments: usize,
    pub bytes: u64,
}

impl Moved {
    pub(crate) fn new(version: u64, has_switched: bool) -> Self {
        Self { version, has_switched, segments: 0, bytes: 0 }
    }

    pub(crate) fn add(&mut self, segment: &Segment) {
        self.segments += 1;
        self.bytes += segment.bytes;
    }
}
