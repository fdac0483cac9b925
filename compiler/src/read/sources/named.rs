//! A file or standard input as plain bytes, for those who have their own rules for text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::compression::decompress;
use crate::error::{Error, Result};

/// A stream without its compression.
pub fn open_bytes<'a>(bytes: impl Read + Send + 'a) -> io::Result<Box<dyn Read + Send + 'a>> {
    decompress(Box::new(bytes), 0).map(|(stream, _)| stream)
}

pub(crate) struct Named {
    /// For messages.
    pub(crate) name: String,
    pub(crate) bytes: Box<dyn Read + Send>,
}

impl Named {
    /// `-` is standard input.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (name, bytes) = if path == Path::new("-") {
            ("standard input".to_owned(), open_bytes(io::stdin()))
        } else {
            (path.display().to_string(), File::open(path).and_then(open_bytes))
        };
        let bytes = bytes.map_err(|error| Error::reading(error).at(&name))?;
        Ok(Self { name, bytes })
    }
}
