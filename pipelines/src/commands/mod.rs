//! One module for each command.

pub(crate) mod build;
pub(crate) mod completions;
pub(crate) mod count;
pub(crate) mod diff;
pub(crate) mod export;
pub(crate) mod gc;
pub(crate) mod info;
pub(crate) mod manual;
pub(crate) mod matches;
pub(crate) mod next;
pub(crate) mod pull;
pub(crate) mod push;
pub(crate) mod related;
pub(crate) mod repair;
pub(crate) mod rollback;
pub(crate) mod run;
pub(crate) mod sample;
pub(crate) mod score;
pub(crate) mod serve;
pub(crate) mod similar;
pub(crate) mod sql;
pub(crate) mod stage;
pub(crate) mod verify;
pub(crate) mod versions;
