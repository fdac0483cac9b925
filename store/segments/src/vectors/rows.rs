//! Stores vectors quantized to one signed byte per component. Only a vector's direction matters, so each is scaled to
//! use the full range of a byte.
//!
//! | section  | content                                                                          |
//! |----------|----------------------------------------------------------------------------------|
//! | `params` | dimensions                                                                       |
//! | `values` | each vector in values from -127 to 127, padded with zeros to a multiple of 32    |
//! | `scales` | an `f32` for each vector: the reciprocal of its length                           |

use crate::cpu::{Cpu, DOT_BLOCK, dispatch};
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections, Spool};
use crate::scratch::Scratch;

/// The maximum number of dimensions of a word vector. It is far more than is useful, and small enough that no dot
/// product overflows.
pub const MAX_DIMENSIONS: usize = 1024;
const CACHE_LINE: usize = 64;

type Block = [i8; DOT_BLOCK];

/// A borrowed quantized vector, which has unit length after scaling, or is all zeros.
#[derive(Clone, Copy)]
pub(super) struct UnitVector<'a> {
    values: &'a [Block],
    scale: f32,
}

impl UnitVector<'_> {
    #[inline(always)]
    pub(super) fn cosine(self, cpu: impl Cpu, other: Self) -> f32 {
        // The scales are multiplied first, so that the result is exactly symmetric.
        cpu.dot(self.values, other.values) as f32 * (self.scale * other.scale)
    }

    /// Returns the components of this quantized vector as floats, scaled to unit length, including the zero padding.
    #[inline(always)]
    pub(super) fn values(self) -> impl Iterator<Item = f32> {
        self.values.as_flattened().iter().map(move |&value| f32::from(value) * self.scale)
    }
}

/// An owned quantized vector, which can be borrowed as a [`UnitVector`].
pub(super) struct Quantized {
    values: Vec<Block>,
    scale: f32,
}

impl Quantized {
    pub(super) fn new(vector: &[f32]) -> Self {
        let largest = vector.iter().fold(0.0f32, |largest, value| largest.max(value.abs()));
        let mut values = vec![[0; DOT_BLOCK]; vector.len().div_ceil(DOT_BLOCK)];
        let mut squares = 0;
        for (byte, value) in values.as_flattened_mut().iter_mut().zip(vector) {
            // For a zero vector this is 0 / 0, and the NaN casts to 0.
            *byte = (value / largest * f32::from(i8::MAX)).round() as i8;
            squares += i32::from(*byte).pow(2);
        }
        let scale = if squares > 0 { (squares as f32).sqrt().recip() } else { 0.0 };
        Self { values, scale }
    }

    pub(super) fn unit_vector(&self) -> UnitVector<'_> {
        UnitVector { values: &self.values, scale: self.scale }
    }
}

/// Clamps a cosine to a score from 0 to 1. Rounding or damaged bytes can give a cosine above 1, or NaN.
#[inline(always)]
pub(super) fn as_score(cosine: f32) -> f64 {
    if cosine > 0.0 { cosine.min(1.0).into() } else { 0.0 }
}

pub(super) struct Rows {
    dimensions: usize,
    /// The size of one stored vector in bytes, including padding.
    stride: usize,
    values: Section,
    scales: Section,
}

impl Rows {
    pub(super) fn build<'v>(
        scratch: &Scratch,
        dimensions: usize,
        vectors: impl Iterator<Item = &'v [f32]>,
    ) -> Sections {
        let mut values = Spool::new(scratch);
        let mut scales = Spool::new(scratch);
        for quantized in vectors.map(Quantized::new) {
            values.write(bytemuck::cast_slice(&quantized.values));
            scales.write(&quantized.scale.to_le_bytes());
        }
        Sections::with_params(&[dimensions as u64]).spool("values", values).spool("scales", scales)
    }

    pub(super) fn open(scope: &Scope, len: u32) -> Result<Self, FormatError> {
        let [dimensions] = scope.params()?;
        scope.ensure((1..=MAX_DIMENSIONS as u64).contains(&dimensions))?;
        let stride = dimensions.next_multiple_of(DOT_BLOCK as u64);
        let values = scope.section("values")?;
        let scales = scope.section("scales")?;
        scope.ensure(values.len() == u64::from(len) * stride && scales.len() == u64::from(len) * 4)?;
        Ok(Self { dimensions: dimensions as usize, stride: stride as usize, values, scales })
    }

    pub(super) fn dimensions(&self) -> usize {
        self.dimensions
    }

    #[inline(always)]
    fn start(&self, row: u32) -> u64 {
        u64::from(row) * self.stride as u64
    }

    /// Returns the vector in a given row of the matrix of word vectors, or an empty vector if the row does not exist.
    #[inline(always)]
    pub(super) fn get(&self, row: u32) -> UnitVector<'_> {
        let start = self.start(row);
        let bytes = self.values.slice(start, start + self.stride as u64);
        UnitVector { values: bytemuck::cast_slice(bytes), scale: self.scales.f32(row.into()) }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, row: u32) {
        self.scales.prefetch(u64::from(row) * 4);
        for offset in (0..self.stride).step_by(CACHE_LINE) {
            self.values.prefetch(self.start(row) + offset as u64);
        }
    }

    /// Returns the relatedness of the words whose vectors are in rows `a` and `b`: their cosine, clamped to between 0
    /// and 1.
    #[inline(always)]
    pub(super) fn score(&self, cpu: impl Cpu, a: u32, b: u32) -> f64 {
        if a == b { 1.0 } else { as_score(self.get(a).cosine(cpu, self.get(b))) }
    }

    /// Returns the quantized sum of the vectors in the given rows of the matrix of word vectors. The sum of a single
    /// row equals that row exactly.
    pub(super) fn sum(&self, rows: impl Iterator<Item = u32>) -> Quantized {
        let mut sum = vec![0.0; self.stride];
        dispatch!(_cpu => {
            for row in rows {
                for (total, value) in sum.iter_mut().zip(self.get(row).values()) {
                    *total += value;
                }
            }
            Quantized::new(&sum)
        })
    }
}
