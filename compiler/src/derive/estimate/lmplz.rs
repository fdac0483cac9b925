//! The options that only KenLM's `lmplz` has, and the quirk in which it departs from the definition of Kneser-Ney.
//!
//! `lmplz` goes through the n-grams of an order in *suffix order*: by the id of the last word, then of the one before
//! it. It numbers words in order of first appearance, and callers of this module must do the same.

use gramstore_segments::plain::grams::Grams;
use gramstore_segments::plain::indexes::Indexes;

use crate::error::Error;
use crate::message::{message, option};

pub(crate) struct Lmplz {
    /// The Kneser-Ney discounts for counts of 1, 2, and 3 or more, used when an order's own cannot be estimated. `None`
    /// makes that an error.
    pub(crate) fallback: Option<[f64; 3]>,
    /// Whether unigrams are interpolated with a uniform distribution. If not, `<unk>` gets all the discounted mass.
    pub(crate) interpolates_unigrams: bool,
    /// The minimum vocabulary size of the uniform distribution that unigrams are interpolated with.
    pub(crate) min_vocabulary: u64,
}

impl Lmplz {
    pub(crate) fn no_discounts(order: usize) -> Error {
        let cause = "the text is too small, or repeats itself, or has very few distinct words";
        Error::input(format!("the discounts of order {order} cannot be estimated: {cause}")).help(message![
            "with ",
            option("discount_fallback"),
            ", such an order takes the discounts 0.5, 1 and 1.5"
        ])
    }
}

/// Finds the n-grams whose raw counts KenLM's `lmplz` uses instead of adjusted counts when estimating discounts: the
/// suffixes of the last n-gram when sorted by last word first. Returns their node at each trie level that has one. The
/// quirk shows only in a small corpus.
pub(super) fn last_in_suffix_order(grams: &Grams<u64>, suffixes: &[Indexes]) -> Vec<usize> {
    let last_word = grams.values[0].iter().rposition(|&count| count > 0);
    let longer = |&(level, node): &(usize, usize)| {
        let links = suffixes.get(level + 1).filter(|_| level + 2 < grams.order())?;
        Some((level + 1, links.iter().rposition(|link| link == node)?))
    };
    std::iter::successors(last_word.map(|word| (0, word)), longer).map(|(_, node)| node).collect()
}
