//! Finds the files that the inputs stand for, and opens each as a stream of UTF-8.

mod decode;
mod discover;
mod identity;
mod names;
mod source;

pub(crate) use decode::Stream;
pub use decode::open_text;
pub(crate) use discover::discover;
pub(crate) use identity::digest;
pub(crate) use names::COMPRESSED_ENDINGS;
pub(crate) use source::{Found, HEAD, Source, ZIP};
