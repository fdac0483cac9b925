//! Builds a mixture: each input becomes one component model, and the result is their weighted sum.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::{Input, SPLIT_SENTENCES, Segment, SegmentKind, Settings, hex};
use gramstore_segments::file::{Kind, Loading, OpenSegment, SegmentFile};
use gramstore_segments::lm::{EXACT_BITS, InspectModel, LanguageModel};
use gramstore_segments::options::{LmLayout, LmOptions};
use gramstore_segments::text::Tokenizer;
use xxhash_rust::xxh3::xxh3_128;

use super::compile::{Compilation, Compiled, compile_one};
use super::limit::VocabularyLimit;
use super::plan::{BuildCache, Built, PlannedSegment, settings};
use super::segments::{lay_out, write_segment};
use crate::derive::{OovPolicy, Tuned, keep_words, mix, model_perplexity, shrink, tune};
use crate::error::{Error, Result};
use crate::message::{Message, message, option, tokenizer_options};
use crate::options::{Folders, Options, Reading, Rules, Shrink};
use crate::progress::Progress;
use crate::read::read_held_out;
use crate::stage::{RELEASE, hash_of};
use crate::trie::spell;
use crate::workspace::Workspace;

/// How far the sum of the mixture weights may be from 1, to allow for rounding when they were printed.
const WEIGHT_TOLERANCE: f64 = 1e-4;
/// The file name of a mixture's cached component model, in a folder of `staging/` named after its recipe hash.
const MODEL_FILE: &str = "component.lm";
const RECORD_FILE: &str = "component.json";

fn check_weights(weights: &[f64], inputs: usize) -> Result<()> {
    if weights.len() != inputs {
        let cause =
            message![option("mix"), format!(" has {} weight(s), but there are {inputs} input(s)", weights.len())];
        return Err(Error::usage(cause).help("give a weight for each; a folder or a quoted glob is one input"));
    }
    if let Some(weight) = weights.iter().find(|weight| !(0.0..=1.0).contains(*weight)) {
        return Err(Error::usage(message![
            option("mix"),
            " has the weight ",
            weight,
            ", and each must be from 0 to 1"
        ]));
    }
    let sum: f64 = weights.iter().sum();
    if (sum - 1.0).abs() > WEIGHT_TOLERANCE {
        return Err(Error::usage(message![
            "the weights of ",
            option("mix"),
            " sum to ",
            sum as f32,
            ", and must sum to 1"
        ]));
    }
    Ok(())
}

fn check_options(options: &Options) -> Result<()> {
    if let Some(kind) = options.segments.iter().find(|&&kind| kind != SegmentKind::Lm) {
        return Err(Error::usage(format!("a mixture is only a model, and has no {kind} segment")));
    }
    match (&options.mix.weights[..], &options.mix.tuning_text) {
        ([_, ..], Some(_)) => Err(Error::usage(message![
            option("mix"),
            " gives the weights and ",
            option("mix-tune"),
            " finds them; choose one"
        ])),
        ([], _) if options.inputs.len() < 2 => {
            Err(Error::usage(message![option("mix-tune"), " needs two inputs or more, each a model"]))
        }
        ([], _) => Ok(()),
        (weights, None) => check_weights(weights, options.inputs.len()),
    }
}

/// A cache, in a store's staging folder, of the models that earlier builds made as components of a mixture.
struct ComponentCache(PathBuf);

impl ComponentCache {
    fn verified_segment(&self, recipe: &str) -> Option<(Segment, PathBuf)> {
        let folder = self.0.join(recipe);
        let segment: Segment = serde_json::from_slice(&fs::read(folder.join(RECORD_FILE)).ok()?).ok()?;
        let file = SegmentFile::open(&folder.join(MODEL_FILE), Kind::Lm, Loading::Lazy).ok()?;
        let is_intact = hex(file.checksum()) == segment.checksum && file.verify().is_ok();
        is_intact.then(|| (segment, folder.join(MODEL_FILE)))
    }

    /// Moves a newly built component model of a mixture into the cache immediately, so that it can be reused even if
    /// the job's quality gates reject this run.
    fn add(&self, built: &mut Built, recipe: &str) -> io::Result<()> {
        let folder = self.0.join(recipe);
        fs::create_dir_all(&folder)?;
        fs::rename(&built.path, folder.join(MODEL_FILE))?;
        built.path = folder.join(MODEL_FILE);
        fs::write(folder.join(RECORD_FILE), serde_json::to_vec(&built.segment)?)
    }
}

impl BuildCache for ComponentCache {
    fn staging(&self) -> PathBuf {
        self.0.clone()
    }

    fn version(&self, _: &str) -> Result<Option<u64>, String> {
        Ok(None)
    }

    fn segment(&self, _: SegmentKind, recipe: &str) -> Result<Option<(Segment, PathBuf)>, String> {
        Ok(self.verified_segment(recipe))
    }
}

struct Component {
    name: String,
    model: LanguageModel,
    tokenizer: Tokenizer,
    compiled: Compiled,
}

/// Returns the options for building one component model of a mixture. A binary model keeps its layout. Any other input
/// gets exact weights in the `dash` layout, whose n-grams are fast to enumerate.
fn component_options(options: &Options, input: &Path) -> Options {
    Options {
        inputs: vec![input.to_owned()],
        reading: Reading { is_one_of_several: true, ..options.reading.clone() },
        segments: vec![SegmentKind::Lm],
        lm: LmOptions { layout: LmLayout::Dash, bits: EXACT_BITS, ..options.lm },
        is_lm_chosen: false,
        shrink: Shrink::default(),
        ..options.clone()
    }
}

impl Component {
    fn build(
        workspace: &Workspace,
        options: &Options,
        folders: &Folders,
        cache: Option<&ComponentCache>,
    ) -> Result<Self> {
        let name = folders.given_name(&options.inputs[0].display().to_string());
        let output = folders.output.join(format!("component-{}", workspace.next_unique_id()));
        fs::create_dir(&output)?;
        let own_folders = Folders { output, ..folders.clone() };
        let mut compiled = compile_one(workspace, options, &own_folders, cache.map(|cache| cache as _))?.into_new();
        let built = &mut compiled.segments[0];
        let recipe = built.segment.recipe.clone().unwrap_or_default();
        let cache = cache.filter(|_| !compiled.is_copy);
        if let Some(cache) = cache.filter(|_| !built.is_reused) {
            cache.add(built, &recipe)?;
        }

        let file = SegmentFile::open(&built.path, Kind::Lm, Loading::Lazy).map_err(Error::io)?;
        let model = LanguageModel::open(&file).map_err(Error::io)?;
        model
            .check_listable()
            .map_err(|error| Error::input(error).at(&name).help("mix the ARPA file or the text that it is from"))?;
        spell(&model, Rules::Ours).map_err(|error| error.at(&name).without_help())?;
        let tokenizer = Tokenizer::from_settings(&built.segment.options).unwrap_or_default();
        if let Some(ComponentCache(staging)) = cache {
            // The version names the folder, and so keeps it from `gc`.
            let rows = model.ngram_counts().iter().sum();
            let input = Input { name: name.clone(), format: "mixed model".to_owned(), staged: recipe.clone(), rows };
            compiled.shards.push((input, staging.join(recipe)));
        }
        Ok(Self { name, model, tokenizer, compiled })
    }
}

fn describe_tokenizer(tokenizer: Tokenizer) -> Message {
    if tokenizer.is_plain() { "no such flag".into() } else { Message::from_iter(tokenizer_options(tokenizer)) }
}

/// Checks that the models to be mixed agree with each other and with the options, and returns their common tokenizer.
fn check_components(components: &[Component], options: &Options, progress: &dyn Progress) -> Result<Tokenizer> {
    let first = &components[0];
    if let Some(other) = components.iter().find(|other| other.tokenizer.flags() != first.tokenizer.flags()) {
        let [one, other] = [first, other].map(|own| message![&own.name, " has ", describe_tokenizer(own.tokenizer)]);
        let help = "build all with the same flags. An ARPA file, a KenLM binary and counts have none, so beside them give text \
                    that is tokens already";
        return Err(
            Error::usage(message!["the models have different rules for tokens: ", one, ", and ", other]).help(help)
        );
    }
    let wanted = options.reading.tokenizer;
    if !wanted.is_plain() && wanted.flags() != first.tokenizer.flags() {
        return Err(Error::usage(message![describe_tokenizer(wanted), " applies to a text, and no input is one"]));
    }
    let needs_counts = options.prune.is_active() || options.vocabulary.maps_unknown;
    if needs_counts && components.iter().all(|component| !component.compiled.is_estimated) {
        return Err(Error::usage(message![
            option("prune"),
            " and ",
            option("map-unknown"),
            " go by counts, and all inputs are models"
        ]));
    }
    let revision = components.iter().map(|component| component.tokenizer.revision).max().unwrap_or_default();
    for older in components.iter().filter(|component| component.tokenizer.revision < revision) {
        progress.warn(&format!(
            "{} was tokenized by an earlier release, so its words with a joiner, a soft hyphen or İ will not match; if it has \
             such words, build it again",
            older.name
        ));
    }
    Ok(Tokenizer { revision, ..first.tokenizer })
}

struct Mixture<'a> {
    workspace: &'a Workspace<'a>,
    options: &'a Options,
    models: Vec<LanguageModel>,
    tokenizer: Tokenizer,
    /// The file name and content of the held-out text that the mixture weights are tuned on, if there is one.
    tuning_text: Option<(String, Vec<u8>)>,
}

impl Mixture<'_> {
    fn oov_policy(&self) -> OovPolicy {
        let vocabulary = &self.options.vocabulary;
        if vocabulary.is_limited() && !vocabulary.maps_unknown { OovPolicy::LeftOut } else { OovPolicy::AsUnknown }
    }

    /// Reports the finished mixture's perplexity on the tuning text, which pruning and quantization have changed since
    /// the weights were tuned.
    fn report_final_perplexity(&self, built: &Built) -> Result<()> {
        let Some((name, text)) = &self.tuning_text else { return Ok(()) };
        let file = SegmentFile::open(&built.path, Kind::Lm, Loading::Lazy).map_err(Error::io)?;
        let model = LanguageModel::open(&file).map_err(Error::io)?;
        let perplexity = model_perplexity(&self.workspace.scratch, &model, text, self.tokenizer, self.oov_policy())?;
        let scope = if self.oov_policy() == OovPolicy::LeftOut { ", without its unknown words" } else { "" };
        self.workspace.progress.note(&format!("the final model gives {name} a perplexity of {perplexity:.2}{scope}"));
        Ok(())
    }

    fn weights(&self) -> Result<Vec<f64>> {
        /// The share of unknown words in the tuning text above which a warning says that it does not suit the models.
        const MAX_UNKNOWN: f64 = 0.5;
        let Self { workspace, options, models, tokenizer, .. } = self;
        let Some((name, text)) = &self.tuning_text else { return Ok(options.mix.weights.clone()) };
        workspace.progress.step("tuning the weights", None);
        let oov_policy = self.oov_policy();
        let Tuned { weights, perplexity, unknown_share } =
            tune(&workspace.scratch, models, text, *tokenizer, oov_policy).map_err(|error| error.at(name))?;
        if unknown_share > MAX_UNKNOWN {
            let percent = 100.0 * unknown_share;
            workspace
                .progress
                .warn(&format!("no model has {percent:.0}% of the words of {name}, so the weights say little"));
        }
        workspace
            .progress
            .note(&format!("the weights {} give {name} a perplexity of {perplexity:.2}", format_weights(&weights)));
        Ok(weights)
    }

    fn settings(&self) -> Settings {
        let mut settings = settings(self.options, SegmentKind::Lm, false);
        settings.insert("source".to_owned(), "mix".to_owned());
        settings.extend(self.tokenizer.settings().into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())));
        settings.extend(self.tuning_text.iter().map(|(name, _)| ("mix-tune".to_owned(), name.replace('\n', " "))));
        settings
    }

    fn build(mut self, folder: &Path, mut planned: PlannedSegment) -> Result<Built> {
        let Self { workspace, options, .. } = self;
        let weights = self.weights()?;
        workspace.progress.mixed(&format_weights(&weights));
        planned.settings.insert("mix".to_owned(), format_weights(&weights));
        let sum: f64 = weights.iter().sum();
        let mut model = mix(workspace, &self.models, &Vec::from_iter(weights.iter().map(|weight| weight / sum)))?;
        self.models.clear();
        if let Some(most) = options.vocabulary.most {
            let allowed =
                VocabularyLimit::from_max_words(most).allowed(&model.words, self.tokenizer, workspace.progress)?;
            model = keep_words(workspace, model, &allowed)?;
        }
        if options.shrink.is_active() {
            model = shrink(workspace, model, None, options.shrink)?;
        }
        let built = write_segment(folder, SegmentKind::Lm, lay_out(workspace, model, options.lm)?, &planned)?;
        self.report_final_perplexity(&built)?;
        Ok(built)
    }
}

/// Formats mixture weights in the comma-separated form that `--mix` takes.
fn format_weights(weights: &[f64]) -> String {
    weights.iter().map(f64::to_string).collect::<Vec<_>>().join(",")
}

fn join_rejected(parts: &[Compiled], path: PathBuf) -> io::Result<Option<PathBuf>> {
    let files: Vec<_> = parts.iter().filter_map(|part| part.rejected.as_ref()).collect();
    if files.is_empty() {
        return Ok(None);
    }
    let mut out = File::create(&path)?;
    for file in files {
        io::copy(&mut File::open(file)?, &mut out)?;
    }
    Ok(Some(path))
}

pub(super) fn compile_mixture(
    workspace: &Workspace,
    options: &Options,
    folders: &Folders,
    build_cache: Option<&dyn BuildCache>,
) -> Result<Compilation> {
    check_options(options)?;
    let read = |path: &Path| {
        read_held_out(path, &options.reading, workspace.progress).map(|text| (path.display().to_string(), text))
    };
    let tuning_text = options.mix.tuning_text.as_deref().map(read).transpose()?;
    let cache = build_cache.map(|build_cache| ComponentCache(build_cache.staging()));
    let build =
        |input: &PathBuf| Component::build(workspace, &component_options(options, input), folders, cache.as_ref());
    let components = options.inputs.iter().map(build).collect::<Result<Vec<_>>>()?;
    let tokenizer = check_components(&components, options, workspace.progress)?;
    let (models, parts): (Vec<_>, Vec<_>) = components.into_iter().map(|own| (own.model, own.compiled)).unzip();

    let checksums: Vec<_> = parts.iter().map(|part| &part.segments[0].segment.checksum).collect();
    let text_digest = tuning_text.as_ref().map(|(_, text)| xxh3_128(text));
    let mixture = Mixture { workspace, options, models, tokenizer, tuning_text };
    let mut settings = mixture.settings();
    if parts.iter().all(|part| part.segments[0].segment.options.contains_key(SPLIT_SENTENCES)) {
        settings.insert(SPLIT_SENTENCES.to_owned(), "true".to_owned());
    }
    let recipe = hash_of((RELEASE, checksums, &options.mix.weights, text_digest, &settings));
    if let Some(version) =
        build_cache.map_or(Ok(None), |build_cache| build_cache.version(&recipe)).map_err(Error::io)?
    {
        return Ok(Compilation::Unchanged(version));
    }
    let built = mixture.build(&folders.output, PlannedSegment { settings, recipe: recipe.clone() })?;
    Ok(Compilation::New(Compiled {
        segments: vec![built],
        rejected: join_rejected(&parts, folders.output.join("rejected.tsv"))?,
        reused_components: parts.iter().filter(|part| part.segments[0].is_reused).count(),
        shards: parts.into_iter().flat_map(|part| part.shards).collect(),
        recipe,
        is_estimated: false,
        is_copy: false,
    }))
}
