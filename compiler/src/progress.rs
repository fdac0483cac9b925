//! Progress reports, notes and warnings from a build to its front end.

use crate::message::{FlagSyntax, Message};

/// The names, as shown in progress reports, of the build steps that several operations share.
pub(crate) mod steps {
    pub(crate) const SORTING_COUNTS: &str = "sorting counts";
    pub(crate) const SORTING_MODEL: &str = "sorting the model";
    pub(crate) const ESTIMATING: &str = "estimating the model";
    pub(crate) const LAYOUT: &str = "building the lm segment";
}

/// The statistics reported when a shard of the input has been parsed, or reused from an earlier run.
#[derive(Clone, Copy)]
pub struct ShardDone {
    pub rows: u64,
    pub bad_lines: u64,
    pub is_reused: bool,
}

/// Receives the progress reports, notes and warnings of a build.
pub trait Progress: Sync {
    /// Reports that the build step `name` begins. If a total number of bytes is given, the step's calls to
    /// [`Self::advance`] add up to it.
    fn step(&self, name: &str, bytes: Option<u64>);
    /// Reports that the current step has processed the given number of additional bytes.
    fn advance(&self, bytes: u64);
    fn shard_done(&self, shard: ShardDone);
    /// Announces the coming steps of the build, each with its estimated time in seconds on the benchmark machine.
    fn expect(&self, _steps: &[(&str, f64)]) {}
    /// Reports the interpolation weights of a mixture of language models, in the syntax of `--mix`.
    fn mixed(&self, _weights: &str) {}
    fn note(&self, message: &str);
    fn warn(&self, message: &str);
    /// Shows the user a note that mentions build options. By default they are written as command-line flags.
    fn note_with_options(&self, message: &Message) {
        self.note(&message.render(&FlagSyntax));
    }
    /// Shows the user a warning that mentions build options. By default they are written as command-line flags.
    fn warn_with_options(&self, message: &Message) {
        self.warn(&message.render(&FlagSyntax));
    }
}

/// A [`Progress`] that discards all reports.
pub(crate) struct Silent;

impl Progress for Silent {
    fn step(&self, _: &str, _: Option<u64>) {}
    fn advance(&self, _: u64) {}
    fn shard_done(&self, _: ShardDone) {}
    fn note(&self, _: &str) {}
    fn warn(&self, _: &str) {}
}
