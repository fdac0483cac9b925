//! Why a build stops.

use std::fmt::{self, Display};
use std::io;

use gramstore_segments::BuildError;
use parquet::errors::ParquetError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What has to change before the build can succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An input is malformed, truncated or ambiguous.
    Input,
    /// The options do not fit each other or the inputs.
    Usage,
    /// The data is beyond what a segment or a build can hold.
    Limit,
    /// The system failed to read or write a file.
    Io,
    /// The cluster failed, or cannot be reached.
    Cluster,
    /// The cluster lost or repeated rows. The same step may succeed when it runs again.
    WrongResult,
}

/// A message for the user: the place, the cause, and where there is one, the way out.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    help: Vec<String>,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), help: Vec::new() }
    }

    pub(crate) fn input(message: impl Display) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn limit(message: impl Display) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn io(message: impl Display) -> Self {
        Self::new(ErrorKind::Io, message)
    }

    pub(crate) fn cluster(message: impl Display) -> Self {
        Self::new(ErrorKind::Cluster, message)
    }

    /// An error in reading an input. One that does not come from the system comes from a decoder.
    pub(crate) fn reading(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                Self::input(format!("the file is truncated ({error})")).help("copy or download it again")
            }
            _ if error.raw_os_error().is_some() => Self::io(error),
            _ => Self::input(error),
        }
    }

    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{}: {}", printable(&place.to_string()), self.message), ..self }
    }

    pub(crate) fn at_line(self, name: &str, line: u64) -> Self {
        self.at(place(name, line))
    }

    /// Adds the way out, unless a more precise one is there already.
    pub(crate) fn help(self, help: impl Display) -> Self {
        if self.help.is_empty() { self.or_else(help) } else { self }
    }

    /// Adds one more way out.
    pub(crate) fn or_else(mut self, help: impl Display) -> Self {
        self.help.push(help.to_string());
        self
    }

    pub(crate) fn without_help(self) -> Self {
        Self { help: Vec::new(), ..self }
    }

    /// For a command that has none of the flags of a build.
    pub(crate) fn without_flags(mut self) -> Self {
        self.help.retain(|help| !help.contains("--"));
        self
    }

    /// Whether a way out is to pass a flag.
    pub(crate) fn offers_flags(&self) -> bool {
        self.help.iter().any(|help| help.contains("pass --"))
    }

    pub(crate) fn into_usage(self) -> Self {
        Self { kind: ErrorKind::Usage, ..self }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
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
                Self::io(format!("the disk is full ({error})"))
                    .help("free some space, or point --temp-dir at another disk")
            }
            _ => Self::io(format!("cannot use the build's working files: {error}")),
        }
    }
}

impl From<BuildError> for Error {
    fn from(error: BuildError) -> Self {
        match error {
            BuildError::Io(error) => error.into(),
            other => Self::limit(other),
        }
    }
}

/// An error in the build's own Parquet files.
impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        match error {
            ParquetError::External(inner) => {
                inner.downcast::<io::Error>().map_or_else(Self::io, |error| (*error).into())
            }
            other => Self::io(other),
        }
    }
}

impl From<arrow_schema::ArrowError> for Error {
    fn from(error: arrow_schema::ArrowError) -> Self {
        Self::io(error)
    }
}

/// A line of a file, as messages name it.
pub(crate) fn place(name: &str, line: u64) -> String {
    format!("{name}, line {}", grouped(line))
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

/// A name or a cell from an input, with its control characters spelled out so that a terminal does not obey them.
pub fn printable(text: &str) -> String {
    // Line and paragraph separators, and the characters that reorder the rest of a line.
    let changes_layout = |c: char| matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::new();
    for c in text.chars() {
        if c.is_control() || changes_layout(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}
