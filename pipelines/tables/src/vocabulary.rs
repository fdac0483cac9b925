//! The table `vocabulary`: the words of the counts segment, followed by any other words of the language model.

use std::sync::Arc;

use anyhow::{Result, bail};
use arrow_schema::{DataType, SchemaRef};
use gramstore_reader::Snapshot;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::lm::InspectModel;

use crate::batches::{BatchBuilder, Cell, nullable, required, schema};
use crate::selection::Selection;
use crate::table::Table;

pub(crate) struct VocabularyTable(pub(crate) Arc<Snapshot>);

impl Table for VocabularyTable {
    fn schema(&self) -> SchemaRef {
        schema([
            required("word", DataType::Utf8),
            nullable("count", DataType::UInt64),
            nullable("logprob", DataType::Float32),
        ])
    }

    fn filterable_columns(&self) -> Vec<String> {
        vec!["word".to_owned()]
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        let counts = self.0.raw().counts().ok();
        let model = self.0.lm().ok();
        // Counts in the hash layout store no words, but can still be looked up for the model's words.
        let counted = match (counts.map(|counts| counts.lexicon()), model) {
            (None, None) => bail!("version {} has neither counts nor an lm, so it has no vocabulary", self.0.version()),
            (Some(lexicon), None) => Some(lexicon?),
            (lexicon, Some(_)) => lexicon.and_then(Result::ok),
        };
        let weights = |word: &str| model?.weights_of(&[word]);
        let is_counted = |word: &str| counted.is_some_and(|lexicon| lexicon.id(word).is_some());
        let mut row = |word: &str| {
            out.push(|column| match column {
                0 => Cell::Text(word),
                1 => counts.map_or(Cell::Null, |counts| Cell::Count(counts.count(word))),
                _ => weights(word).map_or(Cell::Null, |weights| Cell::Weight(weights.logprob)),
            })
        };
        if let Some(words) = selection.allowed("word") {
            let mut present = words.iter().filter(|word| is_counted(word) || weights(word).is_some());
            return Ok(present.try_for_each(|word| row(word))?);
        }
        model.map_or(Ok(()), InspectModel::check_has_words)?;
        let counted_words = counted.into_iter().flat_map(|lexicon| lexicon.words());
        let unigrams = model.into_iter().flat_map(|model| model.vocabulary()).map(|(_, word)| word);
        let other_words = unigrams.filter(|word| !is_counted(word));
        Ok(counted_words.chain(other_words).try_for_each(row)?)
    }
}
