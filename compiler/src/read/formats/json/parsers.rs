//! Parses JSON records, and the entries of an object of counts.

use std::borrow::Cow;

use super::scan::{Scanner, Shape, split_entry};
use super::walk::{Found, Walker, invalid};
use crate::error::{Error, Result};
use crate::options::Reading;
use crate::read::chunks::ChunkSender;
use crate::read::cutting::{Cutter, LineCutter, cut_stream};
use crate::read::lines::Line;
use crate::read::lists::{CellWriter, Separators};
use crate::read::numbers::count;
use crate::read::parser::{Content, Parser, Record};
use crate::read::rows::Rows;
use crate::read::sentences::push_document;
use crate::read::sources::Source;
use crate::read::tabular::CountColumns;

#[derive(Debug)]
pub(super) struct Json {
    pub(super) shape: Shape,
    pub(super) items_are_columns: bool,
    /// The dotted key paths read from each JSON record: the text's, or the n-gram's followed by the count's.
    pub(super) paths: Vec<String>,
    pub(super) separators: Separators,
    /// The columns of the n-gram and its count, or `None` if the records hold documents.
    pub(super) counts: Option<CountColumns>,
    pub(super) description: String,
}

impl Json {
    /// Extracts the text at each selected key path of a JSON record. Fails if the record is invalid or lacks a path.
    fn cells(&self, record: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut cells = vec![Vec::new(); self.paths.len()];
        // Each cell's writer, and whether the record has its path.
        let mut writers: Vec<_> =
            cells.iter_mut().map(|cell| (CellWriter::new(cell, self.separators), false)).collect();
        let leads_to = |path: &str, wanted: &str| {
            wanted.strip_prefix(path).is_some_and(|rest| rest.is_empty() || path.is_empty() || rest.starts_with('.'))
        };
        // Chats and their exports have a list of parts where a text may be, and each part has its own `text`.
        let is_part = |path: &str, wanted: &str| self.counts.is_none() && path.strip_prefix(wanted) == Some(".text");
        let mut visit = |path: &str, found: Found| {
            // A null or an empty list on the way to a path leaves that empty.
            let is_reached = |wanted: &String| {
                wanted == path
                    || is_part(path, wanted)
                    || (!matches!(found, Found::Value(_)) && !path.is_empty() && leads_to(path, wanted))
            };
            for ((writer, is_present), _) in
                writers.iter_mut().zip(&self.paths).filter(|(_, wanted)| is_reached(wanted))
            {
                *is_present = true;
                match found {
                    Found::Value(value) => writer.next_value().extend_from_slice(value.as_bytes()),
                    Found::Array => writer.begin_list(),
                    Found::Null => {}
                }
            }
        };
        let is_wanted = |path: &str| self.paths.iter().any(|wanted| leads_to(path, wanted) || is_part(path, wanted));
        Walker { items_are_columns: self.items_are_columns, is_wanted: &is_wanted, visit: &mut visit }.walk(record)?;
        match writers.iter().zip(&self.paths).find(|((_, is_present), _)| !is_present) {
            Some((_, path)) => Err(Error::input(format!("the JSON record has no text or number at {path:?}"))),
            None => Ok(cells),
        }
    }
}

impl Parser for Json {
    fn name(&self) -> &'static str {
        if self.counts.is_some() { "counts in JSON records" } else { "text in JSON records" }
    }

    fn columns(&self) -> Option<&str> {
        Some(&self.description)
    }

    fn content(&self) -> Content {
        if self.counts.is_some() { Content::Counts } else { Content::Text }
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        if self.shape == Shape::Lines { Box::new(LineCutter::after(0)) } else { Box::new(Scanner::new(self.shape)) }
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        match &self.counts {
            _ if record.line.is_blank() => Ok(()),
            Some(columns) => columns.push(&self.cells(record.line.text())?, rows),
            None => push_document(&self.cells(record.line.text())?[0], reading, rows),
        }
    }

    fn document<'a>(&self, record: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        if record.line.is_blank() { Ok(None) } else { Ok(self.cells(record.line.text())?.pop().map(Cow::from)) }
    }
}

#[derive(Debug)]
pub(super) struct Map;

impl Parser for Map {
    fn name(&self) -> &'static str {
        "counts in a JSON object"
    }

    fn content(&self) -> Content {
        Content::Counts
    }

    fn may_be_metadata(&self) -> bool {
        true
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(Scanner::new(Shape::Map))
    }

    fn parse(&self, record: Record, _: &Reading, rows: &mut Rows) -> Result<()> {
        let (key, value) = split_entry(record.line.text());
        let gram: String = serde_json::from_slice(key).map_err(invalid)?;
        rows.push_fields(Line::whole(gram.as_bytes()))?;
        rows.finish_count(count(value)?)
    }
}

impl Cutter for Scanner {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
        cut_stream(source, out, |block| {
            let text = block.text;
            let scanned = self.scan(text, block.is_last, |record| block.add_record(record));
            scanned.map_err(|(offset, fault)| block.error_at(offset, fault.error(&text[offset..])))
        })
    }
}
