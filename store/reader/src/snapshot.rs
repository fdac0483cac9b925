//! Snapshots: the memory-mapped segments of one published version of a store.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gramstore_schemas::descriptor::{Descriptor, Segment, SegmentKind, format_for, hex};
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::FormatError;
use gramstore_segments::contexts::Contexts;
use gramstore_segments::counts::Counts;
use gramstore_segments::file::{Kind, OpenSegment, SegmentFile};
use gramstore_segments::lm::{LanguageModel, ModelFile};
use gramstore_segments::text::{Tokenizer, WithTokenizer};
use gramstore_segments::vectors::{InspectVectors, Vectors};

use crate::error::Error;
use crate::options::Options;

/// Converts a segment kind (whether a store's file holds a model, counts, contexts or vectors) from the enum used in
/// the descriptors of store versions to the enum used in segment file headers.
pub fn kind_in_header(kind: SegmentKind) -> Kind {
    match kind {
        SegmentKind::Lm => Kind::Lm,
        SegmentKind::Counts => Kind::Counts,
        SegmentKind::Contexts => Kind::Contexts,
        SegmentKind::Vectors => Kind::Vectors,
    }
}

/// Memory-maps a segment file, and checks that its header has the kind and the checksum that the store version's
/// descriptor records for it.
pub fn open_segment(
    path: &Path,
    kind: SegmentKind,
    segment: &Segment,
    options: Options,
) -> Result<SegmentFile, FormatError> {
    let file = SegmentFile::open(path, kind_in_header(kind), options.loading)?;
    if hex(file.checksum()) != segment.checksum {
        return Err(FormatError::Damaged("its checksum differs from the one in the version's descriptor".to_owned()));
    }
    verify_and_lock(&file, options)?;
    Ok(file)
}

/// Verifies a segment file and locks it in memory, each only if the reader's options ask for it.
fn verify_and_lock(file: &SegmentFile, options: Options) -> Result<(), FormatError> {
    if options.verify {
        file.verify()?;
    }
    if options.lock {
        file.lock()?;
    }
    Ok(())
}

/// Opens one segment file of a store, and checks every byte of it against its checksums.
pub fn verify_segment_file(paths: &StorePaths, kind: SegmentKind, segment: &Segment) -> Result<(), Error> {
    let path = paths.segment(kind, segment);
    let opened = open_segment(&path, kind, segment, Options::default().verify(true));
    opened.map(drop).map_err(|cause| Error::file(path, cause))
}

/// One immutable version of a store, ready for queries. Get one from [`Store::snapshot`](crate::Store::snapshot).
///
/// A snapshot stays valid after the store has switched to another version. It holds no file descriptor and no file
/// lock.
pub struct Snapshot {
    descriptor: Descriptor,
    paths: BTreeMap<SegmentKind, PathBuf>,
    files: BTreeMap<SegmentKind, SegmentFile>,
    lm: Option<LanguageModel>,
    counts: Option<Counts>,
    contexts: Option<Contexts>,
    vectors: Option<Vectors>,
    /// The query tokenizer of each segment (a store's file of a model, counts, contexts or vectors), if it does more
    /// than split at white space.
    tokenizers: BTreeMap<SegmentKind, Tokenizer>,
    /// This snapshot with its tokenization rules turned off, or `None` if it has no such rules.
    raw: Option<Arc<Snapshot>>,
}

impl Snapshot {
    fn new(
        descriptor: Descriptor,
        paths: BTreeMap<SegmentKind, PathBuf>,
        files: BTreeMap<SegmentKind, SegmentFile>,
        tokenizers: BTreeMap<SegmentKind, Tokenizer>,
    ) -> Result<Self, Error> {
        let raw = match tokenizers.is_empty() {
            true => None,
            false => Some(Arc::new(Self::new(descriptor.clone(), paths.clone(), files.clone(), BTreeMap::new())?)),
        };
        let mut snapshot =
            Self { descriptor, paths, files, lm: None, counts: None, contexts: None, vectors: None, tokenizers, raw };
        snapshot.lm = snapshot.open_as(SegmentKind::Lm)?;
        snapshot.counts = snapshot.open_as(SegmentKind::Counts)?;
        snapshot.contexts = snapshot.open_as(SegmentKind::Contexts)?;
        snapshot.vectors = snapshot.open_as(SegmentKind::Vectors)?;
        Ok(snapshot)
    }

    /// Creates a snapshot from a store version's memory-mapped segment files, giving each segment the tokenizer that
    /// the version's descriptor records.
    fn from_files(
        descriptor: Descriptor,
        paths: BTreeMap<SegmentKind, PathBuf>,
        files: BTreeMap<SegmentKind, SegmentFile>,
    ) -> Result<Self, Error> {
        let mut tokenizers = BTreeMap::new();
        for (&kind, segment) in &descriptor.segments {
            let unknown =
                || Error::file(&paths[&kind], FormatError::Damaged("it has unknown tokenization settings".to_owned()));
            let tokenizer = Tokenizer::from_settings(&segment.options).ok_or_else(unknown)?;
            if !tokenizer.is_plain() {
                tokenizers.insert(kind, tokenizer);
            }
        }
        Self::new(descriptor, paths, files, tokenizers)
    }

    /// Wraps the snapshot's segment file of this kind in its query type `T`, such as `LanguageModel`, with its
    /// tokenizer. Returns `None` if the store version has no such segment.
    fn open_as<T: OpenSegment + WithTokenizer>(&self, kind: SegmentKind) -> Result<Option<T>, Error> {
        let Some(file) = self.files.get(&kind) else { return Ok(None) };
        let opened = T::open(file).map_err(|cause| Error::file(&self.paths[&kind], cause))?;
        Ok(Some(opened.with_tokenizer(self.tokenizer(kind))))
    }

    /// Returns this snapshot with its tokenization rules turned off: queries are only split at spaces, tabs, CRs and
    /// LFs.
    ///
    /// Normally, a segment (a file of a model, counts, contexts or vectors) that was built from text with `--tokenize`,
    /// `--lowercase`, `--normalize` or `--characters` applies the same rules to every sentence, n-gram, context,
    /// pattern and phrase in a query. Use `raw` for input that is already tokenized. Word ids and states are valid in
    /// both snapshots.
    pub fn raw(&self) -> &Self {
        self.raw.as_deref().unwrap_or(self)
    }

    /// Returns the number of the store version that this snapshot reads. Versions are numbered from 1.
    pub fn version(&self) -> u64 {
        self.descriptor.version
    }

    fn segment<'a, T>(&self, segment: &'a Option<T>, kind: SegmentKind) -> Result<&'a T, Error> {
        segment.as_ref().ok_or_else(|| Error::NoSuchSegment { version: self.version(), segment: kind.name() })
    }

    /// Returns the language model, or [`Error::NoSuchSegment`] if the store version was built without one.
    pub fn lm(&self) -> Result<&LanguageModel, Error> {
        self.segment(&self.lm, SegmentKind::Lm)
    }

    /// Returns the n-gram counts, or [`Error::NoSuchSegment`] if the store version was built without them.
    pub fn counts(&self) -> Result<&Counts, Error> {
        self.segment(&self.counts, SegmentKind::Counts)
    }

    /// Returns the contexts (the word before and the word after each occurrence of a phrase), which score how related
    /// two phrases are, or [`Error::NoSuchSegment`] if the store version was built without them.
    pub fn contexts(&self) -> Result<&Contexts, Error> {
        self.segment(&self.contexts, SegmentKind::Contexts)
    }

    /// Returns the word vectors, which score relatedness and find similar words, or [`Error::NoSuchSegment`] if the
    /// store version was built without them.
    pub fn vectors(&self) -> Result<&Vectors, Error> {
        self.segment(&self.vectors, SegmentKind::Vectors)
    }

    /// Checks every byte of a store version's memory-mapped segment files against its checksums. The error names the
    /// damaged file.
    ///
    /// A KenLM binary that is not in a store has no checksums, and always passes.
    pub fn verify(&self) -> Result<(), Error> {
        self.files.keys().try_for_each(|&kind| self.verify_segment(kind))
    }
}

/// Methods of [`Snapshot`] for the other gramstore crates. They are kept out of the public API because their types are
/// not stable.
pub trait SnapshotInternals: Sized {
    /// Opens a snapshot of the store version that a given descriptor describes, whether or not that version is
    /// published.
    fn open(paths: &StorePaths, descriptor: Descriptor, options: Options) -> Result<Self, Error>;

    /// Opens a snapshot from segment files that need not be in a store. The map `paths` must have an entry for each
    /// segment in the given descriptor.
    fn open_files(
        descriptor: Descriptor,
        paths: BTreeMap<SegmentKind, PathBuf>,
        options: Options,
    ) -> Result<Self, Error>;

    /// Wraps a standalone model file as a snapshot of version 1 of a store. The file's path is used only in error
    /// messages.
    fn from_model_file(path: &Path, model: ModelFile, options: Options) -> Result<Self, Error>;

    /// Checks every byte of the snapshot's segment file of this kind against its checksums. The store version must have
    /// that segment.
    fn verify_segment(&self, kind: SegmentKind) -> Result<(), Error>;

    /// Returns the tokenizer for queries to a segment (a store's file of a model, counts, contexts or vectors), or the
    /// default one if the store version has no such segment.
    fn tokenizer(&self, kind: SegmentKind) -> Tokenizer;

    /// Returns the snapshot with its tokenization rules turned off, as [`Snapshot::raw`] does, but as an owned `Arc`.
    fn into_raw(self: Arc<Self>) -> Arc<Self>;

    /// Returns the store version's descriptor, which lists its segment files and inputs.
    fn descriptor(&self) -> &Descriptor;

    /// Returns the number of n-grams of each order in the snapshot's segment (memory-mapped file) of this kind. The
    /// slice is empty for the contexts segment (the words before and after phrases, for relatedness) and for a missing
    /// one.
    fn ngram_counts(&self, kind: SegmentKind) -> &[u64];

    /// Returns the snapshot's memory-mapped segment files, by segment kind.
    fn files(&self) -> &BTreeMap<SegmentKind, SegmentFile>;
}

impl SnapshotInternals for Snapshot {
    fn open(paths: &StorePaths, descriptor: Descriptor, options: Options) -> Result<Self, Error> {
        let files = descriptor.segments.iter().map(|(&kind, segment)| (kind, paths.segment(kind, segment))).collect();
        Self::open_files(descriptor, files, options)
    }

    fn open_files(
        descriptor: Descriptor,
        paths: BTreeMap<SegmentKind, PathBuf>,
        options: Options,
    ) -> Result<Self, Error> {
        let mut files = BTreeMap::new();
        for (&kind, segment) in &descriptor.segments {
            let failed = |cause| Error::file(&paths[&kind], cause);
            files.insert(kind, open_segment(&paths[&kind], kind, segment, options).map_err(failed)?);
        }
        Self::from_files(descriptor, paths, files)
    }

    fn from_model_file(path: &Path, model: ModelFile, options: Options) -> Result<Self, Error> {
        let ModelFile { segment: file, settings } = model;
        verify_and_lock(&file, options).map_err(|cause| Error::file(path, cause))?;
        let segment = Segment { checksum: hex(file.checksum()), bytes: file.bytes(), options: settings, recipe: None };
        let format = format_for([(SegmentKind::Lm, &segment)].into_iter());
        let segments = [(SegmentKind::Lm, segment)].into();
        let descriptor = Descriptor { format, version: 1, segments, ..Descriptor::default() };
        Self::from_files(descriptor, [(SegmentKind::Lm, path.to_owned())].into(), [(SegmentKind::Lm, file)].into())
    }

    #[inline]
    fn tokenizer(&self, kind: SegmentKind) -> Tokenizer {
        self.tokenizers.get(&kind).copied().unwrap_or_default()
    }

    fn into_raw(self: Arc<Self>) -> Arc<Self> {
        self.raw.clone().unwrap_or(self)
    }

    fn verify_segment(&self, kind: SegmentKind) -> Result<(), Error> {
        self.files[&kind].verify().map_err(|cause| Error::file(&self.paths[&kind], cause))
    }

    fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    fn ngram_counts(&self, kind: SegmentKind) -> &[u64] {
        match kind {
            SegmentKind::Lm => self.lm.as_ref().map_or(&[], LanguageModel::ngram_counts),
            SegmentKind::Counts => self.counts.as_ref().map_or(&[], Counts::ngram_counts),
            SegmentKind::Contexts => &[],
            SegmentKind::Vectors => self.vectors.as_ref().map_or(&[], Vectors::ngram_counts),
        }
    }

    fn files(&self) -> &BTreeMap<SegmentKind, SegmentFile> {
        &self.files
    }
}
