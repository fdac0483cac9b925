//! Recognises the error message that a server has sent in place of a file.

use serde_json::{Map, Value};

use super::binary::Finding;
use crate::message::{message, option_with};
use crate::options::Column;
use crate::read::sample::Sample;
use crate::read::sources::SourceContext;

/// The size in bytes of the largest input file that is checked for being a server's error message.
const MAX_BYTES: usize = 4096;
const MAX_WORDS: usize = 6;
const PHRASES: [&str; 11] = [
    "not found",
    "forbidden",
    "unauthorized",
    "access denied",
    "invalid username",
    "too many requests",
    "bad request",
    "bad gateway",
    "gateway timeout",
    "service unavailable",
    "internal server error",
];
/// The JSON keys in the error responses of common web APIs, in lower case and without underscores.
const ERROR_KEYS: [&str; 15] = [
    "code",
    "detail",
    "details",
    "documentationurl",
    "error",
    "errorcode",
    "errordescription",
    "errormessage",
    "errors",
    "message",
    "msg",
    "requestid",
    "status",
    "statuscode",
    "success",
];

pub(super) fn server_error(sample: &Sample) -> Finding {
    if !sample.is_whole || sample.head.len() > MAX_BYTES {
        None
    } else if let Ok(object) = serde_json::from_slice(sample.head) {
        is_error_object(sample, &object)
            .then_some(("the error message of a server, in JSON", "download the file again".into()))
    } else {
        let hint = message!["download the file again; or if it is text, pass ", option_with("format", "text")];
        is_error_line(sample).then_some(("the error message of a server", hint))
    }
}

fn is_error_line(sample: &Sample) -> bool {
    let [line] = sample.lines[..] else { return false };
    let line = String::from_utf8_lossy(line).to_lowercase();
    let is_short = line.split_whitespace().count() <= MAX_WORDS && !line.contains(['\t', '{']);
    let is_error = (is_short && PHRASES.iter().any(|phrase| line.contains(phrase)))
        || (line.starts_with("access to ") && line.contains(" is restricted"));
    is_error && sample.source.standing != SourceContext::AmongText
}

/// Whether the JSON object that makes up a file is a server's error response, rather than a document or a map of
/// counts.
fn is_error_object(sample: &Sample, object: &Map<String, Value>) -> bool {
    let fold = |key: &str| key.to_lowercase().replace('_', "");
    let has_key = |wanted: &str| object.keys().any(|key| fold(key) == fold(wanted));
    let is_error_key = |key: &String| ERROR_KEYS.contains(&fold(key).as_str());
    let mut chosen = sample.reading.columns.all().filter_map(Column::name);
    if object.is_empty() || has_key("text") || chosen.any(|path| path.split('.').next().is_some_and(has_key)) {
        return false;
    }
    let may_be_counts = object.values().all(Value::is_number);
    let has_other_evidence = has_key("error") || has_key("errors") || sample.source.has_false_compression_suffix();
    object.keys().all(is_error_key) || (has_other_evidence && !may_be_counts)
}
