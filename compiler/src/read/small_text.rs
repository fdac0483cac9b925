//! A file that is read whole, such as a stop list.

use std::fs::File;
use std::path::Path;

use encoding_rs::Encoding;

use super::lines::{check_encoding, lines};
use super::sources::open_text;
use crate::error::{Error, Result};

/// The text of a file in any compression, as valid UTF-8.
pub(crate) fn read_small_text(path: &Path, encoding: Option<&'static Encoding>) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    let failed = |error| Error::reading(error).at(&name);
    let mut stream = File::open(path).and_then(|file| open_text(file, encoding)).map_err(failed)?;
    let mut text = Vec::new();
    stream.read_to_end(&mut text).map_err(failed)?;
    for (line, number) in lines(&text).zip(1..) {
        check_encoding(line).map_err(|error| error.at_line(&name, number))?;
    }
    Ok(text)
}
