//! The bad lines that `--max-bad-lines` lets a build set aside.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use crate::error::{Error, Result, grouped};

/// Each entry of the file is the place, the cause and the line itself, separated by tabs.
pub(crate) struct Rejects {
    path: PathBuf,
    most: u64,
    state: Mutex<(u64, Option<BufWriter<File>>)>,
}

impl Rejects {
    pub(crate) fn new(path: PathBuf, most: u64) -> Self {
        Self { path, most, state: Mutex::default() }
    }

    /// Sets a line aside, or returns its error if no more may be.
    pub(super) fn set_aside(&self, place: &str, line: &[u8], cause: Error) -> Result<()> {
        let (count, file) = &mut *self.state.lock().expect("no holder panics");
        if *count == self.most {
            return Err(cause.at(place).help(match self.most {
                0 => "mend the line, or pass --max-bad-lines N to set up to N such lines aside".to_owned(),
                most => format!("there are more bad lines than the {} that --max-bad-lines allows", grouped(most)),
            }));
        }
        *count += 1;
        let file = match file {
            Some(file) => file,
            None => file.insert(BufWriter::new(File::create(&self.path)?)),
        };
        Ok(file.write_all(&[place.as_bytes(), b"\t", cause.message().as_bytes(), b"\t", line, b"\n"].concat())?)
    }

    /// The number of lines and their file, if there are any.
    pub(crate) fn finish(self) -> Result<Option<(u64, PathBuf)>> {
        let (count, Some(mut file)) = self.state.into_inner().expect("no holder panics") else { return Ok(None) };
        file.flush()?;
        Ok(Some((count, self.path)))
    }
}
