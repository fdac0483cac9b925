//! Segments back out as the formats that a build reads. An export appears whole or not at all.

mod arpa;
mod files;
mod parquet;
mod web1t;

pub use self::arpa::arpa;
pub use self::parquet::parquet;
pub use self::web1t::web1t;
