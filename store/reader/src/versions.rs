//! Reads a store's `CURRENT` file and version descriptors.

use std::io::ErrorKind::{NotADirectory, NotFound};

use gramstore_schemas::descriptor::{self, Descriptor, DescriptorError};
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::FormatError;

use crate::error::Error;

/// Returns the number of the published version, from the store's `CURRENT` file.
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

/// Calls the closure `open` with the number of a store's published version, and returns its result.
///
/// After `CURRENT` is read, a writer may publish another version and remove this one. So if `open` fails and `CURRENT`
/// has changed, it is called again with the new number.
pub fn open_published<T>(paths: &StorePaths, open: impl Fn(u64) -> Result<T, Error>) -> Result<T, Error> {
    let mut version = read_current(paths)?;
    loop {
        let error = match open(version) {
            Ok(opened) => return Ok(opened),
            Err(error) => error,
        };
        let published = read_current(paths)?;
        if published == version {
            return Err(error);
        }
        version = published;
    }
}

/// Reads a store version's descriptor, the JSON file that lists its segment files and inputs, and verifies its
/// checksum.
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
        Err(DescriptorError::Damaged(cause)) => FormatError::Damaged(cause),
        Err(DescriptorError::Newer { found }) => FormatError::Newer { found, supported: descriptor::FORMAT },
    };
    Err(Error::file(path, cause))
}

/// Returns the numbers of all versions of a store that have a descriptor file, in ascending order.
pub fn versions_on_disk(paths: &StorePaths) -> Result<Vec<u64>, Error> {
    let files = std::fs::read_dir(paths.versions())
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>());
    let files = match files {
        Ok(files) => files,
        Err(error) if error.kind() == NotFound => return Ok(Vec::new()),
        Err(error) => return Err(Error::file(paths.versions(), error)),
    };
    let mut numbers: Vec<u64> = files.iter().filter_map(|path| StorePaths::version_of(path)).collect();
    numbers.sort_unstable();
    Ok(numbers)
}
