//! The tables `counts` and `lm`. Their columns are `n`, `gram`, `w1` to `wN`, and then the count or the weights. Each
//! n-gram order is one split, a part that can be scanned in parallel with the others.

use std::io;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use arrow_schema::{DataType, Field, SchemaRef};
use gramstore_reader::Snapshot;
use gramstore_segments::Lexicon;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::lm::InspectModel;
use gramstore_segments::plain::grams::MAX_ORDER;

use crate::batches::{BatchBuilder, Cell, nullable, required, schema};
use crate::selection::Selection;
use crate::table::Table;

/// The most n-gram pattern searches that SQL `IN` lists on several word columns may expand to, at one search for each
/// combination of words.
const MAX_SEARCHES: usize = 1 << 12;

const ORDER_COLUMN: usize = 0;
const GRAM_COLUMN: usize = 1;
const FIRST_WORD_COLUMN: usize = 2;

/// A search pattern: the word id at each position of an n-gram, or `None` for a wildcard.
type Pattern = Vec<Option<u32>>;

/// A callback that adds an n-gram to the scan output of the SQL table `counts` or `lm`, given its word ids and either
/// its count or its log probability and backoff.
type AddRow<'a> = dyn FnMut(&[u32], [Cell<'static>; 2]) -> io::Result<()> + 'a;

fn word_column(position: usize) -> String {
    format!("w{}", position + 1)
}

/// A plan for finding the n-grams of one order that pass a SQL query's filters: wildcard patterns to search for, and
/// checks on what they find.
struct Searches {
    patterns: Vec<Pattern>,
    /// The word filters to apply to the n-grams that a pattern search finds. Each is a position that is a wildcard in
    /// the patterns or is fixed by a filter on `gram`, with the sorted word ids allowed there.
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

    /// Returns whether a SQL filter that allows a given number of different words at one position of an n-gram is
    /// better served by a separate search for each word than by filtering the results of a wildcard search.
    fn is_cheap_to_fix(&self, position: usize, words: usize) -> bool {
        // After a wildcard, each search would traverse all earlier positions again.
        let is_leading = self.patterns.first().is_some_and(|pattern| pattern[..position].iter().all(Option::is_some));
        words <= 1 || position == 0 || (is_leading && self.patterns.len() * words <= MAX_SEARCHES)
    }

    /// Replaces each n-gram search pattern with one copy for each word id in a list, with that id at a given word
    /// position.
    fn fix(&mut self, position: usize, ids: &[u32]) {
        for mut pattern in std::mem::take(&mut self.patterns) {
            for &id in ids {
                pattern[position] = Some(id);
                self.patterns.push(pattern.clone());
            }
        }
    }

    /// Returns whether an n-gram found by a pattern search also passes the SQL word filters that the pattern did not
    /// cover.
    #[inline(always)]
    fn keeps(&self, ids: &[u32]) -> bool {
        self.checks.iter().all(|(position, allowed)| allowed.binary_search(&ids[*position]).is_ok())
    }
}

/// Caches the text of each word of the n-gram that a table scan is emitting. Consecutive n-grams share most of their
/// words, so a word is looked up only when its id changes.
struct WordCache<'a> {
    lexicon: Lexicon<'a>,
    /// The positions in the n-gram whose words the query reads.
    positions: Vec<usize>,
    ids: [u32; MAX_ORDER],
    words: [&'a str; MAX_ORDER],
}

impl<'a> WordCache<'a> {
    fn new(lexicon: Lexicon<'a>, order: usize, out: &BatchBuilder) -> Self {
        let is_read = |position: &usize| out.reads(GRAM_COLUMN) || out.reads(FIRST_WORD_COLUMN + position);
        Self { lexicon, positions: (0..order).filter(is_read).collect(), ids: [u32::MAX; _], words: [""; _] }
    }

    #[inline(always)]
    fn update(&mut self, ids: &[u32]) {
        for &position in &self.positions {
            if self.ids[position] != ids[position] {
                self.ids[position] = ids[position];
                self.words[position] = self.lexicon.word(ids[position]);
            }
        }
    }
}

/// The columns that the SQL tables `counts` and `lm` share: the order `n`, the text `gram`, and the words `w1` to `wN`.
struct GramColumns {
    highest_order: usize,
}

impl GramColumns {
    fn schema(&self, values: impl IntoIterator<Item = Field>) -> SchemaRef {
        let always = [required("n", DataType::UInt8), required("gram", DataType::Utf8), required("w1", DataType::Utf8)];
        let later_words = (1..self.highest_order).map(|position| nullable(word_column(position), DataType::Utf8));
        schema(always.into_iter().chain(later_words).chain(values))
    }

    fn filterable_columns(&self) -> Vec<String> {
        ["n", "gram"].map(str::to_owned).into_iter().chain((0..self.highest_order).map(word_column)).collect()
    }

    /// Returns the n-gram orders that a scan of `counts` or `lm` must read, because they may have rows that pass the
    /// query's filters.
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

    /// Adds the n-grams of one order that pass a SQL query's filters to the scan's output, as table rows. The function
    /// `search` must call its callback for each stored n-gram that matches a wildcard pattern.
    fn list(
        &self,
        order: usize,
        selection: &Selection,
        lexicon: Lexicon,
        out: &mut BatchBuilder,
        mut search: impl FnMut(&[Option<u32>], &mut AddRow) -> Result<()>,
    ) -> Result<()> {
        let searches = Searches::plan(order, selection, lexicon);
        let first_value_column = FIRST_WORD_COLUMN + self.highest_order;
        let mut word_cache = WordCache::new(lexicon, order, out);
        let mut add_row = |ids: &[u32], values: [Cell<'static>; 2]| {
            if !searches.keeps(ids) {
                return Ok(());
            }
            word_cache.update(ids);
            let words = &word_cache.words[..order];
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

    fn filterable_columns(&self) -> Vec<String> {
        self.columns.filterable_columns()
    }

    fn splits(&self, selection: &Selection) -> Vec<usize> {
        self.columns.orders(selection)
    }

    fn list(&self, order: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        let counts = self.snapshot.counts()?;
        let lexicon = counts.lexicon().map_err(|error| anyhow!("{error}; ngram_count(text) still works"))?;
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

    fn filterable_columns(&self) -> Vec<String> {
        self.columns.filterable_columns()
    }

    fn splits(&self, selection: &Selection) -> Vec<usize> {
        self.columns.orders(selection)
    }

    fn list(&self, order: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        let model = self.snapshot.lm()?;
        self.columns.list(order, selection, model.lexicon(), out, |pattern, add_row| {
            Ok(model
                .list(pattern, |ids, weights| add_row(ids, [weights.logprob, weights.backoff].map(Cell::Weight)))??)
        })
    }
}
