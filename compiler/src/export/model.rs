//! Exports a model as a single gramstore model file.

use std::io::{self, Seek};
use std::path::Path;

use gramstore_segments::lm::ModelFile;

use super::files::{Destination, write_atomically, write_file};

pub fn model(model: &ModelFile, path: &Path) -> io::Result<()> {
    let write = |file: &std::fs::File| ModelFile::write(model.sections(), &model.settings, file);
    if let Destination::File(path) = Destination::from_path(path)? {
        return write_atomically(&path, write);
    }
    // The header is written last, which a pipe does not allow.
    let mut file = tempfile::tempfile()?;
    write(&file)?;
    file.rewind()?;
    write_file(path, |out| io::copy(&mut file, out).map(drop))
}
