//! SQL over a store and over files.

mod files;
mod overflow;
mod queries;
