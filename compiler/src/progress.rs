//! How a build tells the user what it is doing.

use crate::message::{FlagSyntax, Message};

/// The names of the steps that several kinds of work have.
pub(crate) mod steps {
    pub(crate) const SORTING_COUNTS: &str = "sorting counts";
    pub(crate) const SORTING_MODEL: &str = "sorting the model";
    pub(crate) const ESTIMATING: &str = "estimating the model";
    pub(crate) const LAYOUT: &str = "building the lm segment";
}

#[derive(Clone, Copy)]
pub struct ShardDone {
    pub rows: u64,
    pub bad_lines: u64,
    pub is_reused: bool,
}

pub trait Progress: Sync {
    /// A step begins. With `bytes`, calls of [`Self::advance`] will add up to that.
    fn step(&self, name: &str, bytes: Option<u64>);
    fn advance(&self, bytes: u64);
    fn shard_done(&self, shard: ShardDone);
    /// The steps to come, each with the seconds that it would take on the machine of the benchmarks.
    fn expect(&self, _steps: &[(&str, f64)]) {}
    /// The weights of a mixture are known, as `--mix` takes them.
    fn mixed(&self, _weights: &str) {}
    fn note(&self, message: &str);
    fn warn(&self, message: &str);
    /// Reports a note that names options. By default they are written as flags.
    fn note_with_options(&self, message: &Message) {
        self.note(&message.render(&FlagSyntax));
    }
    /// Reports a warning that names options. By default they are written as flags.
    fn warn_with_options(&self, message: &Message) {
        self.warn(&message.render(&FlagSyntax));
    }
}

/// For work that nobody watches.
pub(crate) struct Silent;

impl Progress for Silent {
    fn step(&self, _: &str, _: Option<u64>) {}
    fn advance(&self, _: u64) {}
    fn shard_done(&self, _: ShardDone) {}
    fn note(&self, _: &str) {}
    fn warn(&self, _: &str) {}
}
