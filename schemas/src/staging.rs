//! The names of the Parquet files in which a parsed input shard is kept (staged). A shard is staged in *parts*, and the
//! files of a part share one vocabulary.

use serde::{Deserialize, Serialize};

/// The kind of data in one Parquet file of a parsed (staged) input: its vocabulary, its tokens or its n-grams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    /// The table of the distinct words in one part of a parsed input. The part's other tables refer to a word by its
    /// row number here.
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

    /// Parses the name of a staged Parquet file, `PART.TABLE.parquet`, into the name of the input part and the kind of
    /// table. Returns `None` for any other name.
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
