//! Exports a model as a KenLM binary.

use std::io::{self, Write};
use std::path::Path;

use gramstore_segments::Words;
use gramstore_segments::lm::kenlm::{Numbering, Structure, convert_weights, write_probing, write_trie};
use gramstore_segments::lm::{InspectModel, LanguageModel, Model};
use gramstore_segments::plain::grams::{Grams, Value, Weights};
use gramstore_segments::plain::indexes::Indexes;

use super::files::{cannot_write, check_writable, write_file};
use crate::error::{Error, Result, excerpt};
use crate::options::Rules;
use crate::progress::steps;
use crate::read::verbatim::unescaped;
use crate::trie::{Assembler, unpack, warn_of_other_rules};
use crate::workspace::{Resources, Workspace};

/// The highest n-gram order that KenLM loads unless it was compiled with a larger `KENLM_MAX_ORDER`.
const DEFAULT_MAX_ORDER: usize = 6;

#[derive(Clone, Copy)]
pub struct KenlmOptions {
    pub structure: Structure,
    /// Whether the KenLM binary includes the text of its vocabulary words.
    pub has_words: bool,
    /// Whether a log10 probability above 0 is written as 0 instead of causing an error.
    pub caps_probabilities: bool,
}

/// A model that has been checked and arranged for writing as a KenLM binary, with probing tables or a trie.
pub(crate) struct Prepared {
    numbering: Numbering,
    structure: Structure,
    /// The n-grams and weights to write to a KenLM binary. For its trie, they are reversed and use KenLM's word ids.
    grams: Grams<Weights>,
    /// For each order, the index of each n-gram's suffix in the order below. Only KenLM's probing tables need these.
    suffixes: Vec<Indexes>,
}

/// Returns the text of the first n-gram whose weights satisfy the given predicate, for an error message.
fn first_where(words: &Words, grams: &Grams<Weights>, is_wanted: impl Fn(&Weights) -> bool) -> Option<String> {
    let mut levels = grams.values.iter().enumerate();
    let (level, node) = levels.find_map(|(level, values)| Some((level, values.iter().position(&is_wanted)?)))?;
    let spell =
        |ids: &[u32], _| Err(excerpt(&unescaped(&Vec::from_iter(ids.iter().map(|&id| words.get(id))).join(" "))));
    grams.try_for_each_in(level, node..node + 1, spell).err()
}

fn cannot_hold(reason: &str) -> Error {
    Error::limit(format!("KenLM cannot hold this model: {reason}"))
}

fn check_shape(model: &Model) -> Result<()> {
    if model.grams.order() < 2 {
        return Err(cannot_hold("it has only unigrams, and KenLM needs order 2 or more"));
    }
    match model.grams.values[0].iter().position(Value::is_blank) {
        Some(id) => {
            let word = excerpt(&unescaped(model.words.get(id as u32)));
            Err(cannot_hold(&format!("the word {word} is in longer n-grams, but is no unigram")))
        }
        None => Ok(()),
    }
}

fn cap_if(is_wanted: bool, grams: &mut Grams<Weights>) {
    let all = grams.values.iter_mut().filter(|_| is_wanted).flat_map(|values| values.iter_mut());
    for weights in all.filter(|weights| weights.logprob > 0.0) {
        weights.logprob = 0.0;
    }
}

fn check_weights(words: &Words, grams: &Grams<Weights>) -> Result<()> {
    if let Some(gram) = first_where(words, grams, |weights| weights.logprob > 0.0) {
        let error = cannot_hold(&format!("the log10 probability of {gram} is positive"));
        return Err(error.help("gramstore build_binary -i writes such a weight as 0"));
    }
    match first_where(words, grams, |weights| weights.backoff.is_infinite()) {
        Some(gram) => Err(cannot_hold(&format!("the backoff of {gram} is infinite"))),
        None => Ok(()),
    }
}

impl Prepared {
    /// Checks that KenLM can hold a language model, and arranges it for writing as a KenLM binary. Its words must be in
    /// the escaped form of `read::verbatim`, which represents any bytes as UTF-8.
    pub(crate) fn new(workspace: &Workspace, model: Model, options: KenlmOptions) -> Result<Self> {
        check_shape(&model)?;
        workspace.progress.step("arranging the model for KenLM", None);
        let Model { words, grams, .. } = model;
        let structure = options.structure;
        let numbering = Numbering::new(&Vec::from_iter(words.iter().map(unescaped)), structure, options.has_words)?;
        let assembler = Assembler { workspace, words: &words };
        let (mut grams, mut suffixes) = assembler.linked_to_suffixes(grams)?;
        // A probability that is filled in follows from the capped ones, and may need capping itself.
        cap_if(options.caps_probabilities, &mut grams);
        convert_weights(&mut grams, &suffixes);
        cap_if(options.caps_probabilities, &mut grams);
        check_weights(&words, &grams)?;
        if matches!(structure, Structure::Trie { .. }) {
            suffixes.clear();
            grams = assembler.reversed_with_ids(grams, |id| numbering.ids[id as usize])?;
        }
        Ok(Self { numbering, structure, grams, suffixes })
    }

    pub(crate) fn write(&self, workspace: &Workspace, out: &mut dyn Write) -> io::Result<()> {
        let Self { numbering, grams, suffixes, .. } = self;
        let scratch = &workspace.scratch;
        workspace.progress.step("writing the model", None);
        match self.structure {
            Structure::Probing { multiplier, .. } => {
                write_probing(scratch, numbering, grams, suffixes, multiplier, out)
            }
            Structure::Trie { bins, array_bits } => write_trie(scratch, numbering, grams, bins, array_bits, out),
        }
    }

    pub(crate) fn save(&self, workspace: &Workspace, path: &Path) -> Result<()> {
        let order = self.grams.order();
        if order > DEFAULT_MAX_ORDER {
            let limit = format!("KenLM loads this file only if it was compiled with KENLM_MAX_ORDER={order} or more");
            workspace.progress.warn(&format!("{limit}; its default is {DEFAULT_MAX_ORDER}"));
        }
        let unless_stopped = |out: &mut (dyn Write + Send)| {
            self.write(workspace, out)?;
            workspace.scratch.stop().check()
        };
        write_file(path, unless_stopped).map_err(|error| cannot_write(path, error))
    }
}

/// Writes a language model to a file as a KenLM binary. A model that already is one, with the requested data structure,
/// is copied unchanged.
pub fn kenlm(model: &LanguageModel, path: &Path, options: KenlmOptions, resources: &Resources) -> Result<()> {
    check_writable(path)?;
    match model.kenlm() {
        Some((header, bytes)) if header.structure == options.structure => {
            return write_file(path, |out| out.write_all(bytes)).map_err(|error| cannot_write(path, error));
        }
        Some(_) => {}
        None => warn_of_other_rules(model, |message| resources.progress.warn(message)),
    }
    let workspace = &Workspace::from_resources(resources)?;
    workspace.progress.step(steps::SORTING_MODEL, None);
    let unpacked = unpack(workspace, model, None, Rules::Kenlm)?;
    Prepared::new(workspace, unpacked, options)?.save(workspace, path)
}
