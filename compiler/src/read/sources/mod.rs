//! Finds the input files, takes them out of their archives, and opens each as a stream of UTF-8.

mod archives;
mod compression;
mod discover;
mod encoding;
mod extent;
mod hugging_face;
mod identity;
mod names;
mod source;
mod stored;
mod unpack;
mod web1t;
mod workbook;

pub(crate) use discover::discover;
pub(crate) use encoding::{open_bytes, open_text};
pub(crate) use extent::{Extent, ExtentReader, Spool};
pub(crate) use identity::digest;
pub(crate) use source::{Form, Source, SourceContext};
pub(crate) use unpack::unpack;
