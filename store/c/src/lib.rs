//! The C interface to the reader. `include/gramstore.h` is generated from these functions and their comments.
//!
//! The top of the header, in `cbindgen.toml`, has the rules of safety for all pointers.

mod model;
mod pointers;
mod scoring;
mod status;
mod store;
