//! The query commands.

mod commands;
mod counts;
mod related;
mod vectors;
mod warnings;
