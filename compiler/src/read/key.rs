//! The twelve-byte key by which a word is looked up.

use xxhash_rust::xxh3::xxh3_64;

/// The length in bytes of the longest word that is stored inline in its lookup key, rather than hashed. Few are longer,
/// so most lookups touch one cache line.
const MAX_INLINE_BYTES: usize = 11;
/// The value of `Key::high` that marks a key as the hash of a long word.
const HASHED: u32 = 0xFF << 24;

/// A 12-byte key for looking a word up in a hash table: a short word itself with its length, or a long word's hash.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, packed(4))]
pub(crate) struct Key {
    low: u64,
    high: u32,
}

impl Key {
    /// The lookup key of the zero-length word, which is all zeros.
    pub(crate) const EMPTY: Self = Self { low: 0, high: 0 };

    /// Returns the hash-table lookup key of the word in the first `len` bytes of the slice `tail`. Any later bytes only
    /// allow a fixed-size load.
    #[inline]
    pub(crate) fn new(tail: &[u8], len: usize) -> Self {
        if len > MAX_INLINE_BYTES {
            return Self { low: xxh3_64(&tail[..len]), high: HASHED };
        }
        let bytes = tail
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| tail.get(index).copied().unwrap_or(0)));
        let word = u128::from_le_bytes(bytes) & ((1 << (8 * len)) - 1);
        Self { low: word as u64, high: (word >> 64) as u32 | (len as u32) << 24 }
    }

    #[inline]
    pub(crate) fn is_inline(self) -> bool {
        self.high != HASHED
    }

    /// Unpacks the short word that is stored inline in this lookup key into the caller's buffer, and returns its bytes.
    pub(crate) fn word(self, buffer: &mut [u8; 16]) -> &[u8] {
        *buffer = (u128::from(self.high) << 64 | u128::from(self.low)).to_le_bytes();
        &buffer[..buffer[MAX_INLINE_BYTES].into()]
    }

    #[inline]
    pub(crate) fn hash(self) -> u64 {
        let product =
            u128::from(self.low ^ 0x243F_6A88_85A3_08D3) * u128::from(u64::from(self.high) ^ 0x9E37_79B9_7F4A_7C15);
        (product >> 64) as u64 ^ product as u64
    }
}
