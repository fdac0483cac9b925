//! The HTTP service. It only reads, and never opens the manifest.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod answers;
mod connection;
mod describe;
mod error;
mod hosts;
mod log;
mod messages;
mod metrics;
mod named;
mod openapi;
mod page;
mod routes;
mod server;
mod settings;

pub use hosts::AllowedHost;
pub use settings::{Limits, Served, Service};
