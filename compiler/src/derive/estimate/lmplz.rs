//! Where `lmplz` has choices that a build has not, and where it departs from the definition.
//!
//! `lmplz` goes through the n-grams of an order in *suffix order*: by the id of the last word, then of the one before it. Its
//! ids are those of the words' first appearance, which the callers keep to.

use gramstore_segments::plain::grams::Grams;
use gramstore_segments::plain::indexes::Indexes;

use crate::error::Error;
use crate::message::{message, option};

pub(crate) struct Lmplz {
    /// For counts of 1, 2, and 3 or more, in an order whose discounts cannot be estimated. `None` makes that an error.
    pub(crate) fallback: Option<[f64; 3]>,
    /// Else `<unk>` gets all that the unigrams give up.
    pub(crate) interpolates_unigrams: bool,
    /// The unigrams are interpolated with an even share of at least this many words.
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

/// For each level, as far as they go, the suffixes of the last n-gram in suffix order. In estimating the discounts `lmplz`
/// takes their plain counts, and not the adjusted ones. That shows only in a small corpus.
pub(super) fn last_in_suffix_order(grams: &Grams<u64>, suffixes: &[Indexes]) -> Vec<usize> {
    let last_word = grams.values[0].iter().rposition(|&count| count > 0);
    let longer = |&(level, node): &(usize, usize)| {
        let links = suffixes.get(level + 1).filter(|_| level + 2 < grams.order())?;
        Some((level + 1, links.iter().rposition(|link| link == node)?))
    };
    std::iter::successors(last_word.map(|word| (0, word)), longer).map(|(_, node)| node).collect()
}
