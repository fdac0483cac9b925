//! What `--explain` prints.

use std::io::{self, Write};

use gramstore_frontend::output::quoted;
use gramstore_query::Explained;
use gramstore_reader::{Explanation, ScorePart, SharedContext, VectorExplanation, WeighedWord};
use serde_json::{Value, json};

/// Lists up to `k` shared contexts.
pub(super) fn as_json(explained: &Explained, k: usize) -> Value {
    match explained {
        Explained::Trwp(steps) => trwp_json(steps, k),
        Explained::Vector(steps) => vector_json(steps),
    }
}

/// Lists up to `k` shared contexts.
pub(super) fn write(explained: &Explained, k: usize, out: &mut impl Write) -> io::Result<()> {
    match explained {
        Explained::Trwp(steps) => write_trwp(steps, k, out),
        Explained::Vector(steps) => write_vector(steps, out),
    }
}

fn trwp_json(steps: &Explanation, k: usize) -> Value {
    let strongest: Value = steps.shared.iter().take(k).map(context_json).collect();
    json!({
        "phrases": steps.phrases,
        "frequencies": steps.frequencies,
        "contexts": steps.contexts,
        "shared": steps.shared.len(),
        "kept": kept_contexts(steps),
        "mean": steps.mean,
        "deviation": steps.deviation,
        "relatedness_strength": steps.relatedness_strength,
        "cosine": steps.cosine,
        "total": steps.total,
        "strongest": strongest,
    })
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

fn context_json(shared: &SharedContext) -> Value {
    json!({"context": shared.context, "counts": shared.counts, "strength": shared.strength, "kept": shared.kept})
}

fn vector_json(steps: &VectorExplanation) -> Value {
    let word = |word: &WeighedWord| json!({"word": word.word, "count": word.count, "weight": word.weight});
    let words = steps.words.each_ref().map(|side| side.iter().map(word).collect::<Value>());
    let parts: Value = steps.parts.iter().map(part_json).collect();
    let near_both: Value = steps.near_both.iter().map(|(word, score)| json!({"word": word, "score": score})).collect();
    json!({"words": words, "parts": parts, "near_both": near_both})
}

fn part_json(part: &ScorePart) -> Value {
    json!({"kind": part.kind, "words": part.words, "likeness": part.likeness, "weight": part.weight})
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
