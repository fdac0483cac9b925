//! Builds the segments that a build has planned, and writes their files.

use std::fs::File;
use std::path::Path;

use gramstore_reader::internal::kind_in_header;
use gramstore_schemas::descriptor::{SPLIT_SENTENCES, Segment, SegmentKind, Settings, hex};
use gramstore_segments::file::Sections;
use gramstore_segments::lm::{self, InspectModel, Model};
use gramstore_segments::options::{LmLayout, LmOptions};
use gramstore_segments::plain::grams::Grams;
use gramstore_segments::scratch::Array;
use gramstore_segments::text::Tokenizer;
use gramstore_segments::{BuildError, Words, counts};

use super::cost;
use super::finished::{Finished, Opened};
use super::plan::{Built, Plan, PlannedSegment, WordLists};
use super::unspaced::warn_if_unsegmented;
use crate::derive::{
    Estimation, Stems, build_contexts, build_vectors, check_stop_list, estimate, keep_words, list_suffixes, shrink,
};
use crate::error::{Error, ErrorKind, Result};
use crate::message::{message, option};
use crate::options::{Options, Prune, Rules};
use crate::read::Content;
use crate::stage::{Dictionary, Footprint, Part};
use crate::trie::{
    Assembler, load_counts, load_model, prune_counts, restrict_counts, unpack, warn_of_missing_markers,
    warn_of_other_rules,
};
use crate::workspace::Workspace;

pub(super) struct Builder<'a> {
    pub(super) workspace: &'a Workspace<'a>,
    pub(super) options: &'a Options,
    pub(super) plan: &'a Plan<'a>,
    pub(super) lists: WordLists<'a>,
    pub(super) folder: &'a Path,
}

impl Builder<'_> {
    fn wants(&self, kind: SegmentKind) -> bool {
        self.plan.segments.contains_key(&kind)
    }

    /// Whether the build must make a segment that holds or derives from raw counts: n-gram counts, contexts (the left
    /// and right neighbour words of short phrases) or word vectors.
    fn wants_counted(&self) -> bool {
        self.plan.segments.keys().any(|&kind| kind != SegmentKind::Lm)
    }

    pub(super) fn build(&self) -> Result<Vec<Built>> {
        let mut built = Vec::new();
        if self.plan.has_model() && self.wants(SegmentKind::Lm) {
            built.push(match self.plan.finished {
                Some(finished) => self.finished_lm(finished)?,
                None => {
                    self.workspace.progress.step(cost::SORTING_MODEL.name, None);
                    let model = load_model(self.workspace, &self.plan.models, self.options.order, Rules::Ours);
                    let model = model.map_err(|error| match error.kind() {
                        ErrorKind::Input if self.plan.models.len() > 1 => error.or_else(message![
                            option("mix"),
                            " or ",
                            option("mix-tune"),
                            " takes each input as a model of its own"
                        ]),
                        _ => error,
                    })?;
                    self.given_lm(model, Tokenizer::default())?
                }
            });
        }
        let estimates = !self.plan.has_model() && self.wants(SegmentKind::Lm);
        if estimates || self.wants_counted() {
            let (words, grams) = self.sorted_counts()?;
            let allowed =
                if self.options.vocabulary.maps_unknown { None } else { self.allowed(&words, self.text_tokenizer())? };
            built.extend(self.count_segments(&words, &grams, allowed.as_deref())?);
            if estimates {
                self.workspace.progress.step(cost::ESTIMATING.name, None);
                let Options { prune, shrink, .. } = self.options;
                let estimation =
                    Estimation { prune, allowed: allowed.as_deref(), lmplz: None, returns_counts: shrink.is_active() };
                let (model, counts) = estimate(self.workspace, words, grams, estimation)?;
                built.push(self.lm(model, counts)?);
            }
        }
        Ok(built)
    }

    /// Returns the tokenizer that was applied to the build's text inputs, or the default if no input is text.
    fn text_tokenizer(&self) -> Tokenizer {
        let has_text = self.plan.counted.iter().any(|shard| shard.has(Content::Text));
        if has_text { self.options.reading.tokenizer } else { Tokenizer::default() }
    }

    /// Returns whether each word passes the build's vocabulary limit, or `None` if there is no limit.
    fn allowed(&self, words: &Words, tokenizer: Tokenizer) -> Result<Option<Vec<bool>>> {
        self.lists.limit.map(|limit| limit.allowed(words, tokenizer, self.workspace.progress)).transpose()
    }

    /// Returns how many extra vocabulary-sized word lists (of stems, or after pruning or limiting) a build from counts
    /// may hold at once, so that memory can be reserved for them.
    fn further_lists_for_counts(&self) -> usize {
        let has_stems = self.wants(SegmentKind::Contexts) || self.wants(SegmentKind::Vectors);
        let Options { prune, shrink, .. } = self.options;
        let lists = [has_stems || shrink.is_active(), prune.is_active(), self.lists.limit.is_some()];
        lists.into_iter().filter(|&is_held| is_held).count()
    }

    fn sorted_counts(&self) -> Result<(Words, Grams<u64>)> {
        self.workspace.progress.step(cost::SORTING_COUNTS.name, None);
        let parts: Vec<&Part> = self.plan.counted.iter().flat_map(|shard| &shard.parts).collect();
        let mut dictionary = Dictionary::merge(self.workspace, &parts, None)?;
        if self.plan.counted.iter().all(|shard| shard.has(Content::Text)) {
            warn_if_unsegmented(&dictionary.words, self.text_tokenizer(), self.workspace.progress);
        }
        if self.options.vocabulary.maps_unknown
            && let Some(allowed) = self.allowed(&dictionary.words, self.text_tokenizer())?
        {
            dictionary = dictionary.map_disallowed_to_unknown(self.workspace, &allowed)?;
        }
        Footprint::new(&dictionary.words, self.further_lists_for_counts()).set_aside(self.workspace)?;
        let grams = load_counts(self.workspace, &dictionary, self.options.order)?;
        // A lower order than the input's may leave words that no n-gram has.
        let compact = prune_counts(&self.workspace.scratch, &dictionary.words, &grams, &Prune::default())?;
        Ok(compact.unwrap_or((dictionary.words, grams)))
    }

    fn count_segments(&self, words: &Words, grams: &Grams<u64>, allowed: Option<&[bool]>) -> Result<Vec<Built>> {
        let is_needed = self.wants_counted();
        let restrict = |allowed| restrict_counts(&self.workspace.scratch, words, grams, allowed);
        let restricted = allowed.filter(|_| is_needed).map(restrict).transpose()?;
        let (words, grams) = restricted.as_ref().map_or((words, grams), |(words, grams)| (words, grams));
        let pruned = if is_needed && self.options.prune.is_active() {
            prune_counts(&self.workspace.scratch, words, grams, &self.options.prune)?
        } else {
            None
        };
        let (words, grams) = pruned.as_ref().map_or((words, grams), |(words, grams)| (words, grams));
        if words.is_empty() {
            return Err(Error::usage("no n-grams are left").help(message![
                "lower ",
                option("prune"),
                ", or raise ",
                option("order")
            ]));
        }
        let mut built = Vec::new();
        if self.wants(SegmentKind::Counts) {
            built.push(self.counts(words, grams)?);
        }
        if self.wants(SegmentKind::Contexts) || self.wants(SegmentKind::Vectors) {
            built.extend(self.relatedness_segments(words, grams)?);
        }
        Ok(built)
    }

    fn relatedness_segments(&self, words: &Words, grams: &Grams<u64>) -> Result<Vec<Built>> {
        let Self { workspace, options, .. } = self;
        workspace.progress.step("stemming", None);
        let stems = Stems::new(words, &options.contexts.stemmer, self.lists.stop_words)?;
        check_stop_list(workspace.progress, words, &stems, &options.contexts);
        let has_order =
            |order: usize| grams.values.get(order - 1).is_some_and(|counts| counts.iter().any(|&count| count > 0));
        let mut built = Vec::new();
        if self.wants(SegmentKind::Contexts) {
            if has_order(1) && has_order(3) {
                workspace.progress.step(cost::CONTEXTS.name, None);
                let sections = build_contexts(workspace, grams, &stems, &options.contexts)?;
                built.push(self.write(SegmentKind::Contexts, sections)?);
            } else if !options.segments.is_empty() {
                return Err(Error::usage("a contexts segment needs the counts of unigrams and trigrams"));
            }
        }
        if self.wants(SegmentKind::Vectors) {
            workspace.progress.step(cost::VECTORS.name, None);
            let sections = build_vectors(workspace, words, grams, &stems, options.vectors)?;
            built.push(self.write(SegmentKind::Vectors, sections)?);
        }
        Ok(built)
    }

    /// Prunes a language model if requested, and writes its segment file. The arrays `counts` hold its n-gram counts,
    /// if it was estimated in this build.
    fn lm(&self, mut model: Model, counts: Option<Vec<Array<u64>>>) -> Result<Built> {
        if self.options.shrink.is_active() {
            model = shrink(self.workspace, model, counts, self.options.shrink)?;
        }
        self.write(SegmentKind::Lm, lay_out(self.workspace, model, self.options.lm)?)
    }

    fn given_lm(&self, mut model: Model, tokenizer: Tokenizer) -> Result<Built> {
        let is_cut = self.options.shrink.is_active() || self.lists.limit.is_some();
        Footprint::new(&model.words, is_cut.into()).set_aside(self.workspace)?;
        if let Some(allowed) = self.allowed(&model.words, tokenizer)? {
            model = keep_words(self.workspace, model, &allowed)?;
        } else if self.options.shrink.keeps_suffixes && !self.options.shrink.is_active() {
            // Limiting the vocabulary and pruning list the suffixes themselves.
            model = list_suffixes(self.workspace, model)?;
        }
        self.lm(model, None)
    }

    fn finished_lm(&self, finished: &Finished) -> Result<Built> {
        let Self { workspace, options, .. } = self;
        let Opened { file, model } = finished.open(workspace)?;
        warn_of_missing_markers(workspace.progress, finished.name(), |word| model.word_id(word) != model.unknown());
        let is_cut = options.order.is_some_and(|order| order < model.order());
        let is_adapted = options.shrink.is_active() || options.shrink.keeps_suffixes || self.lists.limit.is_some();
        if !options.is_lm_chosen && !is_cut && !is_adapted {
            let mut built = self.write(SegmentKind::Lm, file.sections())?;
            built.segment.options = file.settings;
            return Ok(built);
        }
        workspace.progress.step(cost::SORTING_MODEL.name, None);
        let as_it_is = message![
            "without ",
            option("lm-layout"),
            ", ",
            option("lm-bits"),
            " and ",
            option("order"),
            ", it is published as it is"
        ];
        let unpacked = unpack(workspace, &model, options.order, Rules::Ours);
        let unpacked = unpacked.map_err(|error| {
            if is_adapted { error.at(finished.name()).without_help() } else { error.at(finished.name()).help(as_it_is) }
        })?;
        if model.kenlm().is_some() {
            warn_of_other_rules(&model, |message| workspace.progress.warn(message));
        }
        let mut built = self.given_lm(unpacked, Tokenizer::from_settings(&file.settings).unwrap_or_default())?;
        built.segment.options.extend(inherited(&file.settings));
        Ok(built)
    }

    fn counts(&self, words: &Words, grams: &Grams<u64>) -> Result<Built> {
        self.workspace.progress.step(cost::COUNTS.name, None);
        let options = self.options.counts;
        let sections = match counts::build(&self.workspace.scratch, words, grams, options) {
            Err(BuildError::MissingSuffix) => {
                let closed = Assembler { workspace: self.workspace, words }.with_suffixes(grams, options.remap + 1)?;
                counts::build(&self.workspace.scratch, words, &closed, options)
            }
            result => result,
        };
        self.write(SegmentKind::Counts, sections?)
    }

    fn write(&self, kind: SegmentKind, sections: Sections) -> Result<Built> {
        write_segment(self.folder, kind, sections, &self.plan.segments[&kind])
    }
}

pub(super) fn lay_out(workspace: &Workspace, mut model: Model, options: LmOptions) -> Result<Sections> {
    workspace.progress.step(cost::LAYOUT.name, None);
    if options.layout == LmLayout::Trie {
        model.grams = Assembler { workspace, words: &model.words }.reversed(model.grams)?;
    }
    Ok(lm::build(&workspace.scratch, model, options)?)
}

pub(super) fn write_segment(
    folder: &Path,
    kind: SegmentKind,
    sections: Sections,
    planned: &PlannedSegment,
) -> Result<Built> {
    let path = folder.join(format!("segment.{kind}"));
    let written = sections.write(kind_in_header(kind), &File::create(&path)?)?;
    let segment = Segment {
        checksum: hex(written.checksum),
        bytes: written.bytes,
        options: planned.settings.clone(),
        recipe: Some(planned.recipe.clone()),
    };
    Ok(Built { kind, path, segment, is_reused: false })
}

/// Returns the settings that a model keeps when its layout changes: its source and its tokenization.
fn inherited(settings: &Settings) -> impl Iterator<Item = (String, String)> {
    let rule = Tokenizer::from_settings(settings).unwrap_or_default().settings();
    let is_inherited = move |name: &str| {
        ["source", SPLIT_SENTENCES].contains(&name) || rule.iter().any(|&(of_rule, _)| of_rule == name)
    };
    settings.clone().into_iter().filter(move |(name, _)| is_inherited(name))
}
