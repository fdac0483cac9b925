//! Where `lmplz` has choices that a build has not, and where it departs from the definition.
//!
//! `lmplz` goes through the n-grams of an order in *suffix order*: by the id of the last word, then of the one before it. Its
//! ids are those of the words' first appearance, which the callers keep to.

use gramstore_segments::plain::grams::Grams;
use gramstore_segments::plain::indexes::Indexes;

use crate::error::Error;
use crate::message::{message, option};

pub(crate) struct Lmplz {
    /// The discounts for counts of 1, 2, and 3 or more, when an order's own cannot be estimated. `None` makes that an
    /// error.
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

/// Returns the node, at each level where there is one, of the suffixes of the last n-gram in suffix order. `lmplz` uses
/// their raw counts instead of adjusted counts when estimating discounts. That shows only in a small corpus.
pub(super) fn last_in_suffix_order(grams: &Grams<u64>, suffixes: &[Indexes]) -> Vec<usize> {
    let last_word = grams.values[0].iter().rposition(|&count| count > 0);
    let longer = |&(level, node): &(usize, usize)| {
        let links = suffixes.get(level + 1).filter(|_| level + 2 < grams.order())?;
        Some((level + 1, links.iter().rposition(|link| link == node)?))
    };
    std::iter::successors(last_word.map(|word| (0, word)), longer).map(|(_, node)| node).collect()
}
