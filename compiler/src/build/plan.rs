//! Plans a build: which segments it makes, from which inputs, and with which settings.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use gramstore_schemas::descriptor::{Segment, SegmentKind, Settings};
use gramstore_segments::options::{CountsLayout, LmLayout};

use super::finished::Finished;
use super::limit::VocabularyLimit;
use crate::error::{Error, Result};
use crate::message::{message, option, option_with};
use crate::options::{Options, Reading};
use crate::progress::Progress;
use crate::read::Content;
use crate::stage::{RELEASE, Staged, Table, hash_of};
use crate::trie::TEXT_ORDER;

/// The lowest n-gram order that a contexts segment can be built from. That segment stores the left and right neighbour
/// words of short phrases, to compare their meanings, and uses n-grams of up to four words.
const MIN_CONTEXT_ORDER: usize = 3;

/// The results of earlier builds that a new build can reuse. Each is identified by its *recipe*, a hash of all the
/// inputs and options that it was made from.
pub trait BuildCache: Sync {
    /// Returns the folder that caches parsed (staged) input shards. New shards are moved there once they are complete.
    fn staging(&self) -> PathBuf;
    /// Returns the number of a store's published version already built from `recipe` (a hash of inputs and options), if
    /// one makes a new build unnecessary.
    fn version(&self, recipe: &str) -> Result<Option<u64>, String>;
    /// Returns an intact cached segment built from `recipe` (a hash of inputs and options) and its path, if there is
    /// one.
    fn segment(&self, kind: SegmentKind, recipe: &str) -> Result<Option<(Segment, PathBuf)>, String>;
}

/// A segment file that a build has written or reused, with its kind, path and metadata.
pub struct Built {
    pub kind: SegmentKind,
    pub path: PathBuf,
    pub segment: Segment,
    /// Whether the segment was reused from an earlier build.
    pub is_reused: bool,
}

/// Fails if the build options ask for something that needs n-gram counts. Called when all inputs are models.
pub(super) fn check_needs_no_counts(options: &Options) -> Result<()> {
    if let Some(kind) = options.segments.iter().find(|&&kind| kind != SegmentKind::Lm) {
        return Err(Error::usage(format!(
            "a {kind} segment needs counts or text, and the input is only ARPA or a binary model"
        )));
    }
    if options.reading.is_one_of_several {
        return Ok(());
    }
    if options.vocabulary.maps_unknown {
        return Err(Error::usage(message![
            option("map-unknown"),
            " changes words before they are counted, and the input is a model"
        ]));
    }
    if options.prune.is_active() {
        return Err(Error::usage(message![
            option("prune"),
            " goes by counts, which an ARPA or binary model does not have"
        ])
        .help(message![option("prune-entropy"), " and ", option("max-ngrams"), " prune any model"]));
    }
    Ok(())
}

/// The stop words and the vocabulary limit of a build, loaded from the files that its options name.
#[derive(Clone, Copy)]
pub(super) struct WordLists<'a> {
    pub(super) stop_words: &'a BTreeSet<String>,
    pub(super) limit: Option<&'a VocabularyLimit>,
}

pub(super) struct PlannedSegment {
    pub(super) settings: Settings,
    pub(super) recipe: String,
}

/// The kinds of data in the inputs, which decide the segments that are built by default.
pub(super) struct InputSummary {
    pub(super) has_model: bool,
    pub(super) has_text: bool,
    /// Whether any input is a count file or text.
    pub(super) has_counts: bool,
    /// Whether the input count files have the n-gram orders that are needed for a contexts segment, which stores the
    /// left and right neighbour words of short phrases.
    pub(super) lists_contexts: bool,
}

impl InputSummary {
    pub(super) fn gives(&self, options: &Options, kind: SegmentKind) -> bool {
        if !options.segments.is_empty() {
            return options.segments.contains(&kind);
        }
        match kind {
            SegmentKind::Lm => self.has_text || self.has_model,
            SegmentKind::Counts => self.has_counts,
            SegmentKind::Contexts => {
                (self.has_text || self.lists_contexts) && options.order.unwrap_or(TEXT_ORDER) >= MIN_CONTEXT_ORDER
            }
            SegmentKind::Vectors => false,
        }
    }
}

pub(super) struct Plan<'a> {
    /// The parsed input shards that hold an ARPA model's n-grams.
    pub(super) models: Vec<&'a Staged>,
    /// A binary model given as input instead of ARPA shards.
    pub(super) finished: Option<&'a Finished>,
    /// The parsed input shards that hold n-gram counts or text, as opposed to a model.
    pub(super) counted: Vec<&'a Staged>,
    /// The segments to build, each with its settings and cache key. A contexts segment (the left and right neighbour
    /// words of short phrases) that was not explicitly requested is skipped later if pruning leaves too little for it.
    pub(super) segments: BTreeMap<SegmentKind, PlannedSegment>,
    /// The cache key of the whole build, which is published as one version of the store: a hash of its segments'
    /// recipes, which hash their inputs and options.
    pub(super) recipe: String,
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        options: &Options,
        lists: WordLists,
        staged: &[&'a Staged],
        finished: Option<&'a Finished>,
    ) -> Result<Self> {
        let filled = staged.iter().copied().filter(|shard| !shard.parts.is_empty());
        let (models, counted): (Vec<_>, Vec<_>) = filled.partition(|shard| shard.has(Content::Weights));
        if models.is_empty() && counted.is_empty() && finished.is_none() {
            return Err(Error::input("the input has no n-grams"));
        }
        // Files of counts may have turned out to have no rows.
        if counted.is_empty() {
            check_needs_no_counts(options)?;
        }
        let mut plan = Self { models, finished, counted, segments: BTreeMap::new(), recipe: String::new() };
        let input_summary = plan.input_summary();
        let wanted = SegmentKind::ALL.iter().filter(|&&kind| input_summary.gives(options, kind));
        plan.segments = wanted.map(|&kind| (kind, plan.planned(options, lists, kind))).collect();
        if options.shrink.is_active() && !plan.segments.contains_key(&SegmentKind::Lm) {
            let error = Error::usage(message![
                option("prune-entropy"),
                " and ",
                option("max-ngrams"),
                " prune a model, and this build makes none"
            ]);
            return Err(error.help(message![
                "pass ",
                option_with("segments", "lm"),
                "; or prune counts with ",
                option("prune")
            ]));
        }
        if options.shrink.keeps_suffixes && !plan.segments.contains_key(&SegmentKind::Lm) {
            let error =
                Error::usage(message![option("keep-suffixes"), " applies to a model, and this build makes none"]);
            return Err(error.help(message!["pass ", option_with("segments", "lm")]));
        }
        plan.recipe = hash_of(plan.segments.values().map(|planned| &planned.recipe).collect::<Vec<_>>());
        Ok(plan)
    }

    /// Whether the inputs include a ready language model (ARPA or binary), so that none is estimated from counts.
    pub(super) fn has_model(&self) -> bool {
        !self.models.is_empty() || self.finished.is_some()
    }

    fn input_summary(&self) -> InputSummary {
        let parts = self.counted.iter().flat_map(|shard| &shard.parts);
        let lists = |order: usize| parts.clone().any(|part| part.rows(Table::Grams(order)) > 0);
        InputSummary {
            has_model: self.has_model(),
            has_text: self.counted.iter().any(|shard| shard.has(Content::Text)),
            has_counts: !self.counted.is_empty(),
            lists_contexts: lists(1) && lists(MIN_CONTEXT_ORDER),
        }
    }

    fn planned(&self, options: &Options, lists: WordLists, kind: SegmentKind) -> PlannedSegment {
        let is_arpa = kind == SegmentKind::Lm && self.has_model();
        let words = lists.limit.map(VocabularyLimit::digest);
        if let Some(finished) = self.finished.filter(|_| is_arpa) {
            let settings = settings(options, kind, true);
            let recipe =
                hash_of((RELEASE, kind, &finished.digest, options.order, options.is_lm_chosen, &settings, words));
            return PlannedSegment { settings, recipe };
        }
        let sources = if is_arpa { &self.models } else { &self.counted };
        // A segment does not depend on the order of its shards.
        let mut shards: Vec<_> = sources.iter().map(|shard| &shard.input.staged).collect();
        shards.sort_unstable();
        let mut settings = settings(options, kind, is_arpa);
        if sources.iter().all(|shard| shard.has(Content::Text)) {
            settings.extend(text_settings(&options.reading));
        }
        let stop_words = matches!(kind, SegmentKind::Contexts | SegmentKind::Vectors).then_some(lists.stop_words);
        let recipe = hash_of((RELEASE, kind, shards, options.order, &settings, stop_words, words));
        PlannedSegment { settings, recipe }
    }

    /// Removes from a build's plan the segments that earlier builds have cached, and returns them for reuse.
    pub(super) fn take_reusable(
        &mut self,
        build_cache: &dyn BuildCache,
        progress: &dyn Progress,
    ) -> Result<Vec<Built>> {
        let mut reused = Vec::new();
        for (&kind, planned) in &self.segments {
            if let Some((segment, path)) = build_cache.segment(kind, &planned.recipe).map_err(Error::io)? {
                progress.note(&format!("reused the {kind} segment: its inputs and options are unchanged"));
                reused.push(Built { kind, path, segment, is_reused: true });
            }
        }
        for built in &reused {
            self.segments.remove(&built.kind);
        }
        Ok(reused)
    }
}

/// Returns the settings that record how the text was tokenized, so that readers tokenize queries the same way.
fn text_settings(reading: &Reading) -> impl Iterator<Item = (String, String)> {
    let split_sentences = reading.split_sentences.then_some(("split-sentences", "true"));
    let settings = reading.tokenizer.settings().into_iter().chain(split_sentences);
    settings.map(|(name, value)| (name.to_owned(), value.to_owned()))
}

/// Returns the build options that affect a segment of the given kind, as a map from flag name to value.
pub(super) fn settings(options: &Options, kind: SegmentKind, is_arpa: bool) -> Settings {
    let Options { lm, counts, contexts, vectors, prune, shrink, vocabulary, .. } = options;
    let stop_words = contexts.stop_words.as_ref().map_or("built-in".to_owned(), |path| path.display().to_string());
    let normalization = [("stemmer", contexts.stemmer.clone()), ("stop-words", stop_words)];
    let mut settings = match kind {
        SegmentKind::Lm => {
            let always = [
                ("source", if is_arpa { "arpa" } else { "kneser-ney" }.to_owned()),
                ("lm-layout", lm.layout.to_string()),
                ("lm-bits", lm.bits.to_string()),
            ];
            let of_layout = match lm.layout {
                LmLayout::Dash => Some(("lm-offsets", lm.offsets.to_string())),
                LmLayout::Trie => Some(("lm-remap", lm.remap.to_string())),
                LmLayout::Hash => Some(("fingerprint-bytes", lm.fingerprint.to_string())),
                LmLayout::Line => None,
            };
            always.into_iter().chain(of_layout).collect()
        }
        SegmentKind::Counts => vec![
            ("counts-layout", counts.layout.to_string()),
            match counts.layout {
                CountsLayout::Hash => ("fingerprint-bytes", counts.fingerprint.to_string()),
                _ => ("counts-remap", counts.remap.to_string()),
            },
        ],
        SegmentKind::Contexts => {
            let codec = ("contexts-codec", contexts.codec.to_string());
            let size = contexts.corpus_size.map(|size| ("corpus-size", size.to_string()));
            normalization.into_iter().chain([codec]).chain(size).collect()
        }
        SegmentKind::Vectors => {
            let own = [
                ("vectors-dimensions", vectors.dimensions.to_string()),
                ("vectors-words", vectors.max_words.to_string()),
                ("vectors-min-count", vectors.min_count.to_string()),
            ];
            normalization.into_iter().chain(own).collect()
        }
    };
    if prune.is_active() && !is_arpa {
        settings.push(("prune", prune.0.iter().map(u64::to_string).collect::<Vec<_>>().join(",")));
    }
    let is_lm = kind == SegmentKind::Lm;
    let given = [
        ("prune-entropy", shrink.entropy.filter(|_| is_lm).map(|increase| format!("{increase:e}"))),
        ("max-ngrams", shrink.max_ngrams.filter(|_| is_lm).map(|most| most.to_string())),
        ("keep-suffixes", (shrink.keeps_suffixes && is_lm).then(|| "true".to_owned())),
        ("vocabulary", vocabulary.file.as_ref().map(|path| path.display().to_string().replace('\n', " "))),
        ("max-vocabulary", vocabulary.most.map(|most| most.to_string())),
        ("map-unknown", (vocabulary.maps_unknown && !is_arpa).then(|| "true".to_owned())),
    ];
    settings.extend(given.into_iter().filter_map(|(name, value)| Some((name, value?))));
    settings.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}
