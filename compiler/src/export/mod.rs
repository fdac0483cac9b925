//! Exports segments in the formats that other programs read. An exported file appears complete or not at all.

mod arpa;
mod compression;
mod files;
mod kenlm;
mod model;
mod numbers;
mod parquet;
mod web1t;
mod word2vec;

pub use self::arpa::arpa;
pub use self::compression::Compression;
pub(crate) use self::files::{cannot_write, check_writable, write_file};
pub(crate) use self::kenlm::Prepared;
pub use self::kenlm::{KenlmOptions, kenlm};
pub use self::model::model;
pub use self::numbers::push_number;
pub use self::parquet::parquet;
pub use self::web1t::web1t;
pub use self::word2vec::word2vec;
