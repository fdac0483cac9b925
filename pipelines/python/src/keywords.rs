//! The keywords of `gramstore.train`, and how errors and warnings write the options that they name as keywords.

use std::path::PathBuf;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser};
use gramstore_compiler::{FlagSyntax, NamedOption, OptionSyntax, OptionValue};
use gramstore_frontend::flags::{AdaptingFlags, LmFlags, ReadingFlags, WorkFlags};

// The keywords of `gramstore.train`, as the flags that `_training.py` turns them into.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
pub(crate) struct Training {
    pub(crate) inputs: Vec<PathBuf>,
    #[arg(long)]
    pub(crate) quiet: bool,
    #[command(flatten)]
    pub(crate) work: WorkFlags,
    #[command(flatten)]
    pub(crate) reading: ReadingFlags,
    #[command(flatten)]
    pub(crate) adapting: AdaptingFlags,
    #[command(flatten)]
    pub(crate) lm: LmFlags,
}

pub(crate) fn flag_names() -> Vec<String> {
    Training::command().get_arguments().filter_map(|flag| flag.get_long().map(str::to_owned)).collect()
}

/// Returns the Python keyword argument for a long command-line flag given without its leading dashes: `lm_bits` for
/// `lm-bits`.
fn keyword(name: &str) -> String {
    name.replace('-', "_")
}

/// Writes the options that errors and warnings mention as Python keyword arguments, such as
/// `gram_column='1,2', count_column=3`, instead of as command-line flags.
pub(crate) struct KeywordSyntax {
    /// The long command-line flags, without their leading dashes, that the Python call accepts as keyword arguments.
    names: Vec<String>,
}

impl KeywordSyntax {
    /// Creates a formatter that writes the options in messages as the Python keyword arguments of `gramstore.train`.
    pub(crate) fn new() -> Self {
        Self { names: flag_names() }
    }

    /// Creates a formatter of the options in messages for a Python call that takes no build options as keyword
    /// arguments, such as `Model()`.
    pub(crate) fn without_keywords() -> Self {
        Self { names: Vec::new() }
    }

    /// Formats one build option for a message, as a Python keyword argument. An option that has no keyword is written
    /// as its command-line flag.
    fn argument(&self, option: &NamedOption) -> String {
        let keyword = keyword(option.name);
        match &option.value {
            _ if !self.supports(option.name) => FlagSyntax.format(std::slice::from_ref(option)),
            None => keyword,
            Some(OptionValue::Placeholder(value)) => format!("{keyword}={value}"),
            Some(OptionValue::Literal(value)) if value.parse::<u64>().is_ok() => format!("{keyword}={value}"),
            Some(OptionValue::Literal(value)) => format!("{keyword}='{value}'"),
        }
    }

    /// Formats an error and its causes as anyhow's `{:#}` does, but with the options that they mention written as
    /// Python keyword arguments.
    pub(crate) fn render_error(&self, error: &anyhow::Error) -> String {
        let causes = error.chain().map(|cause| match cause.downcast_ref::<gramstore_compiler::Error>() {
            Some(error) => error.render(self),
            None => cause.to_string(),
        });
        Vec::from_iter(causes).join(": ")
    }
}

impl OptionSyntax for KeywordSyntax {
    fn supports(&self, name: &str) -> bool {
        self.names.iter().any(|known| known == name)
    }

    fn format(&self, options: &[NamedOption]) -> String {
        Vec::from_iter(options.iter().map(|option| self.argument(option))).join(", ")
    }
}

/// Turns clap's error from parsing the arguments of `gramstore.train` into a message that names Python keywords instead
/// of flags, and has no usage text.
pub(crate) fn render_parse_error(mut error: clap::Error) -> String {
    // clap records an argument as `--lm-bits <BITS>`.
    let to_keyword =
        |argument: &String| keyword(argument.trim_start_matches('-').split(' ').next().unwrap_or_default());
    for kind in [ContextKind::InvalidArg, ContextKind::PriorArg] {
        let keywords = match error.get(kind) {
            Some(ContextValue::String(argument)) => ContextValue::String(to_keyword(argument)),
            Some(ContextValue::Strings(arguments)) => ContextValue::Strings(arguments.iter().map(to_keyword).collect()),
            _ => continue,
        };
        error.insert(kind, keywords);
    }
    let text = error.to_string();
    let cause = text.split("\n\n").next().unwrap_or_default();
    cause.trim_start_matches("error: ").trim_end().to_owned()
}
