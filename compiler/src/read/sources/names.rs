//! Classifies and orders files by their names.

use std::path::Path;

const COMPRESSED_ENDINGS: [&str; 8] = [".gz", ".bz2", ".xz", ".zst", ".zstd", ".lz4", ".zip", ".tgz"];

pub(super) fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

pub(super) fn has_compressed_ending(path: &Path) -> bool {
    stem(path) != file_name(path)
}

/// Returns the file's name without a compression suffix.
pub(super) fn stem(path: &Path) -> &str {
    let name = file_name(path);
    COMPRESSED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
}

/// Returns a path's lower-case extension, ignoring a compression suffix such as `.gz`. `.zip` counts as the extension,
/// since no browser unpacks a zip archive.
pub(super) fn extension(path: &Path) -> String {
    let name = if file_name(path).ends_with(".zip") { file_name(path) } else { stem(path) };
    name.rsplit_once('.').map_or(String::new(), |(_, extension)| extension.to_lowercase())
}

/// Returns whether `path` names a file that accompanies data, such as a README, a checksum or a hidden file.
pub(super) fn is_companion(path: &Path) -> bool {
    const NOTES: [&str; 6] = ["readme", "license", "licence", "copying", "md5sums", "sha256sums"];
    const CHECKSUMS: [&str; 5] = ["md5", "sha1", "sha256", "sha512", "crc"];
    const DESKTOP_FILES: [&str; 2] = ["thumbs.db", "desktop.ini"];
    const DATASET_FILES: [&str; 4] = ["dataset_info.json", "dataset_infos.json", "dataset_dict.json", "citation.cff"];
    // Excel marks an open workbook with a file that starts with `~$`.
    const STARTS: [&str; 2] = [".", "~$"];

    let name = stem(path).to_lowercase();
    let (first, last) = name.rsplit_once('.').unwrap_or((&name, ""));
    NOTES.contains(&first)
        || CHECKSUMS.contains(&last)
        || DESKTOP_FILES.contains(&name.as_str())
        || DATASET_FILES.contains(&name.as_str())
        || STARTS.iter().any(|start| name.starts_with(start))
        || is_never_data(path)
}

/// Returns whether `path` is a bookkeeping file, such as Spark's `_SUCCESS`, that is skipped even when named on the
/// command line, as a shell's `*` may do.
pub(super) fn is_never_data(path: &Path) -> bool {
    const NAMES: [&str; 5] = ["_success", "_metadata", "_common_metadata", "_temporary", "total_counts"];
    const STARTS: [&str; 3] = ["_started_", "_committed_", "totalcounts"];
    let name = stem(path).to_lowercase();
    // Windows marks a download with a stream of this name, which becomes a file on other systems.
    let is_download_mark = name.ends_with("zone.identifier");
    let is_of_books = name.starts_with("googlebooks-") && name.contains("-totalcounts-");
    NAMES.contains(&name.as_str())
        || STARTS.iter().any(|start| name.starts_with(start))
        || is_of_books
        || is_download_mark
}

/// Returns whether `path` is a folder to skip: a hidden one, Spark's working files, or what macOS adds to an archive.
pub(super) fn is_companion_folder(path: &Path) -> bool {
    let name = file_name(path);
    name.starts_with('.') || ["_temporary", "_spark_metadata", "__MACOSX"].contains(&name)
}

/// Returns a sort key that puts `part-9` before `part-10`.
pub(super) fn natural_key(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { usize::MAX }, run.to_vec())).collect()
}
