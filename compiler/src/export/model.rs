//! A model as one file of our own.

use std::io::{self, Seek};
use std::path::Path;

use gramstore_segments::lm::ModelFile;

use super::files::{Destination, write_file, write_whole};

pub fn model(model: &ModelFile, path: &Path) -> io::Result<()> {
    let write = |file: &std::fs::File| ModelFile::write(model.sections(), &model.settings, file);
    if let Destination::File(path) = Destination::of(path)? {
        return write_whole(&path, write);
    }
    // The header is written last, which a pipe does not allow.
    let mut file = tempfile::tempfile()?;
    write(&file)?;
    file.rewind()?;
    write_file(path, |out| io::copy(&mut file, out).map(drop))
}
