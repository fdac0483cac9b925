//! The names of a staged shard's Parquet files. A shard is staged in *parts*, and the files of a part share one
//! vocabulary.

use serde::{Deserialize, Serialize};

/// The contents of one Parquet file of a staged part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    /// The part's words. The other tables refer to a word by its row number.
    Vocabulary,
    /// Running text, as word ids.
    Tokens,
    /// The n-grams of the given order, with their counts or weights.
    Grams(usize),
}

impl Table {
    pub fn file_name(self, part: &str) -> String {
        match self {
            Self::Vocabulary => format!("{part}.vocabulary.parquet"),
            Self::Tokens => format!("{part}.tokens.parquet"),
            Self::Grams(order) => format!("{part}.{order}-grams.parquet"),
        }
    }

    /// Parses a file name into its part and its table. Returns `None` if it is not the name of a staged file.
    pub fn parse_file_name(name: &str) -> Option<(&str, Self)> {
        let (part, table) = name.strip_suffix(".parquet")?.split_once('.')?;
        let table = match table {
            "vocabulary" => Self::Vocabulary,
            "tokens" => Self::Tokens,
            _ => Self::Grams(table.strip_suffix("-grams")?.parse().ok()?),
        };
        Some((part, table))
    }
}
