//! Gives the shared library its SONAME, and makes that name resolve in Cargo's output folder.

use std::path::{Path, PathBuf};
use std::{env, io};

/// The file that Cargo writes, and that `-lgramstore` finds.
const LINKER_NAME: &str = "libgramstore.so";
/// The file name that a linked program loads. Its number changes only if existing programs would break.
const SONAME: &str = "libgramstore.so.0";

/// Returns the profile's output folder, such as `target/release`. Cargo only provides `OUT_DIR`, which is under that
/// folder's `build`.
fn profile_folder(out_dir: &Path) -> Option<&Path> {
    out_dir.ancestors().find(|folder| folder.ends_with("build"))?.parent()
}

fn link_soname() -> io::Result<()> {
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    let folder = profile_folder(&out_dir).ok_or(io::ErrorKind::NotFound)?;
    match std::os::unix::fs::symlink(LINKER_NAME, folder.join(SONAME)) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        result => result,
    }
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Mach-O libraries have no SONAME.
    if env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor == "apple") {
        return;
    }
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,{SONAME}");
    if let Err(error) = link_soname() {
        println!("cargo::warning=cannot link {SONAME} to {LINKER_NAME} ({error}); programs need that link to run");
    }
}
