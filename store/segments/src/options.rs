//! The options for building a segment (a store's file of a model, counts, contexts or vectors).

use std::fmt;

/// Declares an option enum whose variants each have a display name and a number that is stored on disk.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $number:literal as $text:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant = $number),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text),* }
            }

            pub(crate) fn from_number(number: u64) -> Option<Self> {
                Self::ALL.iter().copied().find(|choice| *choice as u64 == number)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str(self.name())
            }
        }
    };
}

choice!(LmLayout { Dash = 0 as "dash", Trie = 1 as "trie", Hash = 2 as "hash", Line = 3 as "line" });
choice!(
    /// The encoding of DashHashLM's offset table, which gives the position of each state's arcs.
    OffsetForm { Quantized = 0 as "quantized", EliasFano = 1 as "elias-fano", Plain = 2 as "plain" }
);
choice!(CountsLayout { Partitioned = 0 as "pef", EliasFano = 1 as "ef", Hash = 2 as "hash" });
choice!(
    /// The size in bytes of the fingerprint that a `hash` layout stores for each n-gram.
    Fingerprint { Long = 8 as "8", Short = 4 as "4" }
);
choice!(Codec { Hybrid = 0 as "hybrid", Raw = 1 as "raw", GroupVarint = 2 as "group-varint", Elias = 3 as "elias" });

/// The maximum number of preceding words by which a trie may remap a word id, that is, replace it with the word's
/// position among the successors of those words.
pub const MAX_REMAP: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct LmOptions {
    pub layout: LmLayout,
    pub offsets: OffsetForm,
    /// The bits in each stored log probability and backoff weight: 32 for exact values, or 2 to 24 for quantized ones.
    pub bits: u32,
    pub remap: usize,
    pub fingerprint: Fingerprint,
}

#[derive(Clone, Copy, Debug)]
pub struct CountsOptions {
    pub layout: CountsLayout,
    pub remap: usize,
    pub fingerprint: Fingerprint,
}
