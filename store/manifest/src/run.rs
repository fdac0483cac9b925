//! The record of each build.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// The run published this version.
    Published(u64),
    /// Nothing was published, because this version was built from the same inputs and options.
    Unchanged(u64),
    /// A gate kept the result from being published.
    Rejected(String),
    Failed(String),
    /// The run is still going, or was stopped or killed.
    #[default]
    Unfinished,
}

/// One build, whether or not it published.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    pub started: String,
    /// The path of the job file, if the run was a job.
    pub job: Option<String>,
    /// The name of each step, and its duration in seconds.
    pub steps: Vec<(String, f64)>,
    pub warnings: Vec<String>,
    pub rows: u64,
    pub bad_lines: u64,
    pub parsed_shards: u64,
    pub reused_shards: u64,
    pub reused_segments: u64,
    /// The weights of a mixture, as `--mix` takes them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mix: Option<String>,
    pub outcome: Outcome,
    /// The signal that stopped the run. It is not a variant of [`Outcome`], because earlier releases reject unknown
    /// variants.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped_by: Option<String>,
}
