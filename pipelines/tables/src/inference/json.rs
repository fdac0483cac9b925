//! Schema inference for JSON Lines files.
//!
//! Arrow's own inference builds every record as a tree, and fails on a key that has values of two types. Here such a
//! key keeps its first type, so only a query that reads it fails.

use std::collections::HashMap;
use std::fmt;
use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, ensure};
use arrow_schema::{DataType, Field, Fields, Schema};
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::SchemaInference;

/// The maximum length of a line of a JSON Lines file during schema inference. Each line is held in memory, so a huge
/// file without line breaks must be rejected.
const MAX_LINE_BYTES: usize = 256 << 20;

/// Infers the columns of JSON Lines files: every key of any record, in order of first appearance.
pub struct JsonInference {
    record: JsonType,
}

impl Default for JsonInference {
    fn default() -> Self {
        Self { record: JsonType::Object(Members::default()) }
    }
}

impl JsonInference {
    fn add_line(&mut self, line: &[u8]) -> Result<()> {
        ensure!(line.len() <= MAX_LINE_BYTES, "longer than {} MiB", MAX_LINE_BYTES >> 20);
        let text = line.trim_ascii();
        if text.is_empty() {
            return Ok(());
        }
        ensure!(text.starts_with(b"{"), "expected one JSON object on each line");
        let mut parser = serde_json::Deserializer::from_slice(text);
        self.record.deserialize(&mut parser).and_then(|()| parser.end()).context("not valid JSON")
    }
}

impl SchemaInference for JsonInference {
    fn add_file(&mut self, file: &mut dyn Read) -> Result<()> {
        let mut reader = BufReader::new(file);
        let mut line = Vec::new();
        for number in 1u64.. {
            line.clear();
            reader.by_ref().take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut line)?;
            if line.is_empty() {
                break;
            }
            self.add_line(&line).with_context(|| format!("line {number}"))?;
        }
        Ok(())
    }

    fn schema(&self) -> Schema {
        let JsonType::Object(members) = &self.record else { unreachable!("an object stays an object") };
        Schema::new(members.to_fields())
    }
}

/// The type inferred so far for the values at one path in the records of JSON Lines files.
enum JsonType {
    Null,
    Boolean,
    Integer { min: i128, max: i128 },
    Float,
    String,
    Array(Box<JsonType>),
    Object(Members),
}

impl JsonType {
    fn add_scalar(&mut self, found: Self) {
        match (&mut *self, found) {
            (Self::Null, found) | (Self::Integer { .. }, found @ Self::Float) => *self = found,
            (Self::Integer { min, max }, Self::Integer { min: low, max: high }) => {
                *min = low.min(*min);
                *max = high.max(*max);
            }
            _ => {}
        }
    }

    fn to_data_type(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Boolean => DataType::Boolean,
            Self::Integer { max, .. } if *max <= i64::MAX.into() => DataType::Int64,
            // A float would round 64-bit hashes and counts.
            Self::Integer { min: 0.., .. } => DataType::UInt64,
            Self::Integer { .. } => DataType::Decimal128(20, 0),
            Self::Float => DataType::Float64,
            Self::String => DataType::Utf8,
            Self::Array(item) => DataType::new_list(item.to_data_type(), true),
            Self::Object(members) => DataType::Struct(members.to_fields()),
        }
    }
}

/// The keys seen so far in the JSON objects at one path, each with its inferred type, in order of first appearance.
#[derive(Default)]
struct Members {
    entries: Vec<(String, JsonType)>,
    positions: HashMap<String, usize>,
}

impl Members {
    fn to_fields(&self) -> Fields {
        self.entries.iter().map(|(key, kind)| Field::new(key, kind.to_data_type(), true)).collect()
    }
}

/// Reads a JSON object's key, adds it to the known keys if it is new, and yields its index among them.
impl<'de> DeserializeSeed<'de> for &mut Members {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<usize, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for &mut Members {
    type Value = usize;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<usize, E> {
        if let Some(&position) = self.positions.get(key) {
            return Ok(position);
        }
        let position = self.entries.len();
        self.positions.insert(key.to_owned(), position);
        self.entries.push((key.to_owned(), JsonType::Null));
        Ok(position)
    }
}

/// Reads a JSON value, and widens the inferred type to fit it.
impl<'de> DeserializeSeed<'de> for &mut JsonType {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut JsonType {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a JSON value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<(), E> {
        self.add_scalar(JsonType::Boolean);
        Ok(())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        self.add_scalar(JsonType::Integer { min: value.into(), max: value.into() });
        Ok(())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        self.add_scalar(JsonType::Integer { min: value.into(), max: value.into() });
        Ok(())
    }

    fn visit_f64<E: de::Error>(self, _: f64) -> Result<(), E> {
        self.add_scalar(JsonType::Float);
        Ok(())
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<(), E> {
        self.add_scalar(JsonType::String);
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        if let JsonType::Null = self {
            *self = JsonType::Array(Box::new(JsonType::Null));
        }
        let JsonType::Array(item) = self else { return IgnoredAny.visit_seq(items).map(drop) };
        while items.next_element_seed(&mut **item)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        if let JsonType::Null = self {
            *self = JsonType::Object(Members::default());
        }
        let JsonType::Object(members) = self else { return IgnoredAny.visit_map(entries).map(drop) };
        while let Some(position) = entries.next_key_seed(&mut *members)? {
            entries.next_value_seed(&mut members.entries[position].1)?;
        }
        Ok(())
    }
}
