//! Removes n-grams and words from a plain trie.

use gramstore_segments::Words;
use gramstore_segments::plain::grams::{Grams, Level, Value};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, Scratch};

use crate::error::Result;
use crate::options::Prune;

/// The result of deciding what to prune: a flag per n-gram of each trie level, 1 if it is kept and 0 if it is dropped.
pub(crate) type Kept = Vec<Array<u8>>;

/// Returns flags for the n-grams of a trie that survive pruning: those that a predicate accepts, their prefixes and
/// their words. Given the suffix links of each level, it also keeps their suffixes.
pub(crate) fn mark<V: Value>(
    scratch: &Scratch,
    grams: &Grams<V>,
    suffixes: Option<&[Indexes]>,
    wanted: impl Fn(usize, V) -> bool,
) -> Result<Kept> {
    let flags = |(level, values): (usize, &Array<V>)| {
        scratch.collect(values.len(), values.iter().map(|&value| u8::from(wanted(level, value))))
    };
    let mut kept = grams.values.iter().enumerate().map(flags).collect::<Result<Kept, _>>()?;
    for level in (1..grams.order()).rev() {
        let (lower, upper) = kept.split_at_mut(level);
        let upper = &upper[0][..];
        let parents = &mut lower[level - 1][..];
        for (parent, children) in parents.iter_mut().zip(grams.levels[level - 1].ranges()) {
            *parent |= u8::from(upper[children].contains(&1));
        }
        if let Some(suffixes) = suffixes {
            links::scatter(scratch, &suffixes[level], parents, |node, keep| *keep |= upper[node]);
        }
        let words = &mut lower[0][..];
        for (&word, keep) in grams.levels[level].words.iter().zip(upper) {
            words[word as usize] |= keep;
        }
    }
    Ok(kept)
}

/// Clears the keep flag of each n-gram that contains a word outside the allowed vocabulary, so that pruning drops it.
pub(crate) fn restrict(levels: &[Level], allowed: &[bool], kept: &mut Kept) {
    for (keep, &is_allowed) in kept[0].iter_mut().zip(allowed) {
        *keep &= u8::from(is_allowed);
    }
    for level in 1..levels.len() {
        let (lower, upper) = kept.split_at_mut(level);
        let nodes = upper[0].iter_mut().zip(levels[level].words.iter());
        let parents = &lower[level - 1][..];
        for ((keep, &word), parent) in nodes.zip(levels[level - 1].parents()) {
            *keep &= parents[parent] & u8::from(allowed[word as usize]);
        }
    }
}

/// Builds a new vocabulary and trie from the n-grams flagged as kept by pruning. A callback gives each one's value from
/// its level and node.
pub(crate) fn retain<V: Value>(
    scratch: &Scratch,
    words: &Words,
    levels: &[Level],
    kept: &Kept,
    value: impl Fn(usize, usize) -> V,
) -> Result<(Words, Grams<V>)> {
    let nodes = |level: usize| kept[level].iter().enumerate().filter(|&(_, &keep)| keep == 1).map(|(node, _)| node);
    let mut sizes: Vec<usize> = (0..levels.len()).map(|level| nodes(level).count()).collect();
    sizes.truncate(sizes.iter().rposition(|&size| size > 0).unwrap_or(0) + 1);
    let mut new_ids = vec![0; kept[0].len()];
    for (old_id, new_id) in nodes(0).zip(0u32..) {
        new_ids[old_id] = new_id;
    }
    let mut grams = Grams { levels: Vec::new(), values: Vec::new() };
    for (level, &size) in sizes.iter().enumerate() {
        let ends = nodes(level).scan(0, |end, node| {
            *end +=
                kept[level + 1][levels[level].children_of(node)].iter().map(|&keep| usize::from(keep)).sum::<usize>();
            Some(*end)
        });
        let children = match sizes.get(level + 1) {
            Some(&longer) => Indexes::collect(scratch, size + 1, longer, std::iter::once(0).chain(ends))?,
            None => Indexes::empty(scratch)?,
        };
        let words = scratch.collect(size, nodes(level).map(|node| new_ids[levels[level].words[node] as usize]))?;
        grams.levels.push(Level { words, children });
        grams.values.push(scratch.collect(size, nodes(level).map(|node| value(level, node)))?);
    }
    Ok((nodes(0).map(|id| words.get(id as u32)).collect(), grams))
}

/// Returns the vocabulary and trie left after dropping the n-grams whose counts are at or below the pruning thresholds,
/// and the words that no longer occur. Returns `None` if no pruning is requested and every word occurs.
pub(crate) fn prune_counts(
    scratch: &Scratch,
    words: &Words,
    grams: &Grams<u64>,
    prune: &Prune,
) -> Result<Option<(Words, Grams<u64>)>> {
    if !prune.is_active() && !grams.values[0].contains(&0) {
        return Ok(None);
    }
    let survives = |level: usize, count: u64| count > prune.threshold(level);
    let kept = mark(scratch, grams, None, survives)?;
    if !prune.is_active() && !kept[0].contains(&0) {
        return Ok(None);
    }
    let count = |level: usize, node: usize| {
        Some(grams.values[level][node]).filter(|&count| survives(level, count)).unwrap_or(0)
    };
    retain(scratch, words, &grams.levels, &kept, count).map(Some)
}

/// Returns the vocabulary and counts of the n-grams whose words are all flagged as allowed.
pub(crate) fn restrict_counts(
    scratch: &Scratch,
    words: &Words,
    grams: &Grams<u64>,
    allowed: &[bool],
) -> Result<(Words, Grams<u64>)> {
    let mut kept = mark(scratch, grams, None, |_, _| true)?;
    restrict(&grams.levels, allowed, &mut kept);
    retain(scratch, words, &grams.levels, &kept, |level, node| grams.values[level][node])
}
