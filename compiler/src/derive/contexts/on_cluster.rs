//! The tables of contexts by SQL. [`super::locally`] has the same steps as sorts.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use gramstore_schemas::tables;
use gramstore_segments::contexts::Pair;
use gramstore_segments::scratch::Array;

use super::extractor::{ADD_UP, Extractor, Tables, UNSHARED, check_shared, contexts_of};
use crate::error::Result;
use crate::sort::{Cluster, Derived, Packing, SUM, Shared, Sorted, for_positions};
use crate::stage::ids;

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

/// The listed n-grams of one order, as `s1`, `stop1`, `s2` and so on, and `count`.
struct Stemmed<'c> {
    table: Shared<'c>,
    rows: u64,
    /// How many of them have no stop token at an end.
    skips: u64,
    /// How many rows their extraction gives.
    extracted: u64,
}

impl Extractor<'_> {
    fn add_stems<'c>(&self, cluster: Cluster<'c>) -> Result<Shared<'c>> {
        let mut writer = cluster.writer("stems", tables::stems());
        let columns: [ArrayRef; 3] = [
            Arc::new(UInt32Array::from_iter_values(0..self.stems.len() as u32)),
            Arc::new(UInt32Array::from_iter_values(self.stems.iter().map(|stem| stem.id()))),
            Arc::new(BooleanArray::from(self.stems.iter().map(|stem| stem.is_stop()).collect::<Vec<_>>())),
        ];
        writer.write(&RecordBatch::try_new(writer.schema(), columns.into())?)?;
        writer.finish()
    }

    fn stemmed<'c>(&self, cluster: Cluster<'c>, stems: &Shared, order: usize) -> Result<Stemmed<'c>> {
        let packing = Packing::new(order, u32::MAX);
        let mut writer = cluster.writer("grams", tables::staged_counts(order));
        let mut limbs = Vec::new();
        let mut rows = 0;
        let mut skips = 0;
        let mut extracted = 0;
        self.for_each(order, |words, gram, count| {
            rows += 1;
            skips += u64::from(!gram[0].is_stop() && !gram[order - 1].is_stop());
            extracted += if order < 3 { 0 } else { contexts_of(gram).count() as u64 };
            let start = limbs.len();
            limbs.resize(start + packing.width(), 0);
            packing.pack(words, count, &mut limbs[start..]);
            if limbs.len() >= BATCH_ROWS * packing.width() {
                writer.write(&packing.unpack_batch(&limbs, writer.schema())?)?;
                limbs.clear();
            }
            Ok(())
        })?;
        writer.write(&packing.unpack_batch(&limbs, writer.schema())?)?;
        let grams = writer.finish()?;
        let columns = for_positions(order, ", ", |at| format!("m{at}.stem AS s{at}, m{at}.is_stop AS stop{at}"));
        let joins = for_positions(order, " ", |at| format!("JOIN {stems} m{at} ON m{at}.word = w{at}"));
        let table = cluster.checked(|| {
            let result = cluster.derive("stemmed", &format!("SELECT {columns}, count FROM {grams} {joins}"))?;
            result.accounts_for(result.rows, rows).map(|()| result.table)
        })?;
        Ok(Stemmed { table, rows, skips, extracted })
    }

    /// The sums of `count` for each pair of the columns `a` and `b`, in a table of so many rows.
    fn summed(&self, cluster: Cluster, table: &str, [a, b]: [&str; 2], rows: u64) -> Result<Sorted> {
        let query = format!(
            "SELECT {a}, {b}, {SUM} AS count, count(*) AS merged FROM {table} GROUP BY {a}, {b} ORDER BY {a}, {b}"
        );
        cluster.derive("summed", &query)?.read_sorted(self.scratch, self.word_packing(2), ADD_UP, rows)
    }

    fn phrase_counts(&self, cluster: Cluster, stems: &Shared, [words, bigrams]: [&Stemmed; 2]) -> Result<Sorted> {
        let phrases = [
            format!("SELECT {NO_WORD} AS p1, stem AS p2, CAST(0 AS BIGINT UNSIGNED) AS count FROM {stems}"),
            format!("SELECT {}, count FROM {}", phrase(1, 1), words.table),
            format!("SELECT {}, count FROM {}", phrase(1, 2), bigrams.table),
        ];
        let table = cluster.union("phrases", &phrases)?;
        let rows = self.stems.len() as u64 + words.rows + bigrams.rows;
        self.summed(cluster, &table.to_string(), ["p1", "p2"], rows)
    }

    /// The contexts of `pairs` that several phrases have, with their `place` from 1, and their words in that order.
    fn shared<'c>(&self, cluster: Cluster<'c>, pairs: &Derived) -> Result<(Shared<'c>, Array<Pair>)> {
        let all = cluster
            .derive("sizes", &format!("SELECT c1, c2, count(*) AS phrases FROM {} GROUP BY c1, c2", pairs.table))?;
        let place = "row_number() OVER (ORDER BY phrases DESC, c1, c2) AS place";
        let query = format!("SELECT c1, c2, phrases, {place} FROM {} WHERE phrases > 1 ORDER BY place", all.table);
        let contexts = cluster.derive("contexts", &query)?;
        check_shared(contexts.rows)?;
        let mut words = self.scratch.array::<Pair>(contexts.rows as usize)?;
        let mut slots = words.iter_mut();
        // Each context has a first pair, and a shared one has further ones.
        let mut found = all.rows;
        contexts.read(|batch| {
            for ((&first, &second), slot) in ids(batch, 0).iter().zip(ids(batch, 1)).zip(&mut slots) {
                *slot = [first, second];
            }
            let phrases = batch.column(2).as_primitive::<Int64Type>().values();
            found += phrases.iter().map(|&phrases| phrases as u64 - 1).sum::<u64>();
            Ok(())
        })?;
        contexts.accounts_for(found, pairs.rows).map(|()| (contexts.table, words))
    }

    fn numbered_contexts(
        &self,
        cluster: Cluster,
        [trigrams, fourgrams]: [&Stemmed; 2],
    ) -> Result<(Array<Pair>, Sorted)> {
        let extracted =
            cluster.union("extracted", &[extraction(&trigrams.table, 3), extraction(&fourgrams.table, 4)].concat())?;
        let query = format!(
            "SELECT c1, c2, p1, p2, {SUM} AS count, count(*) AS merged FROM {extracted} GROUP BY c1, c2, p1, p2"
        );
        let pairs = cluster.derive("pairs", &query)?;
        drop(extracted);
        let (contexts, words) = self.shared(cluster, &pairs)?;

        let id = format!("CAST(coalesce(CAST(place AS BIGINT) - 1, {UNSHARED}) AS INT UNSIGNED) AS id");
        let numbered = format!(
            "SELECT p1, p2, {id}, count, merged FROM {} p LEFT JOIN {contexts} c ON p.c1 = c.c1 AND p.c2 = c.c2",
            pairs.table
        );
        // A shared context has one row for a phrase. Those that no other phrase has are only counted.
        let query = format!(
            "SELECT p1, p2, id,
                 CASE WHEN count(count) < count(*) THEN NULL
                      WHEN id = {UNSHARED} THEN CAST(count(*) AS BIGINT UNSIGNED)
                      ELSE max(count) END AS count,
                 sum(merged) AS merged
             FROM ({numbered}) GROUP BY p1, p2, id ORDER BY p1, p2, id"
        );
        let rows = trigrams.extracted + fourgrams.extracted;
        let by_phrase = cluster.derive("by_phrase", &query)?;
        Ok((words, by_phrase.read_sorted(self.scratch, Packing::new(3, UNSHARED), ADD_UP, rows)?))
    }

    pub(super) fn on_cluster(&self, cluster: Cluster) -> Result<Tables> {
        let stems = self.add_stems(cluster)?;
        let words = self.stemmed(cluster, &stems, 1)?;
        let bigrams = self.stemmed(cluster, &stems, 2)?;
        let trigrams = self.stemmed(cluster, &stems, 3)?;
        let fourgrams = self.stemmed(cluster, &stems, 4)?;
        let frequencies = cluster.checked(|| self.phrase_counts(cluster, &stems, [&words, &bigrams]))?;
        let ends = format!(
            "(SELECT least(s1, s3) AS a, greatest(s1, s3) AS b, count FROM {} WHERE NOT (stop1 OR stop3))",
            trigrams.table
        );
        let skips = self.skip_rows(&cluster.checked(|| self.summed(cluster, &ends, ["a", "b"], trigrams.skips))?)?;
        let (context_words, by_phrase) =
            cluster.checked(|| self.numbered_contexts(cluster, [&trigrams, &fourgrams]))?;
        Ok(Tables { frequencies, skips, context_words, by_phrase })
    }
}
