//! The job file. Its keys are the flags of `build`, and go through the same parser, so the two cannot differ.

mod schema;

use std::error::Error as _;
use std::ops::Range;
use std::path::Path;

use anyhow::{Error, Result, anyhow};
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, Command, Parser};
use gramstore_compiler::TextReader;
pub(crate) use schema::schema;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::building::{BuildFlags, Gates};

const GATES: &str = "gates";
/// The Jaro-Winkler similarity above which an unknown key in a job file is taken for a misspelling of a valid key,
/// which is then suggested.
const MIN_SIMILARITY: f64 = 0.8;

/// A build for gramstore run. Paths are relative to the job file
#[derive(Parser)]
pub(crate) struct Job {
    #[command(flatten)]
    pub(crate) flags: BuildFlags,
    /// After a publish, remove all but this many of the latest versions [default: remove nothing]
    #[arg(long)]
    pub(crate) keep: Option<usize>,
}

fn key_of(argument: &Arg) -> &str {
    argument.get_long().unwrap_or(argument.get_id().as_str())
}

/// Returns a clap command that has only the flags of `T`, whose names are the valid keys of a job file's section.
fn keys_of<T: Parser>() -> Command {
    let mut command = T::command().no_binary_name(true).disable_help_flag(true);
    command.build();
    command
}

/// The section of a TOML job file that a key is in: the top level, or the `[gates]` table.
#[derive(Clone, Copy, PartialEq)]
enum Section {
    Top,
    Gates,
}

struct JobFile<'a> {
    path: &'a Path,
    text: &'a str,
}

pub(crate) fn read(path: &Path) -> Result<(Job, Gates)> {
    let text = TextReader::open(path, None)?.into_string()?;
    let file = JobFile { path, text: &text };
    let mut table = DeTable::parse(&text).map_err(|error| file.syntax_error(&error))?.into_inner();
    let gates = match table.remove(GATES) {
        None => Gates::default(),
        Some(value) => match value.get_ref().as_table() {
            Some(gates) => file.parse(gates, Section::Gates)?,
            None => return Err(file.error(value.span(), "gates is not a table", "put its keys under a line [gates]")),
        },
    };
    let job = file.parse(&table, Section::Top)?;
    Ok((job, gates))
}

impl JobFile<'_> {
    /// Returns an error that quotes the job file's line, with a mark under the byte range `span`.
    fn error(&self, span: Range<usize>, cause: &str, help: &str) -> Error {
        let before = &self.text[..self.text.floor_char_boundary(span.start)];
        let start = before.rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..].lines().next().unwrap_or_default().replace(char::is_control, " ");
        let marked = self.text.get(span).and_then(|text| text.lines().next()).unwrap_or_default();
        let width = marked.chars().count().max(1);
        let mark = " ".repeat(before[start..].chars().count()) + &"^".repeat(width);
        let number = before.matches('\n').count() + 1;
        anyhow!("{}, line {number}: {cause}\n    {line}\n    {mark}\n  help: {help}", self.path.display())
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let help = if error.message().contains("escape") {
            "put text with backslashes in 'single quotes'"
        } else {
            "a job file is TOML"
        };
        self.error(error.span().unwrap_or(0..0), error.message(), help)
    }

    fn wrong_type(&self, argument: &Arg, value: &Spanned<DeValue>, wanted: &str) -> Error {
        let cause = format!("{} takes {wanted}, not this {}", key_of(argument), value.get_ref().type_str());
        self.error(value.span(), &cause, &describe(argument))
    }

    fn missing_key(&self, argument: &Arg, how: &str) -> Error {
        anyhow!("{}: the key {} is {how}\n  help: {}", self.path.display(), key_of(argument), describe(argument))
    }

    /// Parses one TOML table of a job file, by passing its keys to the clap parser of `T` as command-line flags.
    fn parse<T: Parser>(&self, table: &DeTable, section: Section) -> Result<T> {
        let command = keys_of::<T>();
        let is_known = |key: &str| command.get_arguments().any(|argument| key_of(argument) == key);
        if let Some(key) = table.keys().filter(|key| !is_known(key.get_ref())).min_by_key(|key| key.span().start) {
            let name: &str = key.get_ref();
            return Err(self.error(key.span(), &format!("unknown key {name:?}"), &hint(name, section)));
        }
        let mut flags = Vec::new();
        let mut positional = vec!["--".to_owned()];
        for argument in command.get_arguments() {
            let words = match table.get(key_of(argument)) {
                Some(value) => self.words(argument, value)?,
                None => Vec::new(),
            };
            if words.is_empty() && argument.is_required_set() {
                return Err(self.missing_key(argument, "missing or empty"));
            }
            if argument.is_positional() {
                positional.extend(words);
            } else {
                flags.extend(words);
            }
        }
        let matches = command.clone().try_get_matches_from(flags.into_iter().chain(positional));
        matches.and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| self.explain(&error, &command, table))
    }

    /// Converts one key of a job file and its TOML value to the equivalent command-line arguments.
    fn words(&self, argument: &Arg, value: &Spanned<DeValue>) -> Result<Vec<String>> {
        match (argument.get_action(), value.get_ref()) {
            (ArgAction::SetTrue, DeValue::Boolean(true)) => Ok(vec![format!("--{}", key_of(argument))]),
            (ArgAction::SetTrue, DeValue::Boolean(false)) => Ok(Vec::new()),
            (ArgAction::SetTrue, _) => Err(self.wrong_type(argument, value, "true or false")),
            (ArgAction::Append, DeValue::Array(items)) => items.iter().map(|item| self.word(argument, item)).collect(),
            _ => Ok(vec![self.word(argument, value)?]),
        }
    }

    fn word(&self, argument: &Arg, value: &Spanned<DeValue>) -> Result<String> {
        let text = match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Float(number) => number.as_str().to_owned(),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map_err(|_| self.wrong_type(argument, value, "a smaller number"))?
                .to_string(),
            _ => return Err(self.wrong_type(argument, value, "text or a number")),
        };
        Ok(if argument.is_positional() { text } else { format!("--{}={text}", key_of(argument)) })
    }

    /// Converts clap's error about a flag to an error about the corresponding job key.
    fn explain(&self, error: &clap::Error, command: &Command, table: &DeTable) -> Error {
        let named = error.get(ContextKind::InvalidArg).map(ToString::to_string);
        let Some(argument) = command.get_arguments().find(|argument| Some(argument.to_string()) == named) else {
            return anyhow!("{}: {}", self.path.display(), error.kind());
        };
        let key = key_of(argument);
        let Some(value) = table.get(key).filter(|_| error.kind() != ErrorKind::MissingRequiredArgument) else {
            return self.missing_key(argument, "missing, and another needs it");
        };
        let choices: Vec<_> =
            argument.get_possible_values().iter().map(|choice| choice.get_name().to_owned()).collect();
        let help = match error.source() {
            _ if !choices.is_empty() => format!("expected one of {}", choices.join(", ")),
            Some(cause) => cause.to_string(),
            None => describe(argument),
        };
        self.error(value.span(), &format!("{key} cannot have this value"), &help)
    }
}

fn describe(argument: &Arg) -> String {
    argument.get_help().map(ToString::to_string).unwrap_or_default()
}

/// Returns the help text for an unknown key in a job file: the key that was probably meant, and its section.
fn hint(unknown: &str, found_in: Section) -> String {
    let top = keys_of::<Job>();
    let gates = keys_of::<Gates>();
    let top_keys = top.get_arguments().map(|argument| (key_of(argument), Section::Top));
    let gate_keys = gates.get_arguments().map(|argument| (key_of(argument), Section::Gates));
    let keys = top_keys.chain(gate_keys).chain([(GATES, Section::Top)]);

    let unknown = unknown.to_lowercase().replace('_', "-");
    let likeness = |key: &str| strsim::jaro_winkler(&unknown, key);
    let best = keys.max_by(|(one, _), (other, _)| likeness(one).total_cmp(&likeness(other)));
    match best.filter(|&(key, _)| likeness(key) > MIN_SIMILARITY) {
        Some((key, section)) if section == found_in => format!("did you mean {key}?"),
        Some((key, Section::Gates)) => format!("{key} belongs under a line [gates]"),
        Some((key, Section::Top)) => format!("{key} belongs above the line [gates]"),
        None => "the keys are store, inputs, keep, the flags of gramstore build, and the table [gates]".to_owned(),
    }
}
