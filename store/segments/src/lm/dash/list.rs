//! Lists the n-grams that fit a pattern, by following the arcs from each first word.

use std::io;

use super::Dash;
use super::arcs::Arcs;
use super::offsets::OpenOffsets;
use crate::cpu::Scalar;
use crate::grams::Weights;
use crate::lm::layout::Visitor;

impl<O: OpenOffsets> Dash<O> {
    /// Visits the n-grams that fit `pattern`, which is not empty, blanks included.
    pub(super) fn list(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let first_words = pattern[0].map_or(0..self.unigrams.len, |word| word..word + 1);
        for word in first_words {
            if pattern.len() > 1 {
                self.descend(&mut vec![word], word.into(), pattern, visit)?;
            } else {
                let backoff = self.backoff_at(0, word.into());
                visit(&[word], Weights { logprob: self.unigrams.score(word).logprob, backoff })?;
            }
        }
        Ok(())
    }

    /// Visits the n-grams that fit `pattern` and start with `path`, whose state is `cell`.
    fn descend(&self, path: &mut Vec<u32>, cell: u64, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let level = path.len() - 1;
        let Some(state) = self.locate(Scalar, level, cell) else { return Ok(()) };
        let mut arcs = Vec::new();
        match pattern[path.len()] {
            Some(word) => {
                let value = state.arcs.find(Scalar, state.span, state.arcs.first_group(state.span, word), word);
                arcs.extend((value != Arcs::ABSENT).then_some((word, value)));
            }
            None => state.arcs.for_each(state.span, |word, value| arcs.push((word, value))),
        }
        arcs.sort_unstable();
        for (word, value) in arcs {
            let next = state.arcs.leads_to_state(value).then(|| self.extend_cell(level, cell, word));
            path.push(word);
            if path.len() == pattern.len() {
                let backoff = next.map_or(0.0, |cell| self.backoff_at(level + 1, cell));
                visit(path, Weights { logprob: state.arcs.logprob(value), backoff })?;
            } else if let Some(cell) = next {
                self.descend(path, cell, pattern, visit)?;
            }
            path.pop();
        }
        Ok(())
    }
}
