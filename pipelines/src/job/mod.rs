//! The job file. Its keys are the flags of `build`, and go through the same parser, so the two cannot differ.

mod schema;

use std::error::Error as _;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Error, Result, anyhow};
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, Command, Parser};
use gramstore_compiler::open_text;
pub(crate) use schema::schema;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::building::{BuildFlags, Gates};

const GATES: &str = "gates";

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

/// The flags of `T`, and no others.
fn keys_of<T: Parser>() -> Command {
    let mut command = T::command().no_binary_name(true).disable_help_flag(true);
    command.build();
    command
}

struct JobFile<'a> {
    path: &'a Path,
    text: &'a str,
}

pub(crate) fn read(path: &Path) -> Result<(Job, Gates)> {
    let text = File::open(path).and_then(|file| io::read_to_string(open_text(file, None)?));
    let file = JobFile { path, text: &text.with_context(|| path.display().to_string())? };
    let mut table = DeTable::parse(file.text)
        .map_err(|error| {
            let help = if error.message().contains("escape") {
                "put text with backslashes in 'single quotes'"
            } else {
                "a job file is TOML"
            };
            file.error(error.span().unwrap_or(0..0), error.message(), help)
        })?
        .into_inner();
    let gates = match table.remove(GATES) {
        None => Gates::default(),
        Some(value) => match value.get_ref().as_table() {
            Some(gates) => file.parse(gates, true)?,
            None => return Err(file.error(value.span(), "gates is not a table", "put its keys under a line [gates]")),
        },
    };
    Ok((file.parse(&table, false)?, gates))
}

impl JobFile<'_> {
    /// Shows the line, with a mark under `span`.
    fn error(&self, span: Range<usize>, cause: &str, help: &str) -> Error {
        let before = &self.text[..self.text.floor_char_boundary(span.start)];
        let start = before.rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..].lines().next().unwrap_or_default().replace(char::is_control, " ");
        let width =
            self.text.get(span).and_then(|text| text.lines().next()).map_or(1, |text| text.chars().count().max(1));
        let mark = " ".repeat(before[start..].chars().count()) + &"^".repeat(width);
        let number = before.matches('\n').count() + 1;
        anyhow!("{}, line {number}: {cause}\n    {line}\n    {mark}\n  help: {help}", self.path.display())
    }

    /// One table as the flags of `T`.
    fn parse<T: Parser>(&self, table: &DeTable, is_gates: bool) -> Result<T> {
        let command = keys_of::<T>();
        let is_known = |key: &str| command.get_arguments().any(|argument| key_of(argument) == key);
        if let Some(key) = table.keys().filter(|key| !is_known(key.get_ref())).min_by_key(|key| key.span().start) {
            let name: &str = key.get_ref();
            return Err(self.error(key.span(), &format!("unknown key {name:?}"), &hint(name, is_gates)));
        }
        let (mut flags, mut positional) = (Vec::new(), vec!["--".to_owned()]);
        for argument in command.get_arguments() {
            let key = key_of(argument);
            let words = table.get(key).map_or(Ok(Vec::new()), |value| self.words(argument, value))?;
            if words.is_empty() && argument.is_required_set() {
                return Err(anyhow!(
                    "{}: the key {key} is missing or empty\n  help: {}",
                    self.path.display(),
                    describe(argument)
                ));
            }
            if argument.is_positional() { &mut positional } else { &mut flags }.extend(words);
        }
        let matches = command.clone().try_get_matches_from(flags.into_iter().chain(positional));
        matches.and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| self.explain(&error, &command, table))
    }

    /// A key and its value as words of a command line.
    fn words(&self, argument: &Arg, value: &Spanned<DeValue>) -> Result<Vec<String>> {
        let key = key_of(argument);
        let wrong = |value: &Spanned<DeValue>, wanted: &str| {
            self.error(
                value.span(),
                &format!("{key} takes {wanted}, not this {}", value.get_ref().type_str()),
                &describe(argument),
            )
        };
        let word = |value: &Spanned<DeValue>| {
            let text = match value.get_ref() {
                DeValue::String(text) => text.to_string(),
                DeValue::Float(number) => number.as_str().to_owned(),
                DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                    .map_err(|_| wrong(value, "a smaller number"))?
                    .to_string(),
                _ => return Err(wrong(value, "text or a number")),
            };
            Ok(if argument.is_positional() { text } else { format!("--{key}={text}") })
        };
        match (argument.get_action(), value.get_ref()) {
            (ArgAction::SetTrue, &DeValue::Boolean(is_set)) => Ok(Vec::from_iter(is_set.then(|| format!("--{key}")))),
            (ArgAction::SetTrue, _) => Err(wrong(value, "true or false")),
            (ArgAction::Append, DeValue::Array(items)) => items.iter().map(word).collect(),
            _ => Ok(vec![word(value)?]),
        }
    }

    /// An error about a flag, as one about its key.
    fn explain(&self, error: &clap::Error, command: &Command, table: &DeTable) -> Error {
        let named = error.get(ContextKind::InvalidArg).map(ToString::to_string);
        let Some(argument) = command.get_arguments().find(|argument| Some(argument.to_string()) == named) else {
            return anyhow!("{}: {}", self.path.display(), error.kind());
        };
        let key = key_of(argument);
        let Some(value) = table.get(key).filter(|_| error.kind() != ErrorKind::MissingRequiredArgument) else {
            return anyhow!(
                "{}: the key {key} is missing, and another needs it\n  help: {}",
                self.path.display(),
                describe(argument)
            );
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

/// The key that was probably meant, and where that belongs.
fn hint(unknown: &str, is_in_gates: bool) -> String {
    let commands = [(keys_of::<Job>(), false), (keys_of::<Gates>(), true)];
    let keys = commands
        .iter()
        .flat_map(|(command, is_gate)| command.get_arguments().map(|argument| (key_of(argument), *is_gate)));
    let likeness = |key: &str| strsim::jaro_winkler(&unknown.to_lowercase().replace('_', "-"), key);
    let best = keys.chain([(GATES, false)]).max_by(|a, b| likeness(a.0).total_cmp(&likeness(b.0)));
    match best.filter(|&(key, _)| likeness(key) > 0.8) {
        Some((key, is_gate)) if is_gate == is_in_gates => format!("did you mean {key}?"),
        Some((key, true)) => format!("{key} belongs under a line [gates]"),
        Some((key, false)) => format!("{key} belongs above the line [gates]"),
        None => "the keys are store, inputs, keep, the flags of gramstore build, and the table [gates]".to_owned(),
    }
}
