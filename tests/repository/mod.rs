//! Checks on the repository itself: its module structure and its docs.

mod doc_examples;
mod imports;
