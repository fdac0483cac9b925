//! Builds the segments of a plan, and writes their files.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::{Segment, SegmentKind, hex};
use gramstore_segments::file::{Kind, Sections};
use gramstore_segments::grams::Grams;
use gramstore_segments::lm::{self, Model};
use gramstore_segments::options::LmLayout;
use gramstore_segments::scratch::Scratch;
use gramstore_segments::{BuildError, Words, counts};

use crate::cluster::Cluster;
use crate::dictionary::Dictionary;
use crate::error::{Error, Result};
use crate::options::{Options, Progress};
use crate::prune::prune_counts;
use crate::recipe::Plan;
use crate::stage::Part;
use crate::trie::Assembler;
use crate::{arpa, contexts, estimate, load};

/// A finished segment.
pub struct Built {
    pub kind: SegmentKind,
    pub path: PathBuf,
    pub segment: Segment,
    /// Whether it is one that the store has already.
    pub is_reused: bool,
}

pub(crate) struct Builder<'a> {
    pub(crate) scratch: &'a Scratch,
    pub(crate) cluster: Option<&'a Cluster<'a>>,
    pub(crate) options: &'a Options,
    pub(crate) plan: &'a Plan<'a>,
    pub(crate) stop_words: &'a BTreeSet<String>,
    pub(crate) folder: &'a Path,
    pub(crate) progress: &'a dyn Progress,
}

impl Builder<'_> {
    fn wants(&self, kind: SegmentKind) -> bool {
        self.plan.segments.contains_key(&kind)
    }

    pub(crate) fn build(&self) -> Result<Vec<Built>> {
        let (models, mut built) = (&self.plan.models, Vec::new());
        if !models.is_empty() && self.wants(SegmentKind::Lm) {
            self.progress.step("sorting the model", None);
            built.push(self.lm(arpa::load_model(
                self.scratch,
                self.cluster,
                models,
                self.options.order,
                self.progress,
            )?)?);
        }
        let estimates = models.is_empty() && self.wants(SegmentKind::Lm);
        if estimates || self.wants(SegmentKind::Counts) || self.wants(SegmentKind::Contexts) {
            self.progress.step("sorting counts", None);
            let parts: Vec<&Part> = self.plan.counted.iter().flat_map(|shard| &shard.parts).collect();
            let dictionary = Dictionary::merge(self.scratch, &parts, None)?;
            let mut grams = load::load_counts(self.scratch, self.cluster, &dictionary, self.options.order)?;
            let mut words = dictionary.words;
            // A lower order than the input's may leave words that no n-gram has.
            if let Some(compact) = prune_counts(self.scratch, &words, &grams, &Default::default())? {
                (words, grams) = compact;
            }
            built.extend(self.count_segments(&words, &grams)?);
            if estimates {
                self.progress.step("estimating the model", None);
                built.push(self.lm(estimate::estimate(
                    self.scratch,
                    self.cluster,
                    words,
                    grams,
                    &self.options.prune,
                    self.progress,
                )?)?);
            }
        }
        Ok(built)
    }

    fn count_segments(&self, words: &Words, grams: &Grams<u64>) -> Result<Vec<Built>> {
        let is_needed = self.wants(SegmentKind::Counts) || self.wants(SegmentKind::Contexts);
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
        if self.wants(SegmentKind::Counts) {
            built.push(self.counts(words, grams)?);
        }
        let has_order =
            |order: usize| grams.values.get(order - 1).is_some_and(|counts| counts.iter().any(|&count| count > 0));
        if self.wants(SegmentKind::Contexts) {
            if has_order(1) && has_order(3) {
                built.push(self.contexts(words, grams)?);
            } else if !self.options.segments.is_empty() {
                return Err(Error::new("a contexts segment needs the counts of unigrams and trigrams"));
            }
        }
        Ok(built)
    }

    fn lm(&self, mut model: Model) -> Result<Built> {
        self.progress.step("building the lm segment", None);
        if self.options.lm.layout == LmLayout::Trie {
            model.grams = Assembler { scratch: self.scratch, cluster: self.cluster, words: &model.words }
                .reversed(model.grams)?;
        }
        self.write(SegmentKind::Lm, Kind::Lm, lm::build(self.scratch, &model, self.options.lm)?)
    }

    fn counts(&self, words: &Words, grams: &Grams<u64>) -> Result<Built> {
        self.progress.step("building the counts segment", None);
        let options = self.options.counts;
        let sections = match counts::build(self.scratch, words, grams, options) {
            Err(BuildError::MissingSuffix) => {
                let closed = Assembler { scratch: self.scratch, cluster: self.cluster, words }
                    .with_suffixes(grams, options.remap + 1)?;
                counts::build(self.scratch, words, &closed, options)
            }
            result => result,
        };
        self.write(SegmentKind::Counts, Kind::Counts, sections?)
    }

    fn contexts(&self, words: &Words, grams: &Grams<u64>) -> Result<Built> {
        self.progress.step("building the contexts segment", None);
        let sections =
            contexts::build(self.scratch, self.cluster, words, grams, &self.options.contexts, self.stop_words)?;
        self.write(SegmentKind::Contexts, Kind::Contexts, sections)
    }

    fn write(&self, kind: SegmentKind, file_kind: Kind, sections: Sections) -> Result<Built> {
        let (path, planned) = (self.folder.join(format!("segment.{kind}")), &self.plan.segments[&kind]);
        let written = sections.write(file_kind, &File::create(&path)?)?;
        let (options, recipe) = (planned.settings.clone(), Some(planned.recipe.clone()));
        let segment = Segment { checksum: hex(written.checksum), bytes: written.bytes, options, recipe };
        Ok(Built { kind, path, segment, is_reused: false })
    }
}
