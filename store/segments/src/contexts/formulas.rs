//! The arithmetic of two relatedness measures: TrWP, from the words that occur before and after both of two words or
//! bigrams, and GTM, from the trigrams with one of two words at each end. `docs/relatedness.md` states the formulas.

/// The number of partial sums kept when adding over the contexts (each the word before and the word after a phrase)
/// that two words or bigrams share, so that the compiler can vectorize the loop. The order of the additions is fixed,
/// so the result is the same on every processor.
const LANES: usize = 8;
/// The allowance for rounding, relative to the mean, when a relatedness score drops shared contexts (each the word
/// before and the word after a phrase) whose count-based weights are outliers. It ensures that a weight exactly one
/// standard deviation from the mean is kept.
const TOLERANCE: f64 = 1e-9;
/// The value that the word relatedness formula of the Google trigram method (GTM) substitutes for a frequency ratio of
/// at most 1, whose logarithm would not be positive.
const MIN_GTM_RATIO: f64 = 1.01;

/// The result of dropping the outliers among the contexts (each the word before and the word after a phrase) that two
/// words or bigrams share: the mean and standard deviation of all their strengths (count-based weights), and the total
/// of the contexts that were kept.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pruned {
    pub mean: f64,
    pub deviation: f64,
    /// The total evidence that two words or bigrams are related (RS in the formula of the TrWP measure), summed from
    /// the counts of their shared contexts (each the word before and the word after a phrase) that are not outliers.
    pub strength: f64,
}

impl Pruned {
    #[inline(always)]
    pub(super) fn keeps(&self, strength: f64) -> bool {
        (strength - self.mean).abs() <= self.deviation + TOLERANCE * self.mean
    }
}

/// Returns the smaller of two positive numbers divided by the larger.
#[inline(always)]
fn ratio(a: f64, b: f64) -> f64 {
    (if a < b { a } else { b }) / (if a < b { b } else { a })
}

/// Returns how strongly a shared context (the word before and the word after a phrase) links two phrases (words or
/// bigrams): the sum of its counts `a` and `b` with them, times the ratio (smaller over larger) of its relative
/// frequencies. The array `frequencies` has the phrases' own counts.
#[inline(always)]
pub(super) fn strength([a, b]: [f64; 2], frequencies: [f64; 2]) -> f64 {
    ratio(a * frequencies[1], b * frequencies[0]) * (a + b)
}

/// Computes the strength (a count-based weight) of each context (the word before and the word after a phrase) that two
/// words or bigrams share, drops those more than one standard deviation from the mean, and sums the contributions of
/// the rest to the TrWP relatedness score.
///
/// The first pass computes the strengths, their mean and their deviation, and the second sums. The callback `value`
/// converts a stored 32-bit code to its count, and `strengths` is a reusable buffer.
#[inline(always)]
pub(super) fn prune(
    codes: [&[u32]; 2],
    value: impl Fn(u32) -> f64,
    frequencies: [f64; 2],
    strengths: &mut Vec<f64>,
) -> Pruned {
    let len = codes[0].len();
    if strengths.len() < len {
        strengths.resize(len, 0.0);
    }
    let (first, first_rest) = codes[0].as_chunks::<LANES>();
    let (second, second_rest) = codes[1].as_chunks::<LANES>();
    let (whole, rest) = strengths[..len].as_chunks_mut::<LANES>();

    // Squares are taken relative to one of the strengths. Relative to 0, similar strengths would lose all precision.
    let centre = strength([value(codes[0][0]), value(codes[1][0])], frequencies);
    let mut sums = [0.0; LANES];
    let mut squares = [0.0; LANES];
    let mut measure = |lane: usize, a: u32, b: u32| {
        let strength = strength([value(a), value(b)], frequencies);
        sums[lane] += strength - centre;
        squares[lane] += (strength - centre) * (strength - centre);
        strength
    };
    for ((a, b), out) in first.iter().zip(second).zip(&mut *whole) {
        for lane in 0..LANES {
            out[lane] = measure(lane, a[lane], b[lane]);
        }
    }
    for ((&a, &b), out) in first_rest.iter().zip(second_rest).zip(&mut *rest) {
        *out = measure(0, a, b);
    }
    let offset = sums.iter().sum::<f64>() / len as f64;
    let variance = squares.iter().sum::<f64>() / len as f64 - offset * offset;
    let pruned = Pruned { mean: centre + offset, deviation: variance.max(0.0).sqrt(), strength: 0.0 };

    let mut totals = [0.0; LANES];
    let share = |a: u32, b: u32, strength: f64| {
        let share = ratio(value(a), value(b)) * (value(a) + value(b));
        if pruned.keeps(strength) { share } else { 0.0 }
    };
    for ((a, b), strengths) in first.iter().zip(second).zip(&*whole) {
        for lane in 0..LANES {
            totals[lane] += share(a[lane], b[lane], strengths[lane]);
        }
    }
    for ((&a, &b), &strength) in first_rest.iter().zip(second_rest).zip(&*rest) {
        totals[0] += share(a, b, strength);
    }
    Pruned { strength: totals.iter().sum(), ..pruned }
}

pub(super) fn cosine(common: usize, sizes: [u64; 2]) -> f64 {
    if common == 0 { 0.0 } else { common as f64 / (sizes[0] as f64 * sizes[1] as f64).sqrt() }
}

fn clamp_score(score: f64) -> f64 {
    if score > 0.0 { score.min(1.0) } else { 0.0 }
}

pub(super) fn trwp(strength: f64, cosine: f64, [p, q]: [f64; 2], total: f64) -> f64 {
    if cosine == 0.0 {
        return 0.0;
    }
    let distance = (p.max(q) / (strength * cosine)).ln();
    let scale = (total / p.min(q)).ln();
    clamp_score((-2.0 * distance / scale).exp())
}

/// Returns the relatedness, by the Google trigram method (GTM), of two words with counts `p` and `q`. `mean_trigrams`
/// (μ) is half the count of the trigrams with one of the words at each end, and `largest` (C) is the count of the most
/// frequent word.
pub(super) fn gtm(mean_trigrams: f64, [p, q]: [f64; 2], largest: f64) -> f64 {
    if mean_trigrams == 0.0 {
        return 0.0;
    }
    let x = mean_trigrams * largest * largest / (p * q * p.min(q));
    let x = if x > 1.0 { x } else { MIN_GTM_RATIO };
    clamp_score(x.ln() / (2.0 * (largest / p.min(q)).ln()))
}
