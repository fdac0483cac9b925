//! The warning for a given model that lacks the sentence markers.

use gramstore_segments::text::{BEGIN, END};

use crate::progress::Progress;

/// What HTK and other toolkits call the start and the end of a sentence.
const FOREIGN_MARKERS: [[&str; 2]; 4] =
    [["!ENTER", "!EXIT"], ["!SENT_START", "!SENT_END"], ["SENT-START", "SENT-END"], ["SENTSTART", "SENTEND"]];

/// Warns if the model called `name` lacks `<s>` or `</s>`. The callback `has_word` says whether a word is one of its
/// unigrams.
pub(crate) fn warn_of_missing_markers(progress: &dyn Progress, name: &str, has_word: impl Fn(&str) -> bool) {
    let problem = match (has_word(BEGIN), has_word(END)) {
        (true, true) => return,
        (false, true) => "has no <s>, so it cannot tell that a word starts a sentence",
        (true, false) => "has no </s>, so the end of every sentence scores as <unk>",
        (false, false) => "has no <s> and no </s>, so the end of every sentence scores as <unk>",
    };
    let remedy = match FOREIGN_MARKERS.into_iter().find(|markers| markers.iter().all(|marker| has_word(marker))) {
        Some([begin, end]) => format!("its markers seem to be {begin} and {end}, so rename those to <s> and </s>"),
        None => "if it has markers under other names, rename them, and else score without markers".to_owned(),
    };
    progress.warn(&format!("{name}: the model {problem}; {remedy}"));
}
