//! The folder layout of Web 1T 5-gram Version 1.
//!
//! | file                    | content                                                      |
//! |-------------------------|--------------------------------------------------------------|
//! | `data/1gms/vocab.gz`    | unigrams by their bytes; `vocab_cs.gz` has them by count     |
//! | `data/1gms/total`       | the sum of their counts                                      |
//! | `data/Ngms/Ngm-0000.gz` | N-grams by their bytes, ten million to a file                |
//! | `data/Ngms/Ngm.idx`     | each file with its first N-gram                              |

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::write::GzEncoder;
use gramstore_segments::counts::{Counts, InspectCounts};
use gramstore_segments::text::{BEGIN, END, UNKNOWN};

use super::compression::{finish_gzip, gzip};
use super::files::{Exported, temp_beside, write_words};
use crate::cleanup::Temporary;

const SHARD_ROWS: u64 = 10_000_000;

/// Writes the counts in the Web 1T folder layout. The destination must be an empty folder or not exist.
pub fn web1t(counts: &Counts, path: &Path) -> Exported {
    let upper_case_marker =
        |word| [(BEGIN, "<S>"), (END, "</S>"), (UNKNOWN, "<UNK>")].into_iter().find(|&(marker, _)| marker == word);
    let words: Vec<&str> =
        counts.words()?.into_iter().map(|word| upper_case_marker(word).map_or(word, |(_, upper)| upper)).collect();
    Ok(write(counts, &words, path))
}

fn write(counts: &Counts, words: &[&str], path: &Path) -> io::Result<()> {
    if path.is_file() || fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, "it exists and is not an empty folder"));
    }
    let draft = Temporary::new(|| temp_beside(path, 0o777, |builder, folder| builder.tempdir_in(folder)))?;
    let mut sorted: Vec<u32> = (0..words.len() as u32).collect();
    sorted.sort_unstable_by_key(|&id| words[id as usize]);
    let mut ranks = vec![0; words.len()];
    for (&id, rank) in sorted.iter().zip(0..) {
        ranks[id as usize] = rank;
    }
    let exporter = Exporter { counts, words, sorted, ranks };
    for order in 1..=counts.order() {
        let folder = draft.path().join(format!("data/{order}gms"));
        fs::create_dir_all(&folder)?;
        if order == 1 { exporter.unigrams(&folder) } else { exporter.shards(order, &folder) }?;
    }
    fs::rename(draft.path(), path)
}

struct Exporter<'a> {
    counts: &'a Counts,
    words: &'a [&'a str],
    /// The word ids, sorted by the bytes of their words. The field `ranks` is the inverse: each id's position in this
    /// list.
    sorted: Vec<u32>,
    ranks: Vec<u32>,
}

impl Exporter<'_> {
    /// Calls `visit` with each n-gram of one order and its count, sorted by the bytes of the words. Only the n-grams
    /// that share a first word are in memory at a time.
    fn in_order<'a>(
        &'a self,
        order: usize,
        mut visit: impl FnMut(&[&'a str], u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut ranks = Vec::new();
        // Where the ranks of each n-gram start, and its count.
        let mut rows = Vec::new();
        let mut gram = Vec::new();
        for &first in &self.sorted {
            let listed = self.counts.for_each_ngram(order, Some(first), |ids, count| {
                rows.push((ranks.len(), count));
                ranks.extend(ids.iter().map(|&id| self.ranks[id as usize]));
                Ok(())
            });
            listed.map_err(io::Error::other)??;
            rows.sort_unstable_by_key(|&(start, _)| &ranks[start..start + order]);
            for (start, count) in rows.drain(..) {
                gram.clear();
                gram.extend(
                    ranks[start..start + order].iter().map(|&rank| self.words[self.sorted[rank as usize] as usize]),
                );
                visit(&gram, count)?;
            }
            ranks.clear();
        }
        Ok(())
    }

    fn unigrams(&self, folder: &Path) -> io::Result<()> {
        let mut rows = Vec::new();
        self.in_order(1, |gram, count| {
            rows.push((gram[0], count));
            Ok(())
        })?;
        write_vocabulary(&folder.join("vocab.gz"), &rows)?;
        rows.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        write_vocabulary(&folder.join("vocab_cs.gz"), &rows)?;
        let total: u128 = rows.iter().map(|&(_, count)| u128::from(count)).sum();
        fs::write(folder.join("total"), format!("{total}\n"))
    }

    fn shards(&self, order: usize, folder: &Path) -> io::Result<()> {
        let mut index = String::new();
        let mut rows = 0;
        let mut shard: Option<BufWriter<GzEncoder<File>>> = None;
        self.in_order(order, |gram, count| {
            if rows % SHARD_ROWS == 0 {
                shard.take().map(finish_gzip).transpose()?;
            }
            let out = match &mut shard {
                Some(out) => out,
                None => {
                    let name = format!("{order}gm-{:04}.gz", rows / SHARD_ROWS);
                    index += &format!("{name}\t{}\n", gram.join(" "));
                    shard.insert(gzip(File::create(folder.join(name))?))
                }
            };
            rows += 1;
            write_words(out, gram.iter().copied())?;
            writeln!(out, "\t{count}")
        })?;
        shard.map(finish_gzip).transpose()?;
        fs::write(folder.join(format!("{order}gm.idx")), index)
    }
}

fn write_vocabulary(path: &Path, rows: &[(&str, u64)]) -> io::Result<()> {
    let mut out = gzip(File::create(path)?);
    for (word, count) in rows {
        writeln!(out, "{word}\t{count}")?;
    }
    finish_gzip(out).map(drop)
}
