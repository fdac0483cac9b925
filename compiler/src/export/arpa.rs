//! A model as an ARPA file.

use std::io::{self, Write};
use std::path::Path;

use gramstore_segments::lm::{InspectModel, LanguageModel};

use super::files::{Exported, finish_gzip, gzip, write_file, write_words};

/// Writes an ARPA file, with gzip if its name ends in `.gz`. Each weight has the fewest digits that read back as itself.
pub fn arpa(model: &LanguageModel, path: &Path) -> Exported {
    model.check_listable()?;
    Ok(write_file(path, |out| {
        if path.extension().is_none_or(|ending| ending != "gz") {
            return write_model(model, out);
        }
        let mut out = gzip(out);
        write_model(model, &mut out)?;
        finish_gzip(out).map(drop)
    }))
}

fn write_model(model: &LanguageModel, out: &mut dyn Write) -> io::Result<()> {
    let lexicon = model.lexicon();
    writeln!(out, "\\data\\")?;
    for (count, order) in model.ngram_counts().iter().zip(1..) {
        writeln!(out, "ngram {order}={count}")?;
    }
    for order in 1..=model.order() {
        writeln!(out, "\n\\{order}-grams:")?;
        let listed = model.list(&vec![None; order], |ids, weights| {
            write!(out, "{}\t", weights.logprob)?;
            write_words(out, ids.iter().map(|&id| lexicon.bytes(id)))?;
            if order < model.order() { writeln!(out, "\t{}", weights.backoff) } else { writeln!(out) }
        });
        listed.map_err(io::Error::other)??;
    }
    writeln!(out, "\n\\end\\")
}
