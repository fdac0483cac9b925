//! Probabilities and backoffs as codes: the bits of the `f32`, or an index in a table of bins.
//!
//! `params`: bits in a code, where 32 means exact. `bins`: the `f32` of each index.
//! The probability of a blank n-gram is NaN. NaN, 0 and minus infinity are always kept exactly.

use std::hint::select_unpredictable;

use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};

pub const EXACT_BITS: u32 = 32;

/// Turns weights into codes while building.
pub(super) struct Encoder {
    bits: u32,
    /// Increasing. Blanks take the code after the last.
    bins: Vec<f32>,
    has_blanks: bool,
    /// The midpoints between bins, as [`ordered`] keys.
    bounds: Vec<u32>,
    /// For each value of a key's top bits, the number of bounds below it.
    index: Vec<u32>,
    zero_code: Option<u32>,
}

const INDEX_SHIFT: u32 = 14;

/// An integer that sorts as the float does.
#[inline(always)]
pub(super) fn ordered(value: f32) -> u32 {
    value.to_bits() ^ ((value.to_bits() as i32 >> 31) as u32 | 1 << 31)
}

impl Encoder {
    pub(super) fn train(bits: u32, values: impl ExactSizeIterator<Item = f32> + Clone) -> Self {
        let mut encoder =
            Self { bits, bins: vec![], has_blanks: false, bounds: vec![], index: vec![], zero_code: None };
        if bits == EXACT_BITS {
            return encoder;
        }
        let (mut lowest, mut has_zero) = (f32::INFINITY, false);
        for value in values.clone() {
            lowest = select_unpredictable(value < lowest, value, lowest);
            has_zero |= value == 0.0;
            encoder.has_blanks |= value.is_nan();
        }
        let has_infinity = lowest == f32::NEG_INFINITY;
        let free = (1 << bits) - usize::from(has_zero) - usize::from(has_infinity) - usize::from(encoder.has_blanks);
        let step = values.len().div_ceil((free * 16).clamp(1 << 17, 1 << 22)).max(1);
        // The lowest value joins the sample because it is often a lone -99 that stands for "never".
        let sample = values.step_by(step).chain([lowest]);
        encoder.bins = choose_bins(sample.filter(|value| value.is_finite() && *value != 0.0).collect(), free);
        if has_infinity {
            encoder.bins.insert(0, lowest);
        }
        if has_zero {
            let code = encoder.bins.partition_point(|&bin| bin < 0.0);
            encoder.bins.insert(code, 0.0);
            encoder.zero_code = Some(code as u32);
        }
        encoder.bounds = encoder.bins.windows(2).map(|pair| ordered(midpoint(pair[0], pair[1]))).collect();
        encoder.index = vec![0; (1 << (32 - INDEX_SHIFT)) + 1];
        encoder.bounds.iter().for_each(|bound| encoder.index[(bound >> INDEX_SHIFT) as usize + 1] += 1);
        (1..encoder.index.len()).for_each(|cell| encoder.index[cell] += encoder.index[cell - 1]);
        encoder
    }

    pub(super) fn bits(&self) -> u32 {
        self.bits
    }

    #[inline(always)]
    pub(super) fn encode(&self, value: f32) -> u32 {
        if self.bits == EXACT_BITS {
            return value.to_bits();
        }
        if value.is_nan() {
            return self.bins.len() as u32;
        }
        let key = ordered(value);
        let cell = (key >> INDEX_SHIFT) as usize;
        let (first, end) = (self.index[cell] as usize, self.index[cell + 1] as usize);
        let code = if end - first <= 8 && first + 8 <= self.bounds.len() {
            first + self.bounds[first..first + 8].iter().filter(|&&bound| bound < key).count()
        } else {
            first + self.bounds[first..end].partition_point(|&bound| bound < key)
        };
        self.zero_code.filter(|_| value == 0.0).unwrap_or(code as u32)
    }

    pub(super) fn sections(&self) -> Sections {
        let bins = self.bins.iter().chain(self.has_blanks.then_some(&f32::NAN));
        Sections::with_params(&[self.bits.into()]).bytes("bins", bins.flat_map(|bin| bin.to_le_bytes()).collect())
    }
}

/// The greatest value that belongs to `low` and not to `high`.
fn midpoint(low: f32, high: f32) -> f32 {
    low.midpoint(high).min(high.next_down())
}

/// At most `count` increasing values that keep the squared error over `sample` small.
///
/// Bins of equal population waste their resolution where values crowd. So this splits the bin with
/// the largest error at its mean until there are enough, and then refines them by Lloyd's method.
fn choose_bins(mut sample: Vec<f32>, count: usize) -> Vec<f32> {
    sample.sort_unstable_by_key(|&value| ordered(value));
    if sample.chunk_by(|a, b| a == b).count() <= count {
        sample.dedup();
        return sample;
    }
    let mean = |part: &[f32]| (part.iter().map(|&value| f64::from(value)).sum::<f64>() / part.len() as f64) as f32;
    let entry = |start: usize, end: usize| {
        let centre = mean(&sample[start..end]);
        let error: f64 = sample[start..end].iter().map(|&value| f64::from(value - centre).powi(2)).sum();
        (error.to_bits(), start, end)
    };
    let mut parts = std::collections::BinaryHeap::from([entry(0, sample.len())]);
    while parts.len() < count
        && let Some((_, start, end)) = parts.pop()
    {
        let part = &sample[start..end];
        let centre = mean(part).clamp(part[0], part[part.len() - 1].next_down().max(part[0]));
        let cut = start + part.partition_point(|&value| value <= centre).min(part.len() - 1);
        parts.extend([entry(start, cut), entry(cut, end)]);
    }
    let mut bins: Vec<f32> = parts.into_iter().map(|(_, start, end)| mean(&sample[start..end])).collect();
    bins.sort_unstable_by_key(|&bin| ordered(bin));
    for _ in 0..4 {
        let mut rest = &sample[..];
        for index in 0..bins.len() {
            let bound = bins.get(index + 1).map_or(f32::INFINITY, |&next| midpoint(bins[index], next));
            let part;
            (part, rest) = rest.split_at(rest.partition_point(|&value| value <= bound));
            if !part.is_empty() {
                bins[index] = mean(part);
            }
        }
    }
    bins.dedup();
    bins
}

/// Turns codes into weights.
pub(super) struct Codebook {
    bits: u32,
    bins: Section,
}

impl Codebook {
    pub(super) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [bits] = scope.params()?;
        scope.ensure((1..=EXACT_BITS.into()).contains(&bits))?;
        Ok(Self { bits: bits as u32, bins: scope.section("bins")? })
    }

    #[inline(always)]
    pub(super) fn bits(&self) -> u32 {
        self.bits
    }

    #[inline(always)]
    pub(super) fn decode(&self, code: u64) -> f32 {
        if self.bits == EXACT_BITS { f32::from_bits(code as u32) } else { self.bins.f32(code) }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{reopen, seeded};

    #[test]
    fn a_weight_gets_the_nearest_bin() {
        seeded(40, |rng| {
            let bits = rng.random_range(2..=10);
            let mut values: Vec<f32> =
                (0..rng.random_range(0..3000)).map(|_| -rng.random::<f32>().powi(3) * 7.0).collect();
            values.extend([0.0, f32::NAN, -99.0]);
            values.extend(rng.random_bool(0.3).then_some(f32::NEG_INFINITY));
            let encoder = Encoder::train(bits, values.iter().copied());
            let codebook = reopen(encoder.sections(), Codebook::open);
            for &value in &values {
                let code = encoder.encode(value);
                let decoded = codebook.decode(code.into());
                assert!(code < 1 << bits);
                assert_eq!(decoded.is_nan(), value.is_nan());
                assert!(!encoder.bins.iter().any(|bin| (bin - value).abs() < (decoded - value).abs() - 1e-5));
                if value == 0.0
                    || value.is_infinite()
                    || (values.len() <= 1 << bits && !value.is_nan())
                    || (value == -99.0 && bits > 4)
                {
                    assert_eq!(decoded, value);
                }
            }
        });
    }
}
