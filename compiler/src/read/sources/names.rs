//! What the name of a file tells about it.

use std::path::{Path, PathBuf};

pub(crate) const COMPRESSED_ENDINGS: [&str; 5] = [".gz", ".bz2", ".xz", ".zst", ".zip"];

/// The file's name without the ending of a compressed file.
pub(super) fn stem(path: &Path) -> &str {
    let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    COMPRESSED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
}

/// The absolute path of a file beside `path`, by which files are compared whatever their compression.
pub(super) fn with_stem(path: &Path, stem: &str) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).with_file_name(stem)
}

/// What follows the order in a name such as `3gms` or `3gm-0042`.
fn after_order(name: &str) -> Option<&str> {
    Some(name.trim_start_matches(|c: char| c.is_ascii_digit())).filter(|rest| rest.len() < name.len())
}

pub(super) fn is_in_order_folder(path: &Path) -> bool {
    with_stem(path, "file").parent().is_some_and(|folder| after_order(stem(folder)) == Some("gms"))
}

pub(super) fn is_numbered_shard(path: &Path) -> bool {
    after_order(stem(path))
        .and_then(|rest| rest.strip_prefix("gm-"))
        .is_some_and(|number| number.parse::<u32>().is_ok())
}

pub(super) fn is_web1t_index(path: &Path) -> bool {
    after_order(stem(path)) == Some("gm.idx")
}

/// Files that come along with data.
pub(super) fn is_companion(path: &Path) -> bool {
    let name = stem(path).to_lowercase();
    let (first, last) = name.rsplit_once('.').unwrap_or((&name, ""));
    name.starts_with('.')
        || ["readme", "license", "licence", "_success", "md5sums", "sha256sums"].contains(&first)
        || ["md5", "sha1", "sha256", "crc"].contains(&last)
        || ["thumbs.db", "desktop.ini"].contains(&name.as_str())
}

/// Sorts `part-9` before `part-10`.
pub(super) fn natural_key(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { usize::MAX }, run.to_vec())).collect()
}
