//! Text: a sentence a line.

use crate::error::Result;
use crate::options::Reading;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::Sample;
use crate::read::sentences::push_line;

#[derive(Debug)]
pub(super) struct Text;

pub(super) fn recognise(_: &Sample) -> Recognised {
    Ok(Some(Box::new(Text)))
}

impl Parser for Text {
    fn name(&self) -> &'static str {
        "text"
    }

    fn content(&self) -> Content {
        Content::Text
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        push_line(record.line, reading, rows)
    }
}
