//! The tables `counts` and `lm`: `n`, `gram`, `w1` to `wN`, and then the values. A piece is an order.

use std::io;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use arrow_schema::{DataType, SchemaRef};
use gramstore_reader::Snapshot;
use gramstore_segments::Lexicon;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::grams::MAX_ORDER;
use gramstore_segments::lm::InspectModel;

use crate::batches::{Batches, Cell, schema};
use crate::{Selection, Table};

/// Lists of words for several positions become one search for each combination, up to this many.
const MOST_SEARCHES: usize = 1 << 12;

type Pattern = Vec<Option<u32>>;

fn word_column(position: usize) -> String {
    format!("w{}", position + 1)
}

/// What the two tables share.
struct Shape {
    order: usize,
}

/// The searches for the selected n-grams of one order.
struct Searches {
    patterns: Vec<Pattern>,
    /// Positions that the patterns leave open, each with its sorted ids.
    checks: Vec<(usize, Vec<u32>)>,
}

impl Shape {
    fn schema(&self, values: &[(&str, DataType)]) -> SchemaRef {
        let key = [("n".to_owned(), DataType::UInt8, false), ("gram".to_owned(), DataType::Utf8, false)];
        let words = (0..self.order).map(|position| (word_column(position), DataType::Utf8, position > 0));
        schema(
            key.into_iter()
                .chain(words)
                .chain(values.iter().map(|(name, kind)| (name.to_string(), kind.clone(), false))),
        )
    }

    fn selectable(&self) -> Vec<String> {
        ["n", "gram"].map(str::to_owned).into_iter().chain((0..self.order).map(word_column)).collect()
    }

    fn orders(&self, selection: &Selection) -> Vec<usize> {
        let has_words =
            |order: usize| (order..self.order).all(|position| selection.allowed(&word_column(position)).is_none());
        let has_gram = |order: usize| {
            selection.allowed("gram").is_none_or(|grams| grams.iter().any(|gram| gram.split(' ').count() == order))
        };
        (1..=self.order).filter(|&order| selection.allows_order(order) && has_words(order) && has_gram(order)).collect()
    }

    fn searches(order: usize, selection: &Selection, lexicon: Lexicon) -> Searches {
        let ids = |gram: &String| gram.split(' ').map(|word| lexicon.id(word).map(Some)).collect::<Option<Pattern>>();
        let grams = selection.allowed("gram");
        let mut patterns = grams.map_or(vec![vec![None; order]], |grams| {
            grams.iter().filter_map(ids).filter(|ids| ids.len() == order).collect()
        });
        let mut checks = Vec::new();
        for position in 0..order {
            let Some(words) = selection.allowed(&word_column(position)) else { continue };
            let mut ids: Vec<u32> = words.iter().filter_map(|word| lexicon.id(word)).collect();
            ids.sort_unstable();
            // Behind an open position, each search would walk all that lies before it again.
            let is_leading = patterns.first().is_some_and(|pattern| pattern[..position].iter().all(Option::is_some));
            let is_cheap =
                ids.len() <= 1 || position == 0 || (is_leading && patterns.len() * ids.len() <= MOST_SEARCHES);
            if grams.is_none() && is_cheap {
                let with =
                    |pattern: &Pattern, id: u32| [&pattern[..position], &[Some(id)], &pattern[position + 1..]].concat();
                patterns = patterns.iter().flat_map(|pattern| ids.iter().map(move |&id| with(pattern, id))).collect();
            } else {
                checks.push((position, ids));
            }
        }
        Searches { patterns, checks }
    }

    /// `list` is the segment's own search.
    fn list(
        &self,
        (order, selection, lexicon): (usize, &Selection, Lexicon),
        out: &mut Batches,
        mut list: impl FnMut(&[Option<u32>], &mut dyn FnMut(&[u32], [Cell<'static>; 2]) -> io::Result<()>) -> Result<()>,
    ) -> Result<()> {
        let (Searches { patterns, checks }, values) = (Self::searches(order, selection, lexicon), 2 + self.order);
        let is_spelt = |position: usize| out.reads(1..2) || out.reads(2 + position..3 + position);
        let spelt: Vec<usize> = (0..order).filter(|&position| is_spelt(position)).collect();
        // Neighbours share most of their words, so each is looked up only when it changes.
        let (mut last_ids, mut words) = ([u32::MAX; MAX_ORDER], [""; MAX_ORDER]);
        let mut row = |ids: &[u32], cells: [Cell<'static>; 2]| {
            if checks.iter().any(|(position, allowed)| allowed.binary_search(&ids[*position]).is_err()) {
                return Ok(());
            }
            for &position in &spelt {
                if std::mem::replace(&mut last_ids[position], ids[position]) != ids[position] {
                    words[position] = lexicon.word(ids[position]);
                }
            }
            out.push(|column| match column {
                0 => Cell::Order(order),
                1 => Cell::Words(&words[..order]),
                _ if column >= values => cells[column - values],
                _ => words[..order].get(column - 2).map_or(Cell::Null, |word| Cell::Text(word)),
            })
        };
        patterns.iter().try_for_each(|pattern| list(pattern, &mut row))
    }
}

pub(crate) struct CountsTable(Arc<Snapshot>, Shape);

impl CountsTable {
    pub(crate) fn new(snapshot: Arc<Snapshot>) -> Result<Self> {
        let order = snapshot.counts()?.order();
        Ok(Self(snapshot, Shape { order }))
    }
}

impl Table for CountsTable {
    fn schema(&self) -> SchemaRef {
        self.1.schema(&[("count", DataType::UInt64)])
    }

    fn selectable(&self) -> Vec<String> {
        self.1.selectable()
    }

    fn pieces(&self, selection: &Selection) -> Vec<usize> {
        self.1.orders(selection)
    }

    fn list(&self, order: usize, selection: &Selection, out: &mut Batches) -> Result<()> {
        let counts = self.0.counts()?;
        self.1.list(
            (order, selection, counts.lexicon().map_err(|error| anyhow!("{error}; ngram_count(text) works as it is"))?),
            out,
            |pattern, row| Ok(counts.list(pattern, |ids, count| row(ids, [Cell::Count(count), Cell::Null]))??),
        )
    }
}

pub(crate) struct LmTable(Arc<Snapshot>, Shape);

impl LmTable {
    pub(crate) fn new(snapshot: Arc<Snapshot>) -> Result<Self> {
        let order = snapshot.lm()?.order();
        Ok(Self(snapshot, Shape { order }))
    }
}

impl Table for LmTable {
    fn schema(&self) -> SchemaRef {
        self.1.schema(&[("logprob", DataType::Float32), ("backoff", DataType::Float32)])
    }

    fn selectable(&self) -> Vec<String> {
        self.1.selectable()
    }

    fn pieces(&self, selection: &Selection) -> Vec<usize> {
        self.1.orders(selection)
    }

    fn list(&self, order: usize, selection: &Selection, out: &mut Batches) -> Result<()> {
        let model = self.0.lm()?;
        self.1.list((order, selection, model.lexicon()), out, |pattern, row| {
            Ok(model.list(pattern, |ids, weights| row(ids, [weights.logprob, weights.backoff].map(Cell::Weight)))??)
        })
    }
}
