//! Remote inputs, as the compiler takes them.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use gramstore_compiler::{Mirror, Originals, Progress};
use gramstore_remote::{DownloadMode, InputMirror};

struct InBuckets(InputMirror);

impl Originals for InBuckets {
    fn tag(&self, copy: &Path) -> Option<String> {
        self.0.tag(copy)
    }

    fn fill(&self, copy: &Path, bytes: Range<u64>) -> io::Result<()> {
        self.0.fill(copy, bytes).map_err(|error| io::Error::other(format!("{error:#}")))
    }
}

/// The inputs with the paths of copies in `folder` in place of URLs, and what the compiler must know of those.
pub(crate) fn mirror(
    inputs: &[PathBuf],
    folder: &Path,
    fetching: DownloadMode,
    progress: &dyn Progress,
) -> Result<(Vec<PathBuf>, Mirror)> {
    let (inputs, mirrored) = gramstore_remote::mirror(inputs, folder, fetching, &|note| progress.note(note))?;
    let folder = mirrored.folder().to_owned();
    Ok((inputs, Mirror { folder, prefix: "s3://", originals: Some(Arc::new(InBuckets(mirrored))) }))
}
