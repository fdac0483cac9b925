//! Why a build stops.

use std::fmt::{self, Display};
use std::io;

use gramstore_segments::BuildError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A message for the user: the place, the cause, and where there is one, the way out.
#[derive(Debug)]
pub struct Error {
    message: String,
    help: Option<String>,
    /// Whether doing the same again may succeed.
    pub(crate) may_pass: bool,
}

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), help: None, may_pass: false }
    }

    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Adds the way out, unless a more precise one is there already.
    pub(crate) fn help(self, help: impl Display) -> Self {
        Self { help: self.help.or_else(|| Some(help.to_string())), ..self }
    }

    pub(crate) fn passing(self) -> Self {
        Self { may_pass: true, ..self }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// An error in reading an input.
    pub(crate) fn reading(name: &str, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                Self::new(format!("the file is truncated ({error})")).help("copy or download it again")
            }
            _ => Self::new(error),
        }
        .at(name)
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(out, "\n  help: {help}"))
    }
}

impl std::error::Error for Error {}

/// An error in writing or reading the build's own files.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::new(format!("the disk is full ({error})"))
                    .help("free some space, or point --temp-dir at another disk")
            }
            _ => Self::new(format!("cannot use the build's working files: {error}")),
        }
    }
}

impl From<BuildError> for Error {
    fn from(error: BuildError) -> Self {
        match error {
            BuildError::Io(error) => error.into(),
            other => Self::new(other),
        }
    }
}

impl From<parquet::errors::ParquetError> for Error {
    fn from(error: parquet::errors::ParquetError) -> Self {
        match error {
            parquet::errors::ParquetError::External(inner) => {
                inner.downcast::<io::Error>().map_or_else(Self::new, |error| (*error).into())
            }
            other => Self::new(other),
        }
    }
}

impl From<arrow_schema::ArrowError> for Error {
    fn from(error: arrow_schema::ArrowError) -> Self {
        Self::new(error)
    }
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// The start of some input, safe to show on a terminal.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    const LONGEST: usize = 60;
    let ellipsis = if bytes.len() > LONGEST { "..." } else { "" };
    format!("{:?}{ellipsis}", String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST)]))
}
