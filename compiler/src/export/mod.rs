//! Segments back out as the formats that a build reads. An export appears whole or not at all.

mod web1t;

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use arrow_array::builder::{ArrayBuilder, StringBuilder, UInt8Builder, UInt64Builder};
use arrow_array::{ArrayRef, RecordBatch};
use flate2::write::GzEncoder;
use gramstore_schemas::tables;
use gramstore_segments::NotListable;
use gramstore_segments::counts::{Counts, InspectCounts};
use gramstore_segments::lm::{InspectModel, LanguageModel};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
pub use web1t::web1t;

/// The outer error is about the segment, and the inner about the files.
type Exported = Result<io::Result<()>, NotListable>;

/// A hidden name beside `path`, so that renaming stays within one file system.
fn draft_beside<T>(
    path: &Path,
    mode: u32,
    create: impl FnOnce(&tempfile::Builder, &Path) -> io::Result<T>,
) -> io::Result<T> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    create(tempfile::Builder::new().prefix(".gramstore-export").permissions(Permissions::from_mode(mode)), folder)
}

/// `-` is standard output. A device or a pipe is written in place.
fn write_file(path: &Path, write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>) -> io::Result<()> {
    let buffered = |out: &mut (dyn Write + Send)| {
        let mut out = BufWriter::with_capacity(1 << 18, out);
        write(&mut out).and_then(|()| out.flush())
    };
    if path == Path::new("-") {
        return buffered(&mut io::stdout());
    }
    if path.exists() && !path.is_file() {
        return buffered(&mut File::create(path)?);
    }
    let mut draft = draft_beside(path, 0o666, |builder, folder| builder.tempfile_in(folder))?;
    buffered(draft.as_file_mut())?;
    draft.as_file().sync_all()?;
    Ok(draft.persist(path).map(drop)?)
}

fn gzip<W: Write>(out: W) -> BufWriter<GzEncoder<W>> {
    BufWriter::with_capacity(1 << 16, GzEncoder::new(out, flate2::Compression::new(4)))
}

fn finish_gzip<W: Write>(out: BufWriter<GzEncoder<W>>) -> io::Result<W> {
    out.into_inner()?.finish()
}

fn write_words<'a>(out: &mut (impl Write + ?Sized), words: impl IntoIterator<Item = &'a str>) -> io::Result<()> {
    words.into_iter().enumerate().try_for_each(|(index, word)| {
        out.write_all(&b" "[..index.min(1)])?;
        out.write_all(word.as_bytes())
    })
}

/// Writes an ARPA file, with gzip if its name ends in `.gz`. Each weight has the fewest digits that read back as itself.
pub fn arpa(model: &LanguageModel, path: &Path) -> Exported {
    model.for_each_ngram(1, |_, _| Err(io::ErrorKind::Interrupted.into())).map(drop)?;
    let write = |out: &mut dyn Write| {
        writeln!(out, "\\data\\")?;
        model.ngram_counts().iter().zip(1..).try_for_each(|(count, order)| writeln!(out, "ngram {order}={count}"))?;
        for order in 1..=model.order() {
            writeln!(out, "\n\\{order}-grams:")?;
            let listed = model.for_each_ngram(order, |words, weights| {
                write!(out, "{}\t", weights.logprob)?;
                write_words(out, words.iter().copied())?;
                if order < model.order() { writeln!(out, "\t{}", weights.backoff) } else { writeln!(out) }
            });
            listed.map_err(io::Error::other)??;
        }
        writeln!(out, "\n\\end\\")
    };
    Ok(write_file(path, |out| {
        if path.extension().is_none_or(|ending| ending != "gz") {
            return write(out);
        }
        let mut out = gzip(out);
        write(&mut out).and_then(|()| finish_gzip(out).map(drop))
    }))
}

/// Writes the columns `n`, `gram` and `count`.
pub fn parquet(counts: &Counts, path: &Path) -> Exported {
    const BATCH_ROWS: usize = 1 << 16;
    const BATCH_BYTES: usize = 1 << 26;
    let words = counts.words()?;
    Ok(write_file(path, |out| {
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
        let mut writer = ArrowWriter::try_new(out, tables::exported_counts(), Some(properties))?;
        let mut columns = (UInt8Builder::new(), StringBuilder::new(), UInt64Builder::new());
        let mut flush = |columns: &mut (UInt8Builder, StringBuilder, UInt64Builder)| {
            let arrays: Vec<ArrayRef> =
                vec![Arc::new(columns.0.finish()), Arc::new(columns.1.finish()), Arc::new(columns.2.finish())];
            io::Result::Ok(
                writer.write(&RecordBatch::try_new(tables::exported_counts(), arrays).map_err(io::Error::other)?)?,
            )
        };
        let mut gram = String::new();
        for order in 1..=counts.order() {
            let listed = counts.for_each_ngram(order, None, |ids, count| {
                gram.clear();
                gram.extend(ids.iter().flat_map(|&id| [" ", words[id as usize]]).skip(1));
                columns.0.append_value(order as u8);
                columns.1.append_value(&gram);
                columns.2.append_value(count);
                if columns.0.len() < BATCH_ROWS && columns.1.values_slice().len() < BATCH_BYTES {
                    Ok(())
                } else {
                    flush(&mut columns)
                }
            });
            listed.map_err(io::Error::other)??;
        }
        flush(&mut columns)?;
        Ok(writer.close().map(drop)?)
    }))
}
