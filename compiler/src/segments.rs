//! Decides which segments a build makes, and writes their files.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::{Segment, SegmentKind, Settings, hex};
use gramstore_segments::file::{Kind, Sections};
use gramstore_segments::grams::Grams;
use gramstore_segments::lm::{self, Model};
use gramstore_segments::options::{CountsLayout, LmLayout};
use gramstore_segments::scratch::Scratch;
use gramstore_segments::{BuildError, Words, counts};

use crate::dictionary::Dictionary;
use crate::error::{Error, Result};
use crate::options::{Options, Progress};
use crate::prune::prune_counts;
use crate::stage::{Content, Part, Staged};
use crate::trie::Assembler;
use crate::{arpa, contexts, estimate, load};

/// A finished segment that is not yet in the store.
pub struct Built {
    pub kind: SegmentKind,
    pub path: PathBuf,
    pub segment: Segment,
}

/// Fails early on requests that inputs of these kinds cannot meet.
pub(crate) fn check_request(options: &Options, contents: &[Content]) -> Result<()> {
    if contents.iter().all(|&content| content == Content::Weights) {
        if let Some(kind) = options.segments.iter().find(|&&kind| kind != SegmentKind::Lm) {
            return Err(Error::new(format!("a {kind} segment needs counts or text, and the input is only ARPA")));
        }
        if options.prune.is_active() {
            return Err(Error::new("--prune goes by counts, which an ARPA model does not have"));
        }
    }
    Ok(())
}

pub(crate) struct Builder<'a> {
    pub(crate) scratch: &'a Scratch,
    pub(crate) options: &'a Options,
    pub(crate) stop_words: &'a BTreeSet<String>,
    pub(crate) folder: &'a Path,
    pub(crate) progress: &'a dyn Progress,
}

impl Builder<'_> {
    fn wants(&self, kind: SegmentKind, by_default: bool) -> bool {
        if self.options.segments.is_empty() { by_default } else { self.options.segments.contains(&kind) }
    }

    pub(crate) fn build(&self, staged: &[Staged]) -> Result<Vec<Built>> {
        let is_arpa = |shard: &&Staged| shard.parts.iter().any(|part| part.content == Content::Weights);
        let (models, others): (Vec<_>, Vec<_>) = staged.iter().partition(is_arpa);
        let counted: Vec<&Part> = others.iter().flat_map(|shard| &shard.parts).collect();
        if models.is_empty() && counted.is_empty() {
            return Err(Error::new("the input has no n-grams"));
        }
        check_request(
            self.options,
            &staged.iter().flat_map(|shard| &shard.parts).map(|part| part.content).collect::<Vec<_>>(),
        )?;
        let mut built = Vec::new();
        if !models.is_empty() && self.wants(SegmentKind::Lm, true) {
            self.progress.step("sorting the model", None);
            built.push(self.lm(arpa::load_model(self.scratch, &models, self.options.order, self.progress)?, "arpa")?);
        }
        let has_text = counted.iter().any(|part| part.content == Content::Text);
        let estimates = models.is_empty() && self.wants(SegmentKind::Lm, has_text);
        if !counted.is_empty()
            && (estimates || self.wants(SegmentKind::Counts, true) || self.wants(SegmentKind::Contexts, true))
        {
            self.progress.step("sorting counts", None);
            let dictionary = Dictionary::merge(self.scratch, &counted, None)?;
            let mut grams = load::load_counts(self.scratch, &dictionary, self.options.order)?;
            let mut words = dictionary.words;
            // A lower order than the input's may leave words that no n-gram has.
            if let Some(compact) = prune_counts(self.scratch, &words, &grams, &Default::default())? {
                (words, grams) = compact;
            }
            built.extend(self.count_segments(&words, &grams)?);
            if estimates {
                self.progress.step("estimating the model", None);
                built.push(self.lm(
                    estimate::estimate(self.scratch, words, grams, &self.options.prune, self.progress)?,
                    "kneser-ney",
                )?);
            }
        }
        Ok(built)
    }

    fn count_segments(&self, words: &Words, grams: &Grams<u64>) -> Result<Vec<Built>> {
        let is_needed = self.wants(SegmentKind::Counts, true) || self.wants(SegmentKind::Contexts, true);
        let pruned = if is_needed && self.options.prune.is_active() {
            prune_counts(self.scratch, words, grams, &self.options.prune)?
        } else {
            None
        };
        let (words, grams) = pruned.as_ref().map_or((words, grams), |(words, grams)| (words, grams));
        if words.is_empty() {
            return Err(Error::new("no n-grams are left").help("lower --prune, or raise --order"));
        }
        let mut built = Vec::new();
        if self.wants(SegmentKind::Counts, true) {
            built.push(self.counts(words, grams)?);
        }
        let has_order =
            |order: usize| grams.values.get(order - 1).is_some_and(|counts| counts.iter().any(|&count| count > 0));
        let is_possible = has_order(1) && has_order(3);
        if self.wants(SegmentKind::Contexts, is_possible) {
            if !is_possible {
                return Err(Error::new("a contexts segment needs the counts of unigrams and trigrams"));
            }
            built.push(self.contexts(words, grams)?);
        }
        Ok(built)
    }

    fn lm(&self, mut model: Model, source: &str) -> Result<Built> {
        self.progress.step("building the lm segment", None);
        let options = self.options.lm;
        let mut settings = vec![
            ("source", source.to_owned()),
            ("lm-layout", options.layout.to_string()),
            ("lm-bits", options.bits.to_string()),
        ];
        settings.push(match options.layout {
            LmLayout::Dash => ("lm-offsets", options.offsets.to_string()),
            LmLayout::Trie => ("lm-remap", options.remap.to_string()),
            LmLayout::Hash => ("fingerprint-bytes", options.fingerprint.to_string()),
        });
        settings.extend(self.prune_setting().filter(|_| source != "arpa"));
        if options.layout == LmLayout::Trie {
            model.grams = Assembler { scratch: self.scratch, words: &model.words }.reversed(model.grams)?;
        }
        self.write(SegmentKind::Lm, Kind::Lm, lm::build(self.scratch, &model, options)?, settings)
    }

    fn counts(&self, words: &Words, grams: &Grams<u64>) -> Result<Built> {
        self.progress.step("building the counts segment", None);
        let options = self.options.counts;
        let sections = match counts::build(self.scratch, words, grams, options) {
            Err(BuildError::MissingSuffix) => {
                let closed = Assembler { scratch: self.scratch, words }.with_suffixes(grams, options.remap + 1)?;
                counts::build(self.scratch, words, &closed, options)
            }
            result => result,
        };
        let detail = match options.layout {
            CountsLayout::Hash => ("fingerprint-bytes", options.fingerprint.to_string()),
            _ => ("counts-remap", options.remap.to_string()),
        };
        let settings = [("counts-layout", options.layout.to_string()), detail].into_iter().chain(self.prune_setting());
        self.write(SegmentKind::Counts, Kind::Counts, sections?, settings.collect())
    }

    fn contexts(&self, words: &Words, grams: &Grams<u64>) -> Result<Built> {
        self.progress.step("building the contexts segment", None);
        let options = &self.options.contexts;
        let stop_words = options.stop_words.as_ref().map_or("built-in".to_owned(), |path| path.display().to_string());
        let settings = [
            ("contexts-codec", options.codec.to_string()),
            ("stemmer", options.stemmer.clone()),
            ("stop-words", stop_words),
        ];
        let settings = settings
            .into_iter()
            .chain(options.corpus_size.map(|size| ("corpus-size", size.to_string())))
            .chain(self.prune_setting());
        self.write(
            SegmentKind::Contexts,
            Kind::Contexts,
            contexts::build(self.scratch, words, grams, options, self.stop_words)?,
            settings.collect(),
        )
    }

    fn prune_setting(&self) -> Option<(&'static str, String)> {
        let thresholds = self.options.prune.0.iter().map(u64::to_string);
        self.options.prune.is_active().then(|| ("prune", thresholds.collect::<Vec<_>>().join(",")))
    }

    fn write(
        &self,
        kind: SegmentKind,
        file_kind: Kind,
        sections: Sections,
        settings: Vec<(&str, String)>,
    ) -> Result<Built> {
        let path = self.folder.join(format!("segment.{kind}"));
        let written = sections.write(file_kind, &File::create(&path)?)?;
        let options: Settings = settings.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        Ok(Built { kind, path, segment: Segment { checksum: hex(written.checksum), bytes: written.bytes, options } })
    }
}
