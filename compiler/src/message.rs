//! Messages that carry the options they name as data, so that each front end can write them in its own syntax.
//!
//! The command shows `pass --text-column 2` where Python shows `pass text_column=2`. The text between the options,
//! which may quote the user's input, is never searched or rewritten.

use std::fmt::Display;

use gramstore_segments::text::{Revision, Tokenizer};

/// A build option that an error or a warning mentions, with the value to suggest for it, if any.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedOption {
    /// The option's long command-line flag without its leading dashes, such as `text-column`.
    pub name: &'static str,
    pub value: Option<OptionValue>,
}

/// The value that an error or a warning suggests for a build option.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OptionValue {
    /// An actual option value, which the user can pass as it is. It needs no quotes in a shell.
    Literal(String),
    /// A stand-in for an option value that the user must choose, such as the `N` of `--max-bad-lines N`.
    Placeholder(&'static str),
}

/// Describes which build options a front end (the command line or Python) has, and how its users write them.
pub trait OptionSyntax {
    /// Whether the front end has the option `name`. An error leaves out each hint that names an option it lacks.
    fn supports(&self, name: &str) -> bool;
    /// Returns one build option, or several that are passed together, as a user of this front end would type them.
    fn format(&self, options: &[NamedOption]) -> String;
}

/// Writes build options as command-line flags, such as `--gram-column 1,2 --count-column 3`.
pub struct FlagSyntax;

impl OptionSyntax for FlagSyntax {
    fn supports(&self, _: &str) -> bool {
        true
    }

    fn format(&self, options: &[NamedOption]) -> String {
        let flags = options.iter().map(|NamedOption { name, value }| match value {
            None => format!("--{name}"),
            Some(OptionValue::Literal(value)) => format!("--{name} {value}"),
            Some(OptionValue::Placeholder(value)) => format!("--{name} {value}"),
        });
        Vec::from_iter(flags).join(" ")
    }
}

#[derive(Clone, Debug)]
enum Part {
    Text(String),
    Options(Vec<NamedOption>),
}

/// The text of an error, a hint, a warning or a note, with the options that it names.
///
/// Any `Display` value converts into a message of plain text. A message is not `Display` itself, so that `format!`
/// cannot turn its options into text by accident.
#[derive(Clone, Debug)]
pub struct Message(Vec<Part>);

impl Message {
    /// Returns the text of the message, with its options written in a front end's syntax, such as command-line flags or
    /// Python keywords.
    pub fn render(&self, syntax: &dyn OptionSyntax) -> String {
        let parts = self.0.iter().map(|part| match part {
            Part::Text(text) => text.clone(),
            Part::Options(options) => syntax.format(options),
        });
        parts.collect()
    }

    /// Returns the build options that the message mentions, in order of appearance.
    pub(crate) fn options(&self) -> impl Iterator<Item = &NamedOption> {
        self.0.iter().flat_map(|part| match part {
            Part::Text(_) => &[][..],
            Part::Options(options) => options,
        })
    }

    /// Concatenates messages. Options with no text between them become one list.
    pub fn concat(messages: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for part in messages.into_iter().flat_map(|message| message.0) {
            match (parts.last_mut(), part) {
                (Some(Part::Options(list)), Part::Options(more)) => list.extend(more),
                (_, part) => parts.push(part),
            }
        }
        Self(parts)
    }
}

impl<T: Display> From<T> for Message {
    fn from(text: T) -> Self {
        Self(vec![Part::Text(text.to_string())])
    }
}

impl From<NamedOption> for Message {
    fn from(option: NamedOption) -> Self {
        Self(vec![Part::Options(vec![option])])
    }
}

/// Builds a [`Message`] from text, options and other messages: `message!["lower ", option("prune")]`.
macro_rules! message {
    ($($part:expr),+ $(,)?) => {
        $crate::message::Message::concat([$($crate::message::Message::from($part)),+])
    };
}
pub(crate) use message;

/// Returns a mention of the build option `name`, without a value, for use in an error or a warning.
pub(crate) fn option(name: &'static str) -> NamedOption {
    NamedOption { name, value: None }
}

/// Returns a mention of the build option `name` with a suggested value, for use in an error or a warning.
pub(crate) fn option_with(name: &'static str, value: impl Display) -> NamedOption {
    NamedOption { name, value: Some(OptionValue::Literal(value.to_string())) }
}

/// Returns the build options that select the given tokenizer. The default tokenizer has none.
pub fn tokenizer_options(tokenizer: Tokenizer) -> Vec<NamedOption> {
    // The settings of the first revision are only the options. They record a switch as `true`.
    let settings = Tokenizer { revision: Revision::First, ..tokenizer }.settings();
    let named = |(name, value)| if value == "true" { option(name) } else { option_with(name, value) };
    settings.into_iter().map(named).collect()
}

impl FromIterator<NamedOption> for Message {
    fn from_iter<I: IntoIterator<Item = NamedOption>>(options: I) -> Self {
        Self::concat(options.into_iter().map(Self::from))
    }
}

#[cfg(test)]
mod tests {
    use gramstore_segments::text::{NormalForm, Split};

    use super::*;

    #[test]
    fn the_options_of_a_tokenizer_render_as_its_flags() {
        let tokenizer =
            Tokenizer { split: Split::Prose, lowercase: true, normalize: Some(NormalForm::Nfkc), ..Default::default() };
        assert_eq!(FlagSyntax.format(&tokenizer_options(tokenizer)), tokenizer.flags().join(" "));
    }
}
