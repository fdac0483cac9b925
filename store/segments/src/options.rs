//! The choices that a segment is built with.

use std::fmt;

/// Declares a choice whose variants have a name for people and a number on disk.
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
    /// How DashHashLM stores where a state's arcs are.
    OffsetForm { Quantized = 0 as "quantized", EliasFano = 1 as "elias-fano", Plain = 2 as "plain" }
);
choice!(CountsLayout { Partitioned = 0 as "pef", EliasFano = 1 as "ef", Hash = 2 as "hash" });
choice!(
    /// The bytes of a hash layout's fingerprints.
    Fingerprint { Long = 8 as "8", Short = 4 as "4" }
);
choice!(Codec { Hybrid = 0 as "hybrid", Raw = 1 as "raw", GroupVarint = 2 as "group-varint", Elias = 3 as "elias" });

/// The longest context for remapping word ids in a trie.
pub const MAX_REMAP: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct LmOptions {
    pub layout: LmLayout,
    pub offsets: OffsetForm,
    /// 32 for exact weights, or 2 to 24.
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
