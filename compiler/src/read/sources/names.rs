//! What the name of a file tells about it.

use std::path::Path;

const COMPRESSED_ENDINGS: [&str; 8] = [".gz", ".bz2", ".xz", ".zst", ".zstd", ".lz4", ".zip", ".tgz"];

pub(super) fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

pub(super) fn has_compressed_ending(path: &Path) -> bool {
    stem(path) != file_name(path)
}

/// The file's name without the ending of a compressed file.
pub(super) fn stem(path: &Path) -> &str {
    let name = file_name(path);
    COMPRESSED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
}

/// What follows the last point of the stem, in lower case. A zip archive keeps its ending, as no browser unpacks one.
pub(super) fn extension(path: &Path) -> String {
    let name = if file_name(path).ends_with(".zip") { file_name(path) } else { stem(path) };
    name.rsplit_once('.').map_or(String::new(), |(_, extension)| extension.to_lowercase())
}

/// Files that come along with data.
pub(super) fn is_companion(path: &Path) -> bool {
    const NOTES: [&str; 6] = ["readme", "license", "licence", "copying", "md5sums", "sha256sums"];
    const CHECKSUMS: [&str; 5] = ["md5", "sha1", "sha256", "sha512", "crc"];
    const OF_DESKTOPS: [&str; 2] = ["thumbs.db", "desktop.ini"];
    const OF_DATA_SETS: [&str; 4] = ["dataset_info.json", "dataset_infos.json", "dataset_dict.json", "citation.cff"];
    // Excel marks an open workbook with the last.
    const STARTS: [&str; 2] = [".", "~$"];

    let name = stem(path).to_lowercase();
    let (first, last) = name.rsplit_once('.').unwrap_or((&name, ""));
    NOTES.contains(&first)
        || CHECKSUMS.contains(&last)
        || OF_DESKTOPS.contains(&name.as_str())
        || OF_DATA_SETS.contains(&name.as_str())
        || STARTS.iter().any(|start| name.starts_with(start))
        || is_never_data(path)
}

/// Companions that are left out even where they are named, as a shell's `*` names them.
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

/// Hidden folders, the unfinished output of Spark, and what macOS adds to an archive.
pub(super) fn is_companion_folder(path: &Path) -> bool {
    let name = file_name(path);
    name.starts_with('.') || ["_temporary", "_spark_metadata", "__MACOSX"].contains(&name)
}

/// Sorts `part-9` before `part-10`.
pub(super) fn natural_key(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { usize::MAX }, run.to_vec())).collect()
}
