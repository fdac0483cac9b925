//! The JSON Schema of a job file. `schemas/job.schema.json` is a copy, which a test keeps current.

use std::any::TypeId;
use std::num::NonZeroUsize;

use clap::{Arg, ArgAction, Parser};
use gramstore_frontend::arguments::ThreadCount;
use serde_json::{Map, Value, json};

use super::{GATES, Job, describe, key_of, keys_of};
use crate::building::Gates;

pub(crate) fn schema() -> Value {
    let mut schema =
        table::<Job>(json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "gramstore job"}));
    schema["properties"][GATES] = table::<Gates>(json!({}));
    schema
}

fn table<T: Parser>(mut schema: Value) -> Value {
    let command = keys_of::<T>();
    schema["description"] = command.get_about().map(ToString::to_string).into();
    schema["type"] = "object".into();
    schema["additionalProperties"] = false.into();
    let required: Vec<_> = command.get_arguments().filter(|argument| argument.is_required_set()).map(key_of).collect();
    if !required.is_empty() {
        schema["required"] = required.into();
    }
    let properties = command.get_arguments().map(|argument| (key_of(argument).to_owned(), property(argument)));
    schema["properties"] = Map::from_iter(properties).into();
    schema
}

/// Converts a flag's default or allowed value to JSON for the job file's schema: a number if it is an unsigned integer,
/// and otherwise a string.
fn typed(text: &str) -> Value {
    text.parse::<u64>().map_or(text.into(), Value::from)
}

fn property(argument: &Arg) -> Value {
    let mut property = match argument.get_action() {
        ArgAction::SetTrue => json!({"type": "boolean"}),
        ArgAction::Append => json!({"anyOf": [{"type": "array", "items": single(argument)}, single(argument)]}),
        _ => single(argument),
    };
    property["description"] = describe(argument).into();
    if let ([default], ArgAction::Set) = (argument.get_default_values(), argument.get_action()) {
        property["default"] = typed(&default.to_string_lossy());
    }
    property
}

/// Returns the JSON Schema of one value of a command-line flag, as it is written in a job file.
fn single(argument: &Arg) -> Value {
    let choices: Vec<_> = argument.get_possible_values().iter().map(|choice| typed(choice.get_name())).collect();
    if !choices.is_empty() {
        json!({"enum": choices})
    } else if takes_text_or_number(argument) {
        json!({"type": ["string", "number"]})
    } else if argument.get_value_parser().type_id() == TypeId::of::<ThreadCount>() {
        json!({"type": "integer", "minimum": 1, "maximum": ThreadCount::MAX})
    } else if takes_integer(argument) {
        json!({"type": "integer", "minimum": 0})
    } else {
        json!({"type": "string"})
    }
}

/// Returns whether a flag takes either a string or a number, such as `"2%"` or `0.02`.
fn takes_text_or_number(argument: &Arg) -> bool {
    let name = argument.get_value_names().and_then(<[_]>::first);
    name.is_some_and(|name| {
        matches!(name.as_str(), "SIZE" | "SECONDS" | "FIRST-LAST" | "SHARE" | "NAME|N" | "WEIGHTS" | "THRESHOLD")
    })
}

fn takes_integer(argument: &Arg) -> bool {
    let integers = [TypeId::of::<usize>(), TypeId::of::<u64>(), TypeId::of::<u32>(), TypeId::of::<NonZeroUsize>()];
    integers.iter().any(|integer| argument.get_value_parser().type_id() == *integer)
}
