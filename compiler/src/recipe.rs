//! Which segments a build makes, and from what.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;

use gramstore_schemas::descriptor::{SegmentKind, Settings, hex};
use gramstore_segments::options::{CountsLayout, LmLayout};
use xxhash_rust::xxh3::xxh3_128;

use crate::error::{Error, Result};
use crate::load::TEXT_ORDER;
use crate::options::{Earlier, Options, Progress};
use crate::segments::Built;
use crate::stage::{Content, Staged, Table};

/// Nothing that another release parsed or built is reused, so that its corrections reach every store.
pub(crate) const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// If a compiler prints the same values differently, the cost is one needless build.
pub(crate) fn hash_of(values: impl Debug) -> String {
    hex(xxh3_128(format!("{values:?}").as_bytes()))
}

/// Fails on requests that need counts where there are none.
pub(crate) fn check_request(options: &Options, is_only_arpa: bool) -> Result<()> {
    if is_only_arpa {
        if let Some(kind) = options.segments.iter().find(|&&kind| kind != SegmentKind::Lm) {
            return Err(Error::new(format!("a {kind} segment needs counts or text, and the input is only ARPA")));
        }
        if options.prune.is_active() {
            return Err(Error::new("--prune goes by counts, which an ARPA model does not have"));
        }
    }
    Ok(())
}

pub(crate) struct Planned {
    pub(crate) settings: Settings,
    pub(crate) recipe: String,
}

pub(crate) struct Plan<'a> {
    /// The shards of the ARPA model.
    pub(crate) models: Vec<&'a Staged>,
    /// The shards of counts and of text.
    pub(crate) counted: Vec<&'a Staged>,
    /// Contexts that were not asked for by name are left out later if pruning leaves too little for them.
    pub(crate) segments: BTreeMap<SegmentKind, Planned>,
    /// That of the whole version.
    pub(crate) recipe: String,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(options: &Options, stop_words: &BTreeSet<String>, staged: &[&'a Staged]) -> Result<Self> {
        let has = |shard: &Staged, content: Content| shard.parts.iter().any(|part| part.content == content);
        let filled = staged.iter().copied().filter(|shard| !shard.parts.is_empty());
        let (models, counted): (Vec<_>, Vec<_>) = filled.partition(|shard| has(shard, Content::Weights));
        if models.is_empty() && counted.is_empty() {
            return Err(Error::new("the input has no n-grams"));
        }
        // Files of counts may have turned out to have no rows.
        check_request(options, counted.is_empty())?;

        let has_text = counted.iter().any(|shard| has(shard, Content::Text));
        let lists =
            |order: usize| counted.iter().flat_map(|shard| &shard.parts).any(|part| part.rows(Table::Grams(order)) > 0);
        let is_wanted = |kind: &&SegmentKind| match kind {
            _ if !options.segments.is_empty() => options.segments.contains(kind),
            SegmentKind::Lm => has_text || !models.is_empty(),
            SegmentKind::Counts => !counted.is_empty(),
            SegmentKind::Contexts => options.order.unwrap_or(TEXT_ORDER) >= 3 && (has_text || (lists(1) && lists(3))),
        };
        let plan = |&kind: &SegmentKind| {
            let is_arpa = kind == SegmentKind::Lm && !models.is_empty();
            // A segment does not depend on the order of its shards.
            let mut shards: Vec<_> =
                if is_arpa { &models } else { &counted }.iter().map(|shard| &shard.input.staged).collect();
            shards.sort_unstable();
            let (settings, stop_words) =
                (settings(options, kind, is_arpa), (kind == SegmentKind::Contexts).then_some(stop_words));
            (kind, Planned { recipe: hash_of((RELEASE, kind, shards, options.order, &settings, stop_words)), settings })
        };
        let segments: BTreeMap<_, _> = SegmentKind::ALL.iter().filter(is_wanted).map(plan).collect();
        let recipe = hash_of(segments.values().map(|planned| &planned.recipe).collect::<Vec<_>>());
        Ok(Self { models, counted, segments, recipe })
    }

    /// Takes the segments that the store has already out of the plan.
    pub(crate) fn take_reusable(&mut self, earlier: &dyn Earlier, progress: &dyn Progress) -> Vec<Built> {
        let mut reused = Vec::new();
        self.segments.retain(|&kind, planned| {
            let Some((segment, path)) = earlier.segment(kind, &planned.recipe) else { return true };
            progress.note(&format!("reused the {kind} segment: its inputs and options are unchanged"));
            reused.push(Built { kind, path, segment, is_reused: true });
            false
        });
        reused
    }
}

/// The flags that shape a segment.
fn settings(options: &Options, kind: SegmentKind, is_arpa: bool) -> Settings {
    let Options { lm, counts, contexts, prune, .. } = options;
    let mut settings = match kind {
        SegmentKind::Lm => vec![
            ("source", if is_arpa { "arpa" } else { "kneser-ney" }.to_owned()),
            ("lm-layout", lm.layout.to_string()),
            ("lm-bits", lm.bits.to_string()),
            match lm.layout {
                LmLayout::Dash => ("lm-offsets", lm.offsets.to_string()),
                LmLayout::Trie => ("lm-remap", lm.remap.to_string()),
                LmLayout::Hash => ("fingerprint-bytes", lm.fingerprint.to_string()),
            },
        ],
        SegmentKind::Counts => vec![
            ("counts-layout", counts.layout.to_string()),
            match counts.layout {
                CountsLayout::Hash => ("fingerprint-bytes", counts.fingerprint.to_string()),
                _ => ("counts-remap", counts.remap.to_string()),
            },
        ],
        SegmentKind::Contexts => {
            let stop_words =
                contexts.stop_words.as_ref().map_or("built-in".to_owned(), |path| path.display().to_string());
            let size = contexts.corpus_size.map(|size| ("corpus-size", size.to_string()));
            let always = [
                ("contexts-codec", contexts.codec.to_string()),
                ("stemmer", contexts.stemmer.clone()),
                ("stop-words", stop_words),
            ];
            always.into_iter().chain(size).collect()
        }
    };
    if prune.is_active() && !is_arpa {
        settings.push(("prune", prune.0.iter().map(u64::to_string).collect::<Vec<_>>().join(",")));
    }
    settings.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}
