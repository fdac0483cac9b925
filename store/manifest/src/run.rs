//! The record that a store's manifest keeps of each build.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// The build succeeded, and published the store version with this number.
    Published(u64),
    /// The build published nothing, because the version with this number was built from the same inputs and options.
    Unchanged(u64),
    /// The build's result was not published because it failed a gate (a check in the job file). Holds the error
    /// message.
    Rejected(String),
    Failed(String),
    /// The build is still running, or was stopped or killed.
    #[default]
    Unfinished,
}

/// The manifest's record of one build, whether or not it published: its start time, steps, statistics and outcome.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    pub started: String,
    /// The path of the TOML job file, if the build was started by `gramstore run`.
    pub job: Option<String>,
    /// The name of each step of the build, and its duration in seconds.
    pub steps: Vec<(String, f64)>,
    pub warnings: Vec<String>,
    pub rows: u64,
    pub bad_lines: u64,
    pub parsed_shards: u64,
    pub reused_shards: u64,
    pub reused_segments: u64,
    /// The interpolation weights, comma-separated as `--mix` takes them, if the build mixed several language models.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mix: Option<String>,
    pub outcome: Outcome,
    /// The name of the signal that stopped the build, if any. It is not a variant of [`Outcome`], because earlier
    /// releases reject unknown variants.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped_by: Option<String>,
}
