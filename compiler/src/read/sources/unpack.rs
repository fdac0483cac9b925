//! Expands a file into its sources: the file itself, the members of an archive, or the sheets of a workbook.

use std::io::Read;
use std::path::Path;

use gramstore_segments::lm::ModelFile;

use super::archives::{ArchiveMember, TAR_BLOCK, is_tar, is_zip, open_zip, tar_members, zip_members};
use super::compression::{MAX_LAYERS, decompress, too_deep};
use super::extent::{Extent, Spool};
use super::names::{is_companion, is_companion_folder};
use super::source::{Form, Source};
use super::stored::{Pass, Stored};
use super::workbook;
use crate::error::{Error, Result, printable};
use crate::progress::Progress;

/// Unsupported document formats that are zip archives. Each has a member that identifies it, a description and a hint.
const PACKAGES: [(&str, &str, &str); 5] = [
    ("word/document.xml", "a Word document (docx)", "save it as plain text"),
    ("ppt/presentation.xml", "a PowerPoint presentation (pptx)", "save its text as plain text"),
    ("xl/workbook.bin", "a binary Excel workbook (xlsb)", "save it as xlsx or CSV"),
    ("META-INF/manifest.xml", "an OpenDocument file", "save it as plain text, or a spreadsheet as xlsx or CSV"),
    ("META-INF/container.xml", "an EPUB book", "convert it to plain text"),
];

enum Container {
    Zip,
    Tar,
    /// A Parquet, Arrow or binary model file: not an archive, but it needs random access and cannot be read as a
    /// stream.
    Whole(Form),
}

/// Returns whether a file's first bytes start a Parquet file. The byte after the magic starts a page header or the
/// footer, and so is not text.
fn is_parquet(head: &[u8]) -> bool {
    head.starts_with(b"PAR1") && head.get(4).is_some_and(|&byte| byte < b' ' && !byte.is_ascii_whitespace())
}

/// Returns whether a file's first bytes start Arrow IPC data. A file starts with its magic, and a stream with a
/// continuation marker and the length of its schema, a multiple of 8.
fn is_arrow(head: &[u8]) -> bool {
    head.starts_with(b"ARROW1\0") || matches!(head, [0xFF, 0xFF, 0xFF, 0xFF, low, _, _, 0, ..] if low % 8 == 0)
}

/// Detects whether an input, once decompressed, is a zip, tar, Parquet, Arrow or binary model file. Also returns the
/// number of layers of compression and archives around it.
fn container(source: &Source) -> Result<(Option<Container>, usize)> {
    let mut head = Vec::new();
    let layers = source.stored.read(Pass::Peek, |stream| {
        let (stream, layers) = decompress(stream, source.layers).map_err(Error::reading)?;
        stream.take(TAR_BLOCK as u64).read_to_end(&mut head).map_err(Error::reading)?;
        Ok(layers)
    })?;
    let container = match &head {
        head if is_zip(head) => Some(Container::Zip),
        head if is_tar(head) => Some(Container::Tar),
        head if is_parquet(head) => Some(Container::Whole(Form::Parquet)),
        head if is_arrow(head) => Some(Container::Whole(Form::Arrow)),
        head if ModelFile::has_signature(head) => Some(Container::Whole(Form::Model)),
        _ => None,
    };
    Ok((container, layers))
}

/// Returns an input's decompressed bytes as a seekable range: in place if they are already seekable and uncompressed,
/// and otherwise copied to the temporary file `spool`.
fn extent_of(source: &Source, layers: usize, spool: &Spool) -> Result<Extent> {
    match &source.stored {
        Stored::Extent(extent) if layers == source.layers => Ok(extent.clone()),
        stored => stored.read(Pass::Whole, |stream| {
            let (mut stream, _) = decompress(stream, source.layers).map_err(Error::reading)?;
            spool.copy(&mut stream)
        }),
    }
}

/// Expands an input file into the files to read: itself, or recursively the members of an archive or the sheets of a
/// workbook. Members all get the given group number, which marks them as found together.
pub(crate) fn unpack(mut source: Source, number: usize, spool: &Spool, progress: &dyn Progress) -> Result<Vec<Source>> {
    let name = source.name.clone();
    let placed = |error: Error| error.at(&name);
    let (Some(container), layers) = container(&source).map_err(placed)? else { return Ok(vec![source]) };
    if layers >= MAX_LAYERS && !matches!(container, Container::Whole(_)) {
        return Err(placed(Error::reading(too_deep())));
    }
    let extent = extent_of(&source, layers, spool).map_err(placed)?;
    let listed = match container {
        Container::Whole(form) => {
            source.stored = Stored::Extent(extent);
            source.form = form;
            return Ok(vec![source]);
        }
        Container::Tar => tar_members(&extent),
        Container::Zip => {
            let archive = open_zip(&extent).map_err(placed)?;
            let has = |member: &str| archive.index_for_name(member).is_some();
            if let Some((_, what, remedy)) = PACKAGES.into_iter().find(|(member, ..)| has(member)) {
                return Err(placed(Error::input(format!("this is {what}")).help(remedy)));
            }
            if has(workbook::INDEX) {
                source.group = Some(number);
                return workbook::sheets(&source, &extent, spool, progress).map_err(placed);
            }
            zip_members(archive)
        }
    };

    source.group = Some(number);
    let mut sources = Vec::new();
    for ArchiveMember { name, stored } in listed.map_err(placed)? {
        let path = Path::new(&name);
        let is_data = !is_companion(path) && !path.ancestors().skip(1).any(is_companion_folder);
        let shown = || format!("{}/{}", source.name, printable(&name));
        match stored {
            _ if !is_data => progress.note(&format!("skipped {}: not data", shown())),
            None => progress.warn(&format!("skipped {}: it is a link", shown())),
            Some(stored) => sources.extend(unpack(source.member(&name, stored, layers + 1), number, spool, progress)?),
        }
    }
    Ok(sources)
}
