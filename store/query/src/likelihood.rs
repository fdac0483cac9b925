//! Totals over scored tokens, and their perplexity.

use std::ops::AddAssign;

use gramstore_reader::Score;

/// One token of a scored sentence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Token {
    /// The token's log10 probability, and the length of the n-gram that matched.
    pub score: Score,
    /// Whether the token was scored as `<unk>`.
    pub is_oov: bool,
}

/// The total log10 probability of a sequence of tokens, and their number.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Likelihood {
    /// The sum of the tokens' log10 probabilities.
    pub logprob: f64,
    /// The number of scored tokens, which includes a scored `</s>` but not `<s>`.
    pub tokens: u64,
}

impl Likelihood {
    /// Returns the inverse of the geometric mean of the tokens' probabilities, or NaN if there are no tokens.
    pub fn perplexity(self) -> f64 {
        10f64.powf(-self.logprob / self.tokens as f64)
    }
}

impl AddAssign for Likelihood {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.logprob += other.logprob;
        self.tokens += other.tokens;
    }
}

/// The summed log10 probabilities of some tokens, kept separately for in-vocabulary and out-of-vocabulary ones.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    /// The likelihood of the in-vocabulary tokens.
    pub known: Likelihood,
    /// The likelihood of the tokens that were scored as `<unk>`.
    pub oovs: Likelihood,
}

impl Totals {
    /// Sums the tokens' scores, separately for known and unknown tokens.
    #[inline]
    pub fn from_tokens(tokens: impl Iterator<Item = Token>) -> Self {
        let mut totals = Self::default();
        for token in tokens {
            let one = Likelihood { logprob: token.score.logprob.into(), tokens: 1 };
            if token.is_oov {
                totals.oovs += one;
            } else {
                totals.known += one;
            }
        }
        totals
    }

    /// Returns the likelihood of all tokens, known and unknown.
    #[inline]
    pub fn all(self) -> Likelihood {
        let mut all = self.known;
        all += self.oovs;
        all
    }
}

impl AddAssign for Totals {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.known += other.known;
        self.oovs += other.oovs;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn token(logprob: f32, is_oov: bool) -> Token {
        let mut score = Score::default();
        score.logprob = logprob;
        Token { score, is_oov }
    }

    #[test]
    fn a_choice_among_a_hundred_words_has_perplexity_a_hundred() {
        assert_eq!(Likelihood { logprob: -14.0, tokens: 7 }.perplexity(), 100.0);
        assert!(Likelihood::default().perplexity().is_nan());
    }

    #[test]
    fn unknown_tokens_are_kept_apart() {
        let mut totals = Totals::from_tokens([token(-1.0, false), token(-8.0, true)].into_iter());
        totals += Totals::from_tokens([token(-3.0, false)].into_iter());
        assert_eq!(totals.known, Likelihood { logprob: -4.0, tokens: 2 });
        assert_eq!(totals.oovs, Likelihood { logprob: -8.0, tokens: 1 });
        assert_eq!(totals.all(), Likelihood { logprob: -12.0, tokens: 3 });
    }
}
