//! The text that `gramstore related --explain` prints: the steps that lead to a relatedness score.

use std::io::{self, Write};

use gramstore_frontend::output::quoted;
use gramstore_query::Explained;
use gramstore_reader::{Explanation, ScorePart, SharedContext, VectorExplanation, WeighedWord};

/// Writes the steps that led to the relatedness score of two phrases, listing up to a given number of the contexts
/// (pairs of left and right neighbour words) that they share.
pub(super) fn write(explained: &Explained, k: usize, out: &mut impl Write) -> io::Result<()> {
    match explained {
        Explained::Trwp(steps) => write_trwp(steps, k, out),
        Explained::Vector(steps) => write_vector(steps, out),
    }
}

fn write_trwp(steps: &Explanation, k: usize, out: &mut impl Write) -> io::Result<()> {
    let Explanation { phrases, frequencies, contexts, shared, mean, deviation, .. } = steps;
    for side in 0..2 {
        writeln!(out, "  {:?}: count {}, {} contexts", phrases[side], frequencies[side], contexts[side])?;
    }
    writeln!(out, "  1. strength of {} shared contexts: mean {mean:.6}, sd {deviation:.6}", shared.len())?;
    writeln!(out, "  2. kept within one sd of the mean: {}", kept_contexts(steps))?;
    writeln!(out, "  3. RS: {:.6}", steps.relatedness_strength)?;
    writeln!(out, "  4. cosine: {:.6}", steps.cosine)?;
    writeln!(out, "  5. score, with N = {}: {:.6}", steps.total, steps.score)?;
    for SharedContext { context, counts, strength, kept, .. } in shared.iter().take(k) {
        let fate = if *kept { "kept" } else { "pruned" };
        writeln!(out, "     {context}\t{}\t{}\t{strength:.6}\t{fate}", counts[0], counts[1])?;
    }
    Ok(())
}

fn kept_contexts(steps: &Explanation) -> usize {
    steps.shared.iter().filter(|context| context.kept).count()
}

fn write_vector(steps: &VectorExplanation, out: &mut impl Write) -> io::Result<()> {
    for (side, words) in ["first", "second"].into_iter().zip(&steps.words) {
        if words.is_empty() {
            writeln!(out, "  {side}: only stop words and marks")?;
        }
        for WeighedWord { word, count, weight, .. } in words {
            let count = count.map_or("no vector".to_owned(), |count| format!("count {count}"));
            writeln!(out, "  {side}: {}, {count}, weight {weight:.2}", quoted(word))?;
        }
    }
    for ScorePart { kind, words, likeness, weight, .. } in &steps.parts {
        let [a, b] = words.each_ref().map(|words| quoted(words));
        let product = likeness * weight;
        writeln!(out, "  {kind}: {a} and {b}, likeness {likeness:.6} × weight {weight:.6} = {product:.6}")?;
    }
    if !steps.near_both.is_empty() {
        writeln!(out, "  near both:")?;
    }
    steps.near_both.iter().try_for_each(|(word, score)| writeln!(out, "     {word}\t{score:.6}"))
}
