//! Checks on the repository itself: its module structure and its docs.

mod imports;
mod tutorial;
