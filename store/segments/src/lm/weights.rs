//! Encodes probabilities and backoffs as integer codes: either the bits of the `f32`, or an index into a table of bins.
//!
//! `params`: bits in a code, where 32 means exact. `bins`: the `f32` of each index.
//! The probability of a blank n-gram is NaN. NaN, 0 and minus infinity are always kept exactly.

use std::hint::select_unpredictable;

use super::bins::{choose_bins, midpoint, sort_key};
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};

/// The code width, in bits, that means no quantization: the code is the `f32` itself.
pub const EXACT_BITS: u32 = 32;

/// Quantizes probabilities or backoffs to codes during a build.
pub(super) struct Encoder {
    bits: u32,
    /// The weight that each quantization code stands for, in increasing order. NaN, which marks an n-gram without a
    /// probability, gets the code after the last.
    bins: Vec<f32>,
    has_blanks: bool,
    /// The midpoints between adjacent quantization bins, as order-preserving integers ([`sort_key`]). A weight's code
    /// is the number of midpoints below it.
    bounds: Vec<u32>,
    /// A lookup table that narrows the search for a weight's bin: for each value of the top bits of a weight's
    /// order-preserving integer (`sort_key`), the number of bin boundaries below it.
    index: Vec<u32>,
    zero_code: Option<u32>,
}

/// The number of low bits dropped from a weight's order-preserving integer (`sort_key`) to find its entry in the lookup
/// table [`Encoder::index`]. This leaves a few bin boundaries for each entry.
const INDEX_SHIFT: u32 = 14;
/// The maximum number of bin boundaries that a weight is compared with all at once when it is quantized, which is
/// faster than a binary search among them.
const SCANNED_BOUNDS: usize = 8;
/// The number of weights sampled for each quantization bin: enough to give it a fair mean, and few enough to sort
/// quickly.
const SAMPLES_PER_BIN: usize = 16;
const MIN_SAMPLES: usize = 1 << 17;
const MAX_SAMPLES: usize = 1 << 22;

/// Builds [`Encoder::index`], the lookup table that narrows the search for a weight's bin. For each value of the top
/// bits of a weight's order-preserving integer (`sort_key`), and one past the last, it holds the number of bin
/// boundaries (`bounds`) below it.
fn build_index(bounds: &[u32]) -> Vec<u32> {
    let mut index = vec![0; (1 << (32 - INDEX_SHIFT)) + 1];
    for bound in bounds {
        index[(bound >> INDEX_SHIFT) as usize + 1] += 1;
    }
    for cell in 1..index.len() {
        index[cell] += index[cell - 1];
    }
    index
}

impl Encoder {
    /// Chooses quantization bins for the weights `values`, and returns an encoder whose codes have `bits` bits.
    pub(super) fn train(bits: u32, values: impl ExactSizeIterator<Item = f32> + Clone) -> Self {
        Self::train_with_reserved_codes(bits, 0, values)
    }

    /// Creates a weight quantizer like [`Self::train`], but leaves the last `unused` codes free for the caller.
    pub(super) fn train_with_reserved_codes(
        bits: u32,
        unused: usize,
        values: impl ExactSizeIterator<Item = f32> + Clone,
    ) -> Self {
        let mut encoder =
            Self { bits, bins: vec![], has_blanks: false, bounds: vec![], index: vec![], zero_code: None };
        if bits == EXACT_BITS {
            return encoder;
        }
        let mut lowest = f32::INFINITY;
        let mut has_zero = false;
        for value in values.clone() {
            lowest = select_unpredictable(value < lowest, value, lowest);
            has_zero |= value == 0.0;
            encoder.has_blanks |= value.is_nan();
        }
        let has_infinity = lowest == f32::NEG_INFINITY;
        let taken = unused + usize::from(has_zero) + usize::from(has_infinity) + usize::from(encoder.has_blanks);
        let free = (1 << bits) - taken;
        let samples = (free * SAMPLES_PER_BIN).clamp(MIN_SAMPLES, MAX_SAMPLES);
        let step = values.len().div_ceil(samples).max(1);
        // Always sample the lowest value, because it is often a single -99 that stands for probability zero.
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
        encoder.bounds = encoder.bins.windows(2).map(|pair| sort_key(midpoint(pair[0], pair[1]))).collect();
        encoder.index = build_index(&encoder.bounds);
        encoder
    }

    pub(super) fn bits(&self) -> u32 {
        self.bits
    }

    /// Returns the weight that each code decodes to, indexed by code.
    pub(super) fn bins(&self) -> &[f32] {
        &self.bins
    }

    #[inline(always)]
    pub(super) fn encode(&self, value: f32) -> u32 {
        if self.bits == EXACT_BITS {
            return value.to_bits();
        }
        if value.is_nan() {
            return self.bins.len() as u32;
        }
        let key = sort_key(value);
        let cell = (key >> INDEX_SHIFT) as usize;
        let first = self.index[cell] as usize;
        let end = self.index[cell + 1] as usize;
        let code = if end - first <= SCANNED_BOUNDS && first + SCANNED_BOUNDS <= self.bounds.len() {
            first + self.bounds[first..first + SCANNED_BOUNDS].iter().filter(|&&bound| bound < key).count()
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

/// Decodes the codes of an [`Encoder`] back to probabilities or backoffs.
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

    /// Returns the stored table of the `f32` weight that each quantization code stands for. It is empty if the weights
    /// are not quantized.
    pub(super) fn bins(&self) -> &Section {
        &self.bins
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
