//! The arithmetic of TrWP and GTM. `docs/relatedness.md` states the formulas.

/// Sums are kept in this many lanes, which the compiler turns into vectors. The order of the additions
/// is the same on every processor, and so is the result.
const LANES: usize = 8;
/// A strength that is exactly one deviation from the mean is kept, and rounding must not decide. This is relative to
/// the mean.
const ROUNDING: f64 = 1e-9;
/// What GTM takes in place of a ratio that is at most 1, whose logarithm would not be positive.
const MIN_GTM_RATIO: f64 = 1.01;

/// What statistical pruning found among the common contexts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pruned {
    pub mean: f64,
    pub deviation: f64,
    /// RS: the relatedness strength of the contexts that were kept.
    pub strength: f64,
}

impl Pruned {
    #[inline(always)]
    pub(super) fn keeps(&self, strength: f64) -> bool {
        (strength - self.mean).abs() <= self.deviation + ROUNDING * self.mean
    }
}

/// The lesser of two positive numbers over the greater.
#[inline(always)]
fn ratio(a: f64, b: f64) -> f64 {
    (if a < b { a } else { b }) / (if a < b { b } else { a })
}

/// The strength of a context that two phrases have with `counts`.
#[inline(always)]
pub(super) fn strength([a, b]: [f64; 2], frequencies: [f64; 2]) -> f64 {
    ratio(a * frequencies[1], b * frequencies[0]) * (a + b)
}

/// Prunes and sums in two sweeps. The first takes the strengths, their mean and their deviation together.
/// `value` turns a count code into the count, and `strengths` is room to work in.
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

    // Squares are taken around one of the strengths: around 0 they would cancel when all are alike.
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

fn capped(score: f64) -> f64 {
    if score > 0.0 { score.min(1.0) } else { 0.0 }
}

pub(super) fn trwp(strength: f64, cosine: f64, [p, q]: [f64; 2], total: f64) -> f64 {
    if cosine == 0.0 {
        return 0.0;
    }
    let distance = (p.max(q) / (strength * cosine)).ln();
    let scale = (total / p.min(q)).ln();
    capped((-2.0 * distance / scale).exp())
}

/// `mean_trigrams` is μ, and `largest` is C.
pub(super) fn gtm(mean_trigrams: f64, [p, q]: [f64; 2], largest: f64) -> f64 {
    if mean_trigrams == 0.0 {
        return 0.0;
    }
    let x = mean_trigrams * largest * largest / (p * q * p.min(q));
    let x = if x > 1.0 { x } else { MIN_GTM_RATIO };
    capped(x.ln() / (2.0 * (largest / p.min(q)).ln()))
}
