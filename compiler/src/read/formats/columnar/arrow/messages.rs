//! Finds and reads the messages of Arrow's IPC formats. The library's own readers allocate whatever length a damaged
//! file claims, so here each length is first checked against the file.
//!
//! | part of a message | content |
//! | --- | --- |
//! | continuation marker | `FF FF FF FF`, which files from before Arrow 0.15 lack |
//! | metadata length | 32 bits; 0 ends a stream |
//! | metadata | a FlatBuffer that describes a schema, a dictionary or a record batch |
//! | body | the buffers, each of which starts with its 64-bit decompressed length if the batch is compressed |
//!
//! A stream is a schema message followed by the others. A file ends with a footer that has the schema and lists the
//! messages.

use std::fmt::Display;
use std::io::Read;
use std::sync::Arc;

use arrow_buffer::Buffer;
use arrow_ipc::convert::fb_to_schema;
use arrow_ipc::reader::read_footer_length;
use arrow_ipc::{Block, Message, MessageHeader, MetadataVersion, root_as_footer, root_as_message};
use arrow_schema::SchemaRef;

use crate::error::{Error, Result};
use crate::machine::available_memory;
use crate::read::formats::columnar::file;
use crate::read::sources::Extent;

pub(super) const FORMAT: &str = "Arrow";
const FILE_MAGIC: &[u8] = b"ARROW1";
const CONTINUATION_MARKER: [u8; 4] = [0xFF; 4];
/// The size of the prefix of an Arrow IPC message: its continuation marker and its metadata length.
const PREFIX_BYTES: u64 = 8;
/// The size of the footer length and the magic bytes that end an Arrow IPC file.
const TRAILER_BYTES: u64 = 10;
/// An Arrow record batch of up to this many bytes is read without checking how much memory is available.
const SMALL_BATCH_BYTES: u64 = 64 << 20;

pub(super) fn damaged(cause: impl Display) -> Error {
    file::damaged(FORMAT, cause)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum MessageKind {
    Dictionary,
    RecordBatch,
}

/// The schema of an Arrow IPC file or stream, and the locations of its dictionaries and record batches.
pub(super) struct Index {
    pub(super) schema: SchemaRef,
    pub(super) version: MetadataVersion,
    /// The kind and location of each dictionary and record batch of an Arrow file, in the order of decoding.
    pub(super) messages: Vec<(MessageKind, Block)>,
    /// Whether the Arrow data is properly terminated. False for a stream that just stops after a message, which the
    /// format allows.
    pub(super) has_end_marker: bool,
}

fn check_fits_in_memory(bytes: u64) -> Result<()> {
    if bytes <= SMALL_BATCH_BYTES || bytes <= available_memory() as u64 / 2 {
        return Ok(());
    }
    let cause = format!("a record batch of the Arrow file claims {} MiB, which do not fit in memory", bytes >> 20);
    Err(Error::limit(cause).help("write the file in smaller batches; or if it is damaged, copy or download it again"))
}

fn read_bytes(extent: &Extent, start: u64, len: u64) -> Result<Vec<u8>> {
    let part = extent.part(start, len).map_err(damaged)?;
    check_fits_in_memory(len)?;
    let mut bytes = vec![0; len as usize];
    part.reader().read_exact(&mut bytes).map_err(Error::reading)?;
    Ok(bytes)
}

/// Whether a field or one of its children has the 128-bit integers of Polars, which are not part of the Arrow format.
fn has_wide_integers(field: arrow_ipc::Field) -> bool {
    field.type_as_int().is_some_and(|int| int.bitWidth() > 64)
        || field.children().into_iter().flatten().any(has_wide_integers)
}

fn convert_schema(schema: Option<arrow_ipc::Schema>) -> Result<SchemaRef> {
    match schema {
        Some(schema) if schema.fields().into_iter().flatten().any(has_wide_integers) => {
            Err(Error::input("the Arrow file has a column of 128-bit integers").help("drop it, or cast it to 64 bits"))
        }
        Some(schema) if schema.endianness().equals_to_target_endianness() => Ok(Arc::new(fb_to_schema(schema))),
        Some(_) => Err(Error::input("the Arrow file is big-endian").help("write it as Parquet")),
        None => Err(damaged("it has no schema")),
    }
}

/// Parses the FlatBuffer metadata of an Arrow IPC message. The bytes start at its prefix, and need not include its
/// body.
fn parse_metadata(message: &[u8]) -> Result<Message<'_>> {
    let rest = message.strip_prefix(&CONTINUATION_MARKER).unwrap_or(message);
    root_as_message(rest.get(size_of::<i32>()..).unwrap_or_default()).map_err(damaged)
}

impl Index {
    pub(super) fn read(extent: &Extent) -> Result<Self> {
        let is_file = read_bytes(extent, 0, FILE_MAGIC.len() as u64)? == FILE_MAGIC;
        if is_file { Self::from_footer(extent) } else { Self::from_stream(extent) }
    }

    fn from_footer(extent: &Extent) -> Result<Self> {
        let trailer_start = extent.len().saturating_sub(TRAILER_BYTES);
        let trailer = read_bytes(extent, trailer_start, TRAILER_BYTES)?.try_into().expect("it has that length");
        let footer_len = read_footer_length(trailer).map_err(damaged)? as u64;
        let footer = read_bytes(extent, trailer_start.saturating_sub(footer_len), footer_len)?;
        let footer = root_as_footer(&footer).map_err(damaged)?;
        let dictionaries = footer.dictionaries().into_iter().flatten().map(|block| (MessageKind::Dictionary, *block));
        let batches = footer.recordBatches().into_iter().flatten().map(|block| (MessageKind::RecordBatch, *block));
        let messages = dictionaries.chain(batches).collect();
        Ok(Self { schema: convert_schema(footer.schema())?, version: footer.version(), messages, has_end_marker: true })
    }

    fn from_stream(extent: &Extent) -> Result<Self> {
        let mut schema = None;
        let mut messages = Vec::new();
        let mut has_end_marker = false;
        let mut offset = 0;
        while offset < extent.len() {
            let prefix = read_bytes(extent, offset, PREFIX_BYTES)?;
            let Some(&[a, b, c, d]) = prefix.strip_prefix(&CONTINUATION_MARKER) else {
                return Err(damaged("a message has no marker"));
            };
            let metadata_len = PREFIX_BYTES + u64::from(u32::from_le_bytes([a, b, c, d]));
            has_end_marker = metadata_len == PREFIX_BYTES;
            if has_end_marker {
                offset += PREFIX_BYTES;
                break;
            }
            let metadata = read_bytes(extent, offset, metadata_len)?;
            let message = parse_metadata(&metadata)?;
            let block = Block::new(offset as i64, metadata_len as i32, message.bodyLength());
            match (message.header_type(), &schema) {
                (_, None) => schema = Some((convert_schema(message.header_as_schema())?, message.version())),
                (MessageHeader::DictionaryBatch, _) => messages.push((MessageKind::Dictionary, block)),
                (MessageHeader::RecordBatch, _) => messages.push((MessageKind::RecordBatch, block)),
                _ => return Err(damaged("a message is neither a dictionary nor a record batch")),
            }
            let body = extent.part(offset + metadata_len, message.bodyLength().cast_unsigned()).map_err(damaged)?;
            offset += metadata_len + body.len();
        }
        if offset < extent.len() {
            let error = Error::input("the Arrow stream goes on after its end marker");
            return Err(error.help("if several streams were concatenated, give each as a file of its own"));
        }
        let (schema, version) = schema.ok_or_else(|| damaged("it has no schema"))?;
        Ok(Self { schema, version, messages, has_end_marker })
    }
}

/// Reads one Arrow IPC message with its body, and checks that it will fit in memory when decompressed.
pub(super) fn read_message(extent: &Extent, block: &Block) -> Result<Buffer> {
    let metadata_len = block.metaDataLength().cast_unsigned() as usize;
    let len = block.bodyLength().cast_unsigned().saturating_add(metadata_len as u64);
    let bytes = read_bytes(extent, block.offset().cast_unsigned(), len)?;
    let (metadata, body) = bytes.split_at(metadata_len);
    let message = parse_metadata(metadata)?;
    let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    if let Some(batch) = batch.filter(|batch| batch.compression().is_some()) {
        let decompressed_len = |buffer: &arrow_ipc::Buffer| {
            let prefix = body.get(buffer.offset() as usize..)?.first_chunk().filter(|_| buffer.length() != 0)?;
            u64::try_from(i64::from_le_bytes(*prefix)).ok()
        };
        let lengths = batch.buffers().into_iter().flatten().filter_map(decompressed_len);
        check_fits_in_memory(lengths.fold(0, u64::saturating_add))?;
    }
    Ok(Buffer::from_vec(bytes))
}
