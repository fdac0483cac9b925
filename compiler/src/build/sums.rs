//! Judging whether a model's histories sum to 1.

use gramstore_segments::lm::{InspectModel, LanguageModel};

use crate::derive::Weighed;
use crate::error::Result;
use crate::options::Rules;
use crate::progress::steps;
use crate::read::verbatim::unescaped;
use crate::trie::unpack;
use crate::workspace::{Resources, Workspace};

/// The history whose probabilities, `<s>` aside, miss 1 by the most.
pub struct WorstSum {
    /// Its words, with spaces between them.
    pub history: String,
    pub sum: f64,
}

impl WorstSum {
    pub fn miss(&self) -> f64 {
        (self.sum - 1.0).abs()
    }
}

pub fn worst_sum(model: &LanguageModel, resources: &Resources) -> Result<WorstSum> {
    let workspace = &Workspace::with(resources)?;
    let rules = if model.kenlm().is_some() { Rules::Kenlm } else { Rules::Ours };
    workspace.progress.step(steps::SORTING_MODEL, None);
    let unpacked = unpack(workspace, model, None, rules)?;
    workspace.progress.step("adding up the probabilities", None);
    let weighed = Weighed::reachable(workspace, unpacked)?;
    let (words, sum) = weighed.worst_history();
    let text = words.join(" ");
    let history = if rules == Rules::Kenlm { String::from_utf8_lossy(&unescaped(&text)).into_owned() } else { text };
    Ok(WorstSum { history, sum })
}
