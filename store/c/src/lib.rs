//! The C interface to the reader. `include/gramstore.h` is generated from these functions and their doc comments.
//!
//! The safety rules for all pointer arguments are in the header's opening comment, whose source is in `cbindgen.toml`.

mod model;
mod pointers;
mod scoring;
mod status;
mod store;
