//! The tables of contexts by SQL. [`super::locally`] has the same steps as sorts.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use gramstore_schemas::tables;
use gramstore_segments::contexts::Pair;
use gramstore_segments::scratch::Array;

use super::{ADD_UP, Extractor, Tables, UNSHARED, check_shared};
use crate::cluster::{Cluster, Derived, SUM, Shared, for_positions};
use crate::dictionary::ids;
use crate::error::Result;
use crate::sort::Packing;

const BATCH_ROWS: usize = 1 << 15;
const NO_WORD: &str = "CAST(0 AS INT UNSIGNED)";

/// The columns `p1` and `p2` of the phrase from `first` to `last`, as [`super::locally`] keys it.
fn phrase(first: usize, last: usize) -> String {
    let head = if first == last { NO_WORD.to_owned() } else { format!("CAST(s{first} + 1 AS INT UNSIGNED)") };
    format!("{head} AS p1, s{last} AS p2")
}

/// The three contexts that each n-gram of a table gives, after lexical pruning.
fn extraction(table: &Shared, n: usize) -> [String; 3] {
    let places = [
        ((1, n - 2), [n - 1, n], format!("stop{n}")),
        ((2, n - 1), [1, n], format!("stop1 AND stop{n}")),
        ((3, n), [1, 2], "stop1".to_owned()),
    ];
    places.map(|((first, last), [c1, c2], is_dropped)| {
        format!(
            "SELECT s{c1} AS c1, s{c2} AS c2, {}, count FROM {table} WHERE NOT ({is_dropped}) AND NOT (stop{first} AND stop{last})",
            phrase(first, last)
        )
    })
}

impl Extractor<'_> {
    fn add_stems<'c>(&self, cluster: &'c Cluster) -> Result<Shared<'c>> {
        let mut writer = cluster.writer("stems", tables::stems());
        let columns: [ArrayRef; 3] = [
            Arc::new(UInt32Array::from_iter_values(0..self.stems.len() as u32)),
            Arc::new(UInt32Array::from_iter_values(self.stems.iter().map(|stem| stem.id))),
            Arc::new(BooleanArray::from(self.stems.iter().map(|stem| stem.is_stop).collect::<Vec<_>>())),
        ];
        writer.write(&RecordBatch::try_new(writer.schema(), columns.into())?)?;
        writer.finish()
    }

    /// The listed n-grams of one order, as `s1`, `stop1`, `s2` and so on, and `count`.
    fn stemmed<'c>(&self, cluster: &'c Cluster, stems: &Shared, order: usize) -> Result<Shared<'c>> {
        let (packing, mut limbs) = (Packing::new(order, u32::MAX), Vec::new());
        let (mut writer, mut rows) = (cluster.writer("grams", tables::staged_counts(order)), 0);
        let mut flush = |limbs: &mut Vec<u64>| {
            rows += (limbs.len() / packing.width()) as u64;
            writer.write(&packing.unpack_batch(limbs, writer.schema())?).map(|()| limbs.clear())
        };
        if order <= self.grams.order() {
            self.grams.try_for_each(order - 1, |words, count| {
                if count > 0 {
                    let start = limbs.len();
                    limbs.resize(start + packing.width(), 0);
                    packing.pack(words, count, &mut limbs[start..]);
                }
                if limbs.len() < BATCH_ROWS * packing.width() { Ok(()) } else { flush(&mut limbs) }
            })?;
        }
        flush(&mut limbs)?;
        let grams = writer.finish()?;
        let columns = for_positions(order, ", ", |at| format!("m{at}.stem AS s{at}, m{at}.is_stop AS stop{at}"));
        let joins = for_positions(order, " ", |at| format!("JOIN {stems} m{at} ON m{at}.word = w{at}"));
        let result = cluster.derive("stemmed", &format!("SELECT {columns}, count FROM {grams} {joins}"))?;
        if result.rows == rows { Ok(result.table) } else { Err(result.wrong("has lost or gained rows")) }
    }

    fn context_words(&self, contexts: &Derived) -> Result<Array<Pair>> {
        let mut words = self.scratch.array::<Pair>(contexts.rows as usize)?;
        let mut slots = words.iter_mut();
        contexts.read(|batch| {
            ids(batch, 0)
                .iter()
                .zip(ids(batch, 1))
                .zip(&mut slots)
                .for_each(|((&first, &second), slot)| *slot = [first, second]);
            Ok(())
        })?;
        Ok(words)
    }

    pub(super) fn on_cluster(&self, cluster: &Cluster) -> Result<Tables> {
        let sorted = |purpose: &str, packing: Packing, query: String| {
            cluster.derive(purpose, &query)?.read_sorted(self.scratch, packing, ADD_UP).map(|(sorted, _)| sorted)
        };
        let stems = self.add_stems(cluster)?;
        let stemmed = |order: usize| self.stemmed(cluster, &stems, order);
        let (words, bigrams, trigrams, fourgrams) = (stemmed(1)?, stemmed(2)?, stemmed(3)?, stemmed(4)?);

        let phrases = [
            format!("SELECT {NO_WORD} AS p1, stem AS p2, CAST(0 AS BIGINT UNSIGNED) AS count FROM {stems}"),
            format!("SELECT {}, count FROM {words}", phrase(1, 1)),
            format!("SELECT {}, count FROM {bigrams}", phrase(1, 2)),
        ];
        let phrases = cluster.union("phrases", &phrases)?;
        let query = format!("SELECT p1, p2, {SUM} AS count FROM {phrases} GROUP BY p1, p2 ORDER BY p1, p2");
        let frequencies = sorted("frequencies", self.word_packing(2), query)?;

        let ends = format!(
            "SELECT least(s1, s3) AS a, greatest(s1, s3) AS b, count FROM {trigrams} WHERE NOT stop1 AND NOT stop3"
        );
        let query = format!("SELECT a, b, {SUM} AS count FROM ({ends}) GROUP BY a, b ORDER BY a, b");
        let skips = self.skip_rows(&sorted("skips", self.word_packing(2), query)?)?;

        let extracted = cluster.union("extracted", &[extraction(&trigrams, 3), extraction(&fourgrams, 4)].concat())?;
        drop((phrases, words, bigrams, trigrams, fourgrams));
        let query = format!("SELECT c1, c2, p1, p2, {SUM} AS count FROM {extracted} GROUP BY c1, c2, p1, p2");
        let pairs = cluster.derive("pairs", &query)?.table;
        drop(extracted);

        let shared = format!("SELECT c1, c2, count(*) AS phrases FROM {pairs} GROUP BY c1, c2 HAVING count(*) > 1");
        let query = format!(
            "SELECT c1, c2, row_number() OVER (ORDER BY phrases DESC, c1, c2) AS place FROM ({shared}) ORDER BY place"
        );
        let contexts = cluster.derive("contexts", &query)?;
        check_shared(contexts.rows)?;

        // A shared context has one row for a phrase. Those that no other phrase has are only counted.
        let numbered = format!(
            "SELECT p1, p2, CAST(coalesce(CAST(place AS BIGINT) - 1, {UNSHARED}) AS INT UNSIGNED) AS id, count
             FROM {pairs} p LEFT JOIN {} c ON p.c1 = c.c1 AND p.c2 = c.c2",
            contexts.table
        );
        let query = format!(
            "SELECT p1, p2, id,
                 CASE WHEN count(count) < count(*) THEN NULL WHEN id = {UNSHARED} THEN CAST(count(*) AS BIGINT UNSIGNED) ELSE max(count) END AS count
             FROM ({numbered}) GROUP BY p1, p2, id ORDER BY p1, p2, id"
        );
        let by_phrase = sorted("by_phrase", Packing::new(3, UNSHARED), query)?;
        Ok(Tables { frequencies, skips, context_words: self.context_words(&contexts)?, by_phrase })
    }
}
