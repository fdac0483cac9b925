//! The store on disk: versions, released formats, and failures.

mod faults;
mod formats;
mod permissions;
mod stopping;
mod versions;
