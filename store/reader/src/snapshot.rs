//! One version of a store, mapped.

use std::collections::BTreeMap;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::{self, Descriptor, Segment, SegmentKind, Unreadable, hex};
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::FormatError;
use gramstore_segments::file::{Kind, OpenSegment, SegmentFile};

use crate::{Contexts, Counts, Error, LanguageModel, Options};

/// The number in `CURRENT`.
pub fn read_current(paths: &StorePaths) -> Result<u64, Error> {
    let text = std::fs::read(paths.current()).map_err(|error| match error.kind() {
        NotFound | NotADirectory => Error::NotAStore { path: paths.root().to_owned() },
        _ => Error::file(paths.current(), error),
    })?;
    let number = text.strip_suffix(b"\n").and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    number.ok_or_else(|| {
        Error::file(paths.current(), FormatError::Damaged("expected a version number and a newline".to_owned()))
    })
}

/// The descriptor of a version, checked against its checksum.
pub fn read_descriptor(paths: &StorePaths, version: u64) -> Result<Descriptor, Error> {
    let path = paths.descriptor(version);
    let json = std::fs::read(&path).map_err(|error| match error.kind() {
        NotFound | NotADirectory if paths.versions().exists() => Error::NoSuchVersion { version },
        NotFound | NotADirectory => Error::NotAStore { path: paths.root().to_owned() },
        _ => Error::file(&path, error),
    })?;
    let cause = match Descriptor::from_json(&json) {
        Ok(descriptor) if descriptor.version == version => return Ok(descriptor),
        Ok(other) => FormatError::Damaged(format!("it describes version {}", other.version)),
        Err(Unreadable::Damaged(cause)) => FormatError::Damaged(cause),
        Err(Unreadable::Newer { found }) => FormatError::Newer { found, supported: descriptor::FORMAT },
    };
    Err(Error::file(path, cause))
}

/// Maps the file of a segment, and checks that it is that segment.
pub fn open_segment(
    path: &Path,
    kind: SegmentKind,
    segment: &Segment,
    options: Options,
) -> Result<SegmentFile, FormatError> {
    let file = SegmentFile::open(path, [Kind::Lm, Kind::Counts, Kind::Contexts][kind as usize], options.loading)?;
    if hex(file.checksum()) != segment.checksum {
        return Err(FormatError::Damaged("it is not the segment that the version names".to_owned()));
    }
    if options.verify {
        file.verify()?;
    }
    if options.lock {
        file.lock()?;
    }
    Ok(file)
}

/// The versions that have a descriptor file, from the oldest on.
pub fn described_versions(paths: &StorePaths) -> Result<Vec<u64>, Error> {
    let names =
        std::fs::read_dir(paths.versions()).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let names: Vec<PathBuf> = match names {
        Err(error) if error.kind() == NotFound => Vec::new(),
        names => names.map_err(|error| Error::file(paths.versions(), error))?,
    };
    let mut numbers: Vec<u64> = names.iter().filter_map(|path| StorePaths::version_of(path)).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

/// One version of a store. It holds no file descriptor and no lock.
pub struct Snapshot {
    descriptor: Descriptor,
    paths: BTreeMap<SegmentKind, PathBuf>,
    files: BTreeMap<SegmentKind, SegmentFile>,
    lm: Option<LanguageModel>,
    counts: Option<Counts>,
    contexts: Option<Contexts>,
}

impl Snapshot {
    /// Opens the segments that a descriptor names, whether or not it is published.
    #[doc(hidden)]
    pub fn open(paths: &StorePaths, descriptor: Descriptor, options: Options) -> Result<Self, Error> {
        let files = descriptor.segments.iter().map(|(&kind, segment)| (kind, paths.segment(kind, segment))).collect();
        Self::open_files(descriptor, files, options)
    }

    /// Opens segments that need not be in a store. `paths` has one for each that the descriptor names.
    #[doc(hidden)]
    pub fn open_files(
        descriptor: Descriptor,
        paths: BTreeMap<SegmentKind, PathBuf>,
        options: Options,
    ) -> Result<Self, Error> {
        let mut snapshot = Self { descriptor, paths, files: BTreeMap::new(), lm: None, counts: None, contexts: None };
        for (kind, segment) in snapshot.descriptor.segments.clone() {
            let path = snapshot.paths[&kind].clone();
            let open = |snapshot: &mut Self| -> Result<SegmentFile, FormatError> {
                let file = open_segment(&path, kind, &segment, options)?;
                match kind {
                    SegmentKind::Lm => snapshot.lm = Some(LanguageModel::open(&file)?),
                    SegmentKind::Counts => snapshot.counts = Some(Counts::open(&file)?),
                    SegmentKind::Contexts => snapshot.contexts = Some(Contexts::open(&file)?),
                }
                Ok(file)
            };
            let file = open(&mut snapshot).map_err(|cause| Error::file(&path, cause))?;
            snapshot.files.insert(kind, file);
        }
        Ok(snapshot)
    }

    /// The number of this version, from 1.
    pub fn version(&self) -> u64 {
        self.descriptor.version
    }

    fn segment<'a, T>(&self, segment: &'a Option<T>, kind: SegmentKind) -> Result<&'a T, Error> {
        segment.as_ref().ok_or(Error::NoSuchSegment { version: self.version(), segment: kind.name() })
    }

    /// The language model.
    pub fn lm(&self) -> Result<&LanguageModel, Error> {
        self.segment(&self.lm, SegmentKind::Lm)
    }

    /// The n-gram counts.
    pub fn counts(&self) -> Result<&Counts, Error> {
        self.segment(&self.counts, SegmentKind::Counts)
    }

    /// The contexts, for relatedness.
    pub fn contexts(&self) -> Result<&Contexts, Error> {
        self.segment(&self.contexts, SegmentKind::Contexts)
    }

    /// Reads every byte of the segments and checks it. The error names the damaged file.
    pub fn verify(&self) -> Result<(), Error> {
        self.files.keys().try_for_each(|&kind| self.verify_segment(kind))
    }

    #[doc(hidden)]
    pub fn verify_segment(&self, kind: SegmentKind) -> Result<(), Error> {
        self.files[&kind].verify().map_err(|cause| Error::file(&self.paths[&kind], cause))
    }

    #[doc(hidden)]
    pub fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    /// The number of n-grams of each order that a segment holds.
    #[doc(hidden)]
    pub fn ngram_counts(&self, kind: SegmentKind) -> &[u64] {
        match kind {
            SegmentKind::Lm => self.lm.as_ref().map_or(&[], LanguageModel::ngram_counts),
            SegmentKind::Counts => self.counts.as_ref().map_or(&[], Counts::ngram_counts),
            SegmentKind::Contexts => &[],
        }
    }

    #[doc(hidden)]
    pub fn files(&self) -> &BTreeMap<SegmentKind, SegmentFile> {
        &self.files
    }
}
