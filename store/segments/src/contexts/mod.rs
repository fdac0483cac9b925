//! The contexts segment: relatedness of words, phrases and texts by TrWP, which compares their contexts (each the word
//! before and the word after a phrase), and GTM, which counts the trigrams with one of two words at each end.
//!
//! A phrase is a word or a bigram, lower-cased and stemmed. A word's phrase id is its word id, and a
//! bigram's is the number of words plus its slot. Contexts are numbered from the most widely shared.
//!
//! | section            | content                                                                     |
//! |--------------------|-----------------------------------------------------------------------------|
//! | `settings.params`  | codec, corpus size (N), highest word count (C), minimum count for a bigram  |
//! |                    | to be a phrase in a text, number of entries in all arrays                   |
//! | `settings.stemmer` | the stemmer's name                                                          |
//! | `stoplist`         | [`StopList`]                                                                |
//! | `vocabulary`       | [`Vocabulary`]                                                              |
//! | `bigrams`          | [`PairIndex`]                                                               |
//! | `frequencies`      | [`Escaped`]: each phrase's count                                            |
//! | `sizes`            | [`Escaped`]: each phrase's number of contexts, those not stored included    |
//! | `offsets`          | [`EliasFano`]: where each phrase's array starts, then the end               |
//! | `arrays.bytes`     | the arrays; see [`codec`]. A context of a single phrase is not stored       |
//! | `arrays.large`     | [`Packed`]: the counts that the codes from 2³¹ on stand for                 |
//! | `contexts`         | [`PairList`]: the words of each context                                     |
//! | `skips.index`      | [`PairIndex`] of the two ends of trigrams, the lesser id first              |
//! | `skips.counts`     | [`Escaped`]: their counts in both directions together                       |

mod build;
mod codec;
mod compare;
mod explain;
mod formulas;
mod inspect;
mod intersect;
mod measure;
mod pairs;
mod phrases;
mod queries;
mod text;

pub use build::{Extracted, SkipRow, build};
use codec::EncodedList;
pub use codec::List;
pub use explain::{Explanation, SharedContext};
pub use inspect::InspectContexts;
pub use intersect::{Algorithm, Intersection};
pub use measure::{MeasureContexts, PlainArray, intersect_for_benchmark};
pub use pairs::Pair;
use pairs::{PairIndex, PairList};
pub use phrases::{PhraseEncoder, Phrases};
pub use queries::{Method, PhraseCause, PhraseError};

use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::{OpenSegment, Section, SegmentFile};
use crate::options::Codec;
use crate::relatedness::{Normalizer, StopList};
use crate::succinct::bits::{EliasFano, Escaped, Packed};
use crate::succinct::vocabulary::Vocabulary;
use crate::text::{Tokenizer, WithTokenizer};

/// The smallest 32-bit code in a context array (ids and counts of contexts, each the word before and the word after a
/// phrase) that stands for a count too large to store inline. A smaller code is the count itself, and
/// `FIRST_ESCAPE + i` is entry `i` in the table of large counts.
const FIRST_ESCAPE: u32 = 1 << 31;

/// Measures how related two words, phrases or texts are, from the contexts (each the word before and the word after a
/// phrase) that they share in the corpus.
///
/// Start with [`Contexts::related`]. [`Method`] selects the measure, and [`Contexts::explain`] shows how a score by the
/// shared-context measure, TrWP, was computed.
pub struct Contexts {
    codec: Codec,
    total: u64,
    max_frequency: u64,
    phrase_threshold: u64,
    entries: u64,
    normalizer: Normalizer,
    stop_list: StopList,
    vocabulary: Vocabulary,
    bigrams: PairIndex,
    frequencies: Escaped,
    sizes: Escaped,
    offsets: EliasFano,
    arrays: Section,
    large_counts: Packed,
    contexts: PairList,
    skips: PairIndex,
    skip_counts: Escaped,
    tokenizer: Tokenizer,
}

/// A word or bigram that occurs in a store's file of contexts (relatedness data): its id, in one numbering of all words
/// and bigrams, and its count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Phrase {
    id: u64,
    frequency: u64,
}

impl OpenSegment for Contexts {
    fn open(file: &SegmentFile) -> Result<Self, FormatError> {
        let root = file.root();
        let settings = root.nested("settings");
        let [codec, total, max_frequency, phrase_threshold, entries] = settings.params()?;
        let normalizer = str::from_utf8(settings.section("stemmer")?.bytes()).ok().and_then(Normalizer::new);
        Ok(Self {
            codec: Codec::from_number(codec).ok_or_else(|| settings.invalid())?,
            total,
            max_frequency,
            phrase_threshold,
            entries,
            normalizer: normalizer.ok_or_else(|| settings.invalid())?,
            stop_list: StopList::open(&root.nested("stoplist"))?,
            vocabulary: Vocabulary::open(&root.nested("vocabulary"))?,
            bigrams: PairIndex::open(&root.nested("bigrams"))?,
            frequencies: Escaped::open(&root.nested("frequencies"))?,
            sizes: Escaped::open(&root.nested("sizes"))?,
            offsets: EliasFano::open(&root.nested("offsets"))?,
            arrays: root.section("arrays.bytes")?,
            large_counts: Packed::open(&root.nested("arrays.large"))?,
            contexts: PairList::open(&root.nested("contexts"))?,
            skips: PairIndex::open(&root.nested("skips.index"))?,
            skip_counts: Escaped::open(&root.nested("skips.counts"))?,
            tokenizer: Tokenizer::default(),
        })
    }
}

impl WithTokenizer for Contexts {
    fn with_tokenizer(self, tokenizer: Tokenizer) -> Self {
        Self { tokenizer, ..self }
    }
}

impl Contexts {
    /// Looks up a phrase of one or two normalized words. Returns `None` if the store's file of contexts (relatedness
    /// data) has no count for it.
    fn phrase(&self, words: &[impl AsRef<str>]) -> Option<Phrase> {
        let word = |index: usize| self.vocabulary.id(words[index].as_ref().as_bytes());
        let id = match words.len() {
            1 => word(0)?.into(),
            _ => u64::from(self.vocabulary.len()) + self.bigrams.slot([word(0)?, word(1)?])?,
        };
        Some(Phrase { id, frequency: self.frequencies.get(id) }).filter(|phrase| phrase.frequency > 0)
    }

    #[inline(always)]
    fn stored(&self, cpu: impl Cpu, phrase: Phrase) -> EncodedList<'_> {
        EncodedList::new(self.codec, &self.arrays, self.offsets.span(cpu, phrase.id), self.contexts.len())
    }

    #[inline(always)]
    fn decode_count(&self, code: u32) -> u64 {
        code.checked_sub(FIRST_ESCAPE).map_or(code.into(), |index| self.large_counts.get(index.into()))
    }
}
