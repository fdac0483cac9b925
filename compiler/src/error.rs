//! The compiler's error type, and helpers that format values for messages.

use std::fmt::{self, Display};
use std::io;

use gramstore_segments::BuildError;
use parquet::errors::ParquetError;

use crate::message::{FlagSyntax, Message, OptionSyntax, message, option};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an error, which says what must change before the build can succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An input is malformed, truncated or ambiguous.
    Input,
    /// The options conflict with each other or with the inputs.
    Usage,
    /// The data exceeds a limit of a segment format or of the build.
    Limit,
    /// The system failed to read or write a file.
    Io,
    /// The cluster failed, or cannot be reached.
    Cluster,
    /// The cluster lost or repeated rows. The same step may succeed when it runs again.
    WrongResult,
}

/// A build error. Its message gives the location and the cause, and may be followed by hints on how to fix it.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Message,
    help: Vec<Message>,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<Message>) -> Self {
        Self { kind, message: message.into(), help: Vec::new() }
    }

    pub(crate) fn input(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn usage(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn limit(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn io(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Io, message)
    }

    pub(crate) fn cluster(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Cluster, message)
    }

    /// Converts an error from reading an input. An error without an OS code comes from a decoder, and means bad input.
    pub(crate) fn reading(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                Self::input(format!("the file is truncated ({error})")).help("copy or download it again")
            }
            _ if error.raw_os_error().is_some() => Self::io(error),
            _ => Self::input(error),
        }
    }

    /// Prefixes the error's message with the location of the problem, such as a file name.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: message![printable(&place.to_string()), ": ", self.message], ..self }
    }

    pub(crate) fn at_line(self, name: &str, line: u64) -> Self {
        self.at(place(name, line))
    }

    /// Adds a hint on how to fix the error, unless the error already has one, which is taken to be more specific.
    pub(crate) fn help(self, help: impl Into<Message>) -> Self {
        if self.help.is_empty() { self.or_else(help) } else { self }
    }

    /// Adds another hint on how to fix the error, after any that it already has.
    pub(crate) fn or_else(mut self, help: impl Into<Message>) -> Self {
        self.help.push(help.into());
        self
    }

    pub(crate) fn without_help(self) -> Self {
        Self { help: Vec::new(), ..self }
    }

    /// Drops each of the error's hints that names a build option, for a caller that offers no such options.
    pub(crate) fn without_flags(mut self) -> Self {
        self.help.retain(|help| help.options().next().is_none());
        self
    }

    /// Whether one of the error's hints suggests a value for an option that decides how the inputs are read, such as
    /// `--format`.
    pub(crate) fn offers_flags(&self) -> bool {
        const READING_OPTIONS: [&str; 5] = ["format", "encoding", "text-column", "gram-column", "count-column"];
        let mut options = self.help.iter().flat_map(Message::options);
        options.any(|option| option.value.is_some() && READING_OPTIONS.contains(&option.name))
    }

    pub(crate) fn into_usage(self) -> Self {
        Self { kind: ErrorKind::Usage, ..self }
    }

    /// Returns the error's location and cause as text, without the hints on how to fix it.
    pub(crate) fn message(&self) -> String {
        self.message.render(&FlagSyntax)
    }

    /// Formats the error as its message and a line for each hint, with option names written in the front end's
    /// `syntax`. A hint that names an option which `syntax` does not support is left out.
    pub fn render(&self, syntax: &dyn OptionSyntax) -> String {
        let hints = self.help.iter().filter(|help| help.options().all(|option| syntax.supports(option.name)));
        hints.fold(self.message.render(syntax), |text, help| text + "\n  help: " + &help.render(syntax))
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.render(&FlagSyntax))
    }
}

impl std::error::Error for Error {}

/// Converts an I/O error from the build's own working files, as opposed to its inputs.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::io(format!("the disk is full ({error})")).help(message![
                    "free some space, or point ",
                    option("temp-dir"),
                    " at another disk"
                ])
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

/// Converts an error from the Parquet files that the build itself wrote, as opposed to its inputs.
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

/// Formats a file name and a line number for a message, as in `a.txt, line 1,207`.
pub(crate) fn place(name: &str, line: u64) -> String {
    format!("{name}, line {}", grouped(line))
}

/// Formats a number with commas as thousands separators.
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Returns the start of some input bytes, quoted and escaped so that it is safe to show on a terminal.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    const MAX_EXCERPT_BYTES: usize = 60;
    let ellipsis = if bytes.len() > MAX_EXCERPT_BYTES { "..." } else { "" };
    format!("{:?}{ellipsis}", String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_EXCERPT_BYTES)]))
}

/// Escapes the control characters in a name or cell from an input, so that a terminal does not interpret them.
pub fn printable(text: &str) -> String {
    // Line and paragraph separators, and the characters that reorder the rest of a line.
    let changes_layout = |c: char| matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::new();
    for c in text.chars() {
        if c.is_control() || changes_layout(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::{NamedOption, option_with};

    /// A front end that has only the column options, and writes a list of options as `[a+b]`.
    struct ColumnsOnly;

    impl OptionSyntax for ColumnsOnly {
        fn supports(&self, name: &str) -> bool {
            name.ends_with("-column")
        }

        fn format(&self, options: &[NamedOption]) -> String {
            format!("[{}]", Vec::from_iter(options.iter().map(|option| option.name)).join("+"))
        }
    }

    #[test]
    fn each_front_end_renders_the_options_and_drops_the_hints_that_it_cannot_follow() {
        let error = Error::input(message![option("prune"), " fails"])
            .at("--order.txt")
            .or_else(message!["pass ", option_with("gram-column", "1,2"), option_with("count-column", 3)])
            .or_else(message!["pass ", option_with("format", "text")]);
        assert_eq!(
            error.to_string(),
            "--order.txt: --prune fails\n  help: pass --gram-column 1,2 --count-column 3\n  help: pass --format text"
        );
        assert_eq!(error.render(&ColumnsOnly), "--order.txt: [prune] fails\n  help: pass [gram-column+count-column]");
    }

    #[test]
    fn dashes_in_plain_text_are_not_options() {
        let error = Error::input("bad").help("rename \"pass --format text\"");
        assert!(!error.offers_flags());
        let error = error.or_else(message!["pass ", option_with("format", "text")]);
        assert!(error.offers_flags());
        assert_eq!(error.without_flags().to_string(), "bad\n  help: rename \"pass --format text\"");
    }
}
