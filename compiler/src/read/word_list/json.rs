//! Vocabulary files in JSON: a list of words, or the map from tokens to ids that tokenizers save.

use std::fmt;
use std::io::BufReader;

use serde::Deserializer;
use serde::de::{self, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use crate::error::{Error, Result, printable};
use crate::read::sources::Extent;

/// Whether a vocabulary file, whose first line is `first_line`, is a JSON array or object. A bracket is no proof, since
/// a plain list of words may start with `[PAD]`.
pub(super) fn is_json(text: &Extent, first_line: &str) -> Result<bool> {
    if !first_line.starts_with(['[', '{']) {
        return Ok(false);
    }
    match serde_json::from_reader(BufReader::new(text.reader())) {
        Ok(IgnoredAny) => Ok(true),
        Err(error) if error.is_eof() => {
            Err(Error::input("the file is truncated: its JSON is not closed").help("copy or download it again"))
        }
        Err(_) => Ok(false),
    }
}

/// Calls `visit` with each word of a JSON vocabulary: the items of an array or the keys of an object. Returns a
/// description of which it was, for messages.
pub(super) fn for_each_entry(text: &Extent, visit: &mut dyn FnMut(&str) -> Result<()>) -> Result<&'static str> {
    let mut parser = serde_json::Deserializer::from_reader(BufReader::new(text.reader()));
    parser.deserialize_any(Entries(visit)).map_err(|error| {
        Error::input(format!("its JSON is not a vocabulary ({})", printable(&error.to_string())))
            .help("give a list of words, or an object whose keys are the words")
    })?
}

struct Entries<'a>(&'a mut dyn FnMut(&str) -> Result<()>);

impl<'de> Visitor<'de> for Entries<'_> {
    /// A description of the JSON vocabulary's form (list or object), or the error that the per-word callback returned.
    type Value = Result<&'static str>;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a list or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let mut visited = Ok(());
        while let Some(word) = items.next_element::<String>()? {
            visited = visited.and_then(|()| (self.0)(&word));
        }
        Ok(visited.map(|()| "a JSON list"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut visited = Ok(());
        while let Some((word, value)) = entries.next_entry::<String, Value>()? {
            if value.is_object() {
                return Err(de::Error::custom(format!("{word:?} holds another object")));
            }
            visited = visited.and_then(|()| (self.0)(&word));
        }
        Ok(visited.map(|()| "the keys of a JSON object"))
    }
}
