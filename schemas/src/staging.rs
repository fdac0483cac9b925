//! The Parquet files of a staged shard. Those of one *part* share a vocabulary.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    Vocabulary,
    Tokens,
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

    /// The part and the table that a file holds.
    pub fn of_file(name: &str) -> Option<(&str, Self)> {
        let (part, table) = name.strip_suffix(".parquet")?.split_once('.')?;
        let table = match table {
            "vocabulary" => Self::Vocabulary,
            "tokens" => Self::Tokens,
            _ => Self::Grams(table.strip_suffix("-grams")?.parse().ok()?),
        };
        Some((part, table))
    }
}
