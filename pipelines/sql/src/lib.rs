//! SQL queries over a store, using DataFusion. This crate is compiled without optimisation, so per-row work belongs in
//! `gramstore-tables`.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod catalog;
mod error;
mod files;
mod functions;
mod guard;
mod order_filter;
mod overflow;
mod pushdown;
mod scan;
mod script;
mod session;
mod similar;

pub use script::{Statement, check_syntax, is_complete, parse};
pub use session::{CtrlC, Resources, Results, Session};
