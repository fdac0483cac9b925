//! Builds plain tries from sorted rows, and from other tries.

use gramstore_segments::Words;
use gramstore_segments::plain::grams::{Grams, Level, MAX_ORDER, Value, Weights};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, MAX_CONSECUTIVE_TASKS};
use rayon::prelude::*;

use super::pointers;
use crate::error::{Error, Result, excerpt};
use crate::sort::{CHUNK_ROWS, Combine, Packing, Sort, Sorted, Sorter, ValueKind};
use crate::workspace::Workspace;

/// An n-gram's value, a count or a pair of weights, that can be stored in a sort row and merged with a duplicate's.
pub(crate) trait RowValue: Value {
    const KIND: ValueKind;

    /// Merges the values of two rows for the same n-gram. Returns `None` if they conflict.
    fn join(a: u64, b: u64) -> Option<u64>;
    /// Returns the error for an n-gram that is repeated with values that cannot be merged.
    fn conflict(gram: &str) -> Error;
}

impl RowValue for u64 {
    const KIND: ValueKind = ValueKind::Count;

    fn join(a: u64, b: u64) -> Option<u64> {
        a.checked_add(b)
    }

    fn conflict(gram: &str) -> Error {
        Error::limit(format!("the counts of {gram} overflow 64 bits when added"))
    }
}

impl RowValue for Weights {
    const KIND: ValueKind = ValueKind::Weights;

    fn join(a: u64, b: u64) -> Option<u64> {
        let is_blank = |value: u64| bytemuck::cast::<u64, Self>(value).is_blank();
        if is_blank(a) { Some(b) } else { (a == b || is_blank(b)).then_some(a) }
    }

    fn conflict(gram: &str) -> Error {
        Error::input(format!("the n-gram {gram} is repeated with weights that disagree"))
            .help("all ARPA inputs make one model, in which an n-gram has one probability; <S>, </S> and <UNK> count as <s>, </s> and <unk>")
    }
}

/// Builds uncompressed n-gram tries over one vocabulary, by sorting the n-grams of each order and linking the orders.
pub(crate) struct Assembler<'a> {
    pub(crate) workspace: &'a Workspace<'a>,
    pub(crate) words: &'a Words,
}

impl Assembler<'_> {
    /// Sorts the n-grams of one order that a callback pushes and merges duplicates, using the fraction `share` of the
    /// working memory.
    pub(crate) fn sort<V: RowValue>(
        &self,
        order: usize,
        max_rows: usize,
        share: f64,
        fill: impl FnOnce(&mut Sorter) -> Result<()>,
    ) -> Result<Sorted> {
        let conflict = |ids: &[u32]| {
            V::conflict(&excerpt(ids.iter().map(|&id| self.words.get(id)).collect::<Vec<_>>().join(" ").as_bytes()))
        };
        let combine = Combine { values: V::join, conflict: &conflict };
        let packing = Packing::new(order, self.words.len() as u32);
        Sort { packing, kind: V::KIND, combine, max_rows, share }.run(self.workspace, fill)
    }

    /// Sorts the n-grams that a callback pushes for each trie level, in parallel, and returns one sorted table per
    /// order. The array `rows` has an upper bound on the rows pushed for each level.
    pub(crate) fn sort_all<V: RowValue>(
        &self,
        rows: &[usize],
        fill: impl Fn(usize, &mut Sorter) -> Result<()> + Sync,
    ) -> Result<Vec<Sorted>> {
        let total = rows.iter().sum::<usize>().max(1) as f64;
        let sort = |level: usize| {
            self.sort::<V>(level + 1, rows[level], rows[level] as f64 / total, |sorter| fill(level, sorter))
        };
        self.workspace.sort_each(0..rows.len(), &sort).into_iter().collect()
    }

    /// Builds a trie from one sorted table of n-grams per order, adding blank (valueless) nodes for missing prefixes
    /// and words.
    pub(crate) fn assemble<V: RowValue>(&self, mut tables: Vec<Sorted>) -> Result<Grams<V>> {
        while tables.len() > 1 && tables.last().is_some_and(|table| table.len() == 0) {
            tables.pop();
        }
        let scratch = &self.workspace.scratch;
        // From the top order down, since linking a table may add rows to the one below.
        let mut levels = Vec::new();
        let mut values = Vec::new();
        let mut children = Indexes::empty(scratch)?;
        while let Some(table) = tables.pop_if(|table| table.packing.order() > 1) {
            let parents = &mut tables[table.packing.order() - 2];
            let (words, level_values) = self.columns(&table)?;
            levels.push(Level { words, children });
            values.push(level_values);
            children = self.link::<V>(parents, &table)?;
        }
        let mut unigrams = scratch.collect(self.words.len(), std::iter::repeat(V::BLANK))?;
        for table in &tables {
            let slots = &mut unigrams[..];
            for (word, value) in table.map(0..table.len(), |row| (table.packing.word(row, 0), table.packing.value(row)))
            {
                slots[word as usize] = bytemuck::cast(value);
            }
        }
        levels.push(Level { words: scratch.collect(self.words.len(), 0..)?, children });
        values.push(unigrams);
        levels.reverse();
        values.reverse();
        Ok(Grams { levels, values })
    }

    /// Returns the trie `grams`, extended with empty levels up to the given order.
    pub(crate) fn padded<V: Value>(&self, mut grams: Grams<V>, order: usize) -> Result<Grams<V>> {
        let scratch = &self.workspace.scratch;
        for level in grams.order()..order {
            let top = &mut grams.levels[level - 1];
            top.children = Indexes::new(scratch, top.words.len() + 1, 0)?;
            grams.levels.push(Level { words: scratch.array(0)?, children: Indexes::empty(scratch)? });
            grams.values.push(scratch.array(0)?);
        }
        Ok(grams)
    }

    /// Extracts the two arrays of a trie level from a sorted table of n-grams: the last word and the value of each row.
    fn columns<V: RowValue>(&self, table: &Sorted) -> Result<(Array<u32>, Array<V>)> {
        let scratch = &self.workspace.scratch;
        let packing = table.packing;
        let last = packing.order() - 1;
        let mut words = scratch.array(table.len())?;
        let mut values = scratch.array(table.len())?;
        let chunks = words.par_chunks_mut(CHUNK_ROWS).zip(values.par_chunks_mut(CHUNK_ROWS)).enumerate();
        chunks.with_max_len(MAX_CONSECUTIVE_TASKS).for_each_init(Vec::new, |buffer, (chunk, (words, values))| {
            let first = chunk * CHUNK_ROWS;
            let rows = table.read(first..first + words.len(), buffer).chunks_exact(packing.width());
            for ((word, value), row) in words.iter_mut().zip(values).zip(rows) {
                *word = packing.word(row, last);
                *value = bytemuck::cast(packing.value(row));
            }
        });
        Ok((words, values))
    }

    /// Returns the trie's child pointers from the sorted n-grams `parents` to `children`, which are one word longer.
    /// Any missing prefixes are first added to `parents`.
    fn link<V: RowValue>(&self, parents: &mut Sorted, children: &Sorted) -> Result<Indexes> {
        let scratch = &self.workspace.scratch;
        if parents.packing.order() == 1 {
            return pointers::for_unigrams(scratch, self.words.len(), children);
        }
        loop {
            match pointers::for_ngrams(scratch, parents, children)? {
                Some(pointers) => return Ok(pointers),
                None => *parents = self.with_prefixes::<V>(parents, children)?,
            }
        }
    }

    /// Returns the sorted n-grams `parents`, plus a blank (valueless) row for each prefix of the longer n-grams
    /// `children` that is missing from them.
    fn with_prefixes<V: RowValue>(&self, parents: &Sorted, children: &Sorted) -> Result<Sorted> {
        let len = parents.packing.order();
        self.sort::<V>(len, parents.len() + children.len(), 1.0, |sorter| {
            let mut words = [0; MAX_ORDER];
            parents.try_for_each(0..parents.len(), |row| {
                sorter.push(parents.packing.unpack(row, &mut words), parents.packing.value(row))
            })?;
            children.try_for_each(0..children.len(), |row| {
                sorter.push(&children.packing.unpack(row, &mut words)[..len], bytemuck::cast(V::BLANK))
            })
        })
    }

    /// Returns a trie of the same n-grams with their words in reverse order, with blank (valueless) nodes for missing
    /// prefixes.
    pub(crate) fn reversed<V: RowValue>(&self, grams: Grams<V>) -> Result<Grams<V>> {
        self.reversed_with_ids(grams, |id| id)
    }

    /// Returns a trie of the same n-grams with their words in reverse order, as [`Self::reversed`] does, and with each
    /// word id mapped through `new_id`.
    pub(crate) fn reversed_with_ids<V: RowValue>(
        &self,
        grams: Grams<V>,
        new_id: impl Fn(u32) -> u32 + Sync,
    ) -> Result<Grams<V>> {
        let rows: Vec<usize> = grams.values.iter().map(|values| values.len()).collect();
        let tables = self.sort_all::<V>(&rows, |level, sorter| {
            let mut reversed = [0; MAX_ORDER];
            grams.try_for_each(level, |words, value| {
                reversed.iter_mut().zip(words.iter().rev()).for_each(|(slot, &word)| *slot = new_id(word));
                sorter.push(&reversed[..words.len()], bytemuck::cast(value))
            })
        })?;
        drop(grams);
        self.padded(self.assemble(tables)?, rows.len())
    }

    /// Adds a blank (valueless) node for each missing suffix of an n-gram, and returns the trie with the [suffix
    /// links](links::suffixes) of each level.
    pub(crate) fn linked_to_suffixes<V: RowValue>(&self, grams: Grams<V>) -> Result<(Grams<V>, Vec<Indexes>)> {
        let link = |grams: &Grams<V>| links::suffixes(&self.workspace.scratch, &grams.levels, grams.order() - 1);
        if let Some(suffixes) = link(&grams)? {
            return Ok((grams, suffixes));
        }
        let closed = self.with_suffixes(&grams, grams.order())?;
        drop(grams);
        let suffixes = link(&closed)?.ok_or_else(|| Error::input("a suffix is missing after closing"))?;
        Ok((closed, suffixes))
    }

    /// Returns a copy of the trie `grams`, with a blank (valueless) node for each missing n-gram suffix of at most
    /// `longest` words.
    pub(crate) fn with_suffixes<V: RowValue>(&self, grams: &Grams<V>, longest: usize) -> Result<Grams<V>> {
        let sources = |level: usize| level..if (1..longest).contains(&level) { grams.order() } else { level + 1 };
        let rows: Vec<usize> =
            (0..grams.order()).map(|level| sources(level).map(|source| grams.values[source].len()).sum()).collect();
        let tables = self.sort_all::<V>(&rows, |level, sorter| {
            sources(level).try_for_each(|source| {
                let value = |own: V| bytemuck::cast(if source == level { own } else { V::BLANK });
                grams.try_for_each(source, |words, own| sorter.push(&words[source - level..], value(own)))
            })
        })?;
        self.padded(self.assemble(tables)?, rows.len())
    }
}
