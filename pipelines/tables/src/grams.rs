//! The tables `counts` and `lm`: `n`, `gram`, `w1` to `wN`, and then the values. A piece is an order.

use std::io;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use arrow_schema::{DataType, Field, SchemaRef};
use gramstore_reader::Snapshot;
use gramstore_segments::Lexicon;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::lm::InspectModel;
use gramstore_segments::plain::grams::MAX_ORDER;

use crate::batches::{Batches, Cell, nullable, required, schema};
use crate::selection::Selection;
use crate::table::Table;

/// Lists of words for several positions become one search for each combination, up to this many.
const MAX_SEARCHES: usize = 1 << 12;

const ORDER_COLUMN: usize = 0;
const GRAM_COLUMN: usize = 1;
const FIRST_WORD_COLUMN: usize = 2;

/// The word id at each position of an n-gram, or `None` where any word fits.
type Pattern = Vec<Option<u32>>;

/// Takes the word ids of an n-gram and the cells of its values.
type AddRow<'a> = dyn FnMut(&[u32], [Cell<'static>; 2]) -> io::Result<()> + 'a;

fn word_column(position: usize) -> String {
    format!("w{}", position + 1)
}

/// The searches for the selected n-grams of one order.
struct Searches {
    patterns: Vec<Pattern>,
    /// Positions that the patterns leave open, each with its sorted ids.
    checks: Vec<(usize, Vec<u32>)>,
}

impl Searches {
    fn plan(order: usize, selection: &Selection, lexicon: Lexicon) -> Self {
        let pattern_of = |gram: &String| gram.split(' ').map(|word| lexicon.id(word).map(Some)).collect();
        let grams = selection.allowed("gram");
        let patterns = match grams {
            Some(grams) => grams.iter().filter_map(pattern_of).filter(|ids: &Pattern| ids.len() == order).collect(),
            None => vec![vec![None; order]],
        };
        let mut searches = Self { patterns, checks: Vec::new() };
        for position in 0..order {
            let Some(words) = selection.allowed(&word_column(position)) else { continue };
            let mut ids: Vec<u32> = words.iter().filter_map(|word| lexicon.id(word)).collect();
            ids.sort_unstable();
            if grams.is_none() && searches.is_cheap_to_fix(position, ids.len()) {
                searches.fix(position, &ids);
            } else {
                searches.checks.push((position, ids));
            }
        }
        searches
    }

    fn is_cheap_to_fix(&self, position: usize, words: usize) -> bool {
        // Behind an open position, each search would walk all that lies before it again.
        let is_leading = self.patterns.first().is_some_and(|pattern| pattern[..position].iter().all(Option::is_some));
        words <= 1 || position == 0 || (is_leading && self.patterns.len() * words <= MAX_SEARCHES)
    }

    /// Replaces each pattern by one for each of `ids` at the position.
    fn fix(&mut self, position: usize, ids: &[u32]) {
        for mut pattern in std::mem::take(&mut self.patterns) {
            for &id in ids {
                pattern[position] = Some(id);
                self.patterns.push(pattern.clone());
            }
        }
    }

    /// Whether an n-gram that a pattern has found is selected.
    #[inline(always)]
    fn keeps(&self, ids: &[u32]) -> bool {
        self.checks.iter().all(|(position, allowed)| allowed.binary_search(&ids[*position]).is_ok())
    }
}

/// The words of the n-gram being listed. Neighbours share most of theirs, so each is looked up only when it changes.
struct Spelling<'a> {
    lexicon: Lexicon<'a>,
    /// Those whose words the query reads.
    positions: Vec<usize>,
    ids: [u32; MAX_ORDER],
    words: [&'a str; MAX_ORDER],
}

impl<'a> Spelling<'a> {
    fn new(lexicon: Lexicon<'a>, order: usize, out: &Batches) -> Self {
        let is_read = |position: &usize| out.reads(GRAM_COLUMN) || out.reads(FIRST_WORD_COLUMN + position);
        Self { lexicon, positions: (0..order).filter(is_read).collect(), ids: [u32::MAX; _], words: [""; _] }
    }

    #[inline(always)]
    fn move_to(&mut self, ids: &[u32]) {
        for &position in &self.positions {
            if self.ids[position] != ids[position] {
                self.ids[position] = ids[position];
                self.words[position] = self.lexicon.word(ids[position]);
            }
        }
    }
}

/// The columns that the two tables share.
struct GramColumns {
    highest_order: usize,
}

impl GramColumns {
    fn schema(&self, values: impl IntoIterator<Item = Field>) -> SchemaRef {
        let always = [required("n", DataType::UInt8), required("gram", DataType::Utf8), required("w1", DataType::Utf8)];
        let later_words = (1..self.highest_order).map(|position| nullable(word_column(position), DataType::Utf8));
        schema(always.into_iter().chain(later_words).chain(values))
    }

    fn selectable(&self) -> Vec<String> {
        ["n", "gram"].map(str::to_owned).into_iter().chain((0..self.highest_order).map(word_column)).collect()
    }

    /// The orders that may have selected rows.
    fn orders(&self, selection: &Selection) -> Vec<usize> {
        let has_words = |order: usize| {
            (order..self.highest_order).all(|position| selection.allowed(&word_column(position)).is_none())
        };
        let has_gram = |order: usize| {
            selection.allowed("gram").is_none_or(|grams| grams.iter().any(|gram| gram.split(' ').count() == order))
        };
        (1..=self.highest_order)
            .filter(|&order| selection.allows_order(order) && has_words(order) && has_gram(order))
            .collect()
    }

    /// `search` is the segment's own search for a pattern.
    fn list(
        &self,
        order: usize,
        selection: &Selection,
        lexicon: Lexicon,
        out: &mut Batches,
        mut search: impl FnMut(&[Option<u32>], &mut AddRow) -> Result<()>,
    ) -> Result<()> {
        let searches = Searches::plan(order, selection, lexicon);
        let first_value_column = FIRST_WORD_COLUMN + self.highest_order;
        let mut spelling = Spelling::new(lexicon, order, out);
        let mut add_row = |ids: &[u32], values: [Cell<'static>; 2]| {
            if !searches.keeps(ids) {
                return Ok(());
            }
            spelling.move_to(ids);
            let words = &spelling.words[..order];
            out.push(|column| match column {
                ORDER_COLUMN => Cell::Order(order),
                GRAM_COLUMN => Cell::Words(words),
                _ if column >= first_value_column => values[column - first_value_column],
                _ => words.get(column - FIRST_WORD_COLUMN).map_or(Cell::Null, |word| Cell::Text(word)),
            })
        };
        searches.patterns.iter().try_for_each(|pattern| search(pattern, &mut add_row))
    }
}

pub(crate) struct CountsTable {
    snapshot: Arc<Snapshot>,
    columns: GramColumns,
}

impl CountsTable {
    pub(crate) fn new(snapshot: Arc<Snapshot>) -> Result<Self> {
        let columns = GramColumns { highest_order: snapshot.counts()?.order() };
        Ok(Self { snapshot, columns })
    }
}

impl Table for CountsTable {
    fn schema(&self) -> SchemaRef {
        self.columns.schema([required("count", DataType::UInt64)])
    }

    fn selectable(&self) -> Vec<String> {
        self.columns.selectable()
    }

    fn pieces(&self, selection: &Selection) -> Vec<usize> {
        self.columns.orders(selection)
    }

    fn list(&self, order: usize, selection: &Selection, out: &mut Batches) -> Result<()> {
        let counts = self.snapshot.counts()?;
        let lexicon = counts.lexicon().map_err(|error| anyhow!("{error}; ngram_count(text) works as it is"))?;
        self.columns.list(order, selection, lexicon, out, |pattern, add_row| {
            Ok(counts.list(pattern, |ids, count| add_row(ids, [Cell::Count(count), Cell::Null]))??)
        })
    }
}

pub(crate) struct LmTable {
    snapshot: Arc<Snapshot>,
    columns: GramColumns,
}

impl LmTable {
    pub(crate) fn new(snapshot: Arc<Snapshot>) -> Result<Self> {
        let columns = GramColumns { highest_order: snapshot.lm()?.order() };
        Ok(Self { snapshot, columns })
    }
}

impl Table for LmTable {
    fn schema(&self) -> SchemaRef {
        self.columns.schema([required("logprob", DataType::Float32), required("backoff", DataType::Float32)])
    }

    fn selectable(&self) -> Vec<String> {
        self.columns.selectable()
    }

    fn pieces(&self, selection: &Selection) -> Vec<usize> {
        self.columns.orders(selection)
    }

    fn list(&self, order: usize, selection: &Selection, out: &mut Batches) -> Result<()> {
        let model = self.snapshot.lm()?;
        self.columns.list(order, selection, model.lexicon(), out, |pattern, add_row| {
            Ok(model
                .list(pattern, |ids, weights| add_row(ids, [weights.logprob, weights.backoff].map(Cell::Weight)))??)
        })
    }
}
