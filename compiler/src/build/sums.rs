//! Checks whether the probabilities after each history of a model sum to 1.

use gramstore_segments::lm::{InspectModel, LanguageModel};

use crate::derive::SummedModel;
use crate::error::Result;
use crate::options::Rules;
use crate::progress::steps;
use crate::read::verbatim::unescaped;
use crate::trie::unpack;
use crate::workspace::{Resources, Workspace};

/// A model's least normalized history: the one whose next-word probabilities, excluding that of `<s>`, have the sum
/// furthest from 1.
pub struct WorstSum {
    /// The words of the model's least normalized history, separated by spaces.
    pub history: String,
    pub sum: f64,
}

impl WorstSum {
    pub fn miss(&self) -> f64 {
        (self.sum - 1.0).abs()
    }
}

/// Finds the history in a language model whose next-word probabilities have the sum furthest from 1.
pub fn worst_sum(model: &LanguageModel, resources: &Resources) -> Result<WorstSum> {
    let workspace = &Workspace::from_resources(resources)?;
    let rules = if model.kenlm().is_some() { Rules::Kenlm } else { Rules::Ours };
    workspace.progress.step(steps::SORTING_MODEL, None);
    let unpacked = unpack(workspace, model, None, rules)?;
    workspace.progress.step("adding up the probabilities", None);
    let summed = SummedModel::reachable(workspace, unpacked)?;
    let (words, sum) = summed.worst_history();
    let text = words.join(" ");
    let history = if rules == Rules::Kenlm { String::from_utf8_lossy(&unescaped(&text)).into_owned() } else { text };
    Ok(WorstSum { history, sum })
}
