//! Parsing of KenLM's arguments `-S` (the memory limit) and `-T` (the prefix of temporary files).

use std::path::{Path, PathBuf};

use gramstore_compiler::available_memory;

/// The minimum memory budget in bytes. Scripts pass budgets that suit KenLM's buffers, and a smaller one would only
/// slow the build.
const MIN_BUDGET_BYTES: usize = 16 << 20;
const UNITS: &str = "bKMGTPEZY";

/// Parses KenLM's `-S` memory limit into bytes, as GNU sort does: a number followed by one of the [`UNITS`] or `%`.
/// Without a unit it is in KiB.
pub(super) fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = match text.trim().char_indices().next_back() {
        Some((last, unit)) if !unit.is_ascii_digit() => (&text.trim()[..last], unit),
        _ => (text, 'K'),
    };
    let available = available_memory();
    let factor = match unit {
        '%' => Some(available as f64 / 100.0),
        'k' => Some(1024.0),
        _ => UNITS.find(unit).map(|power| 1024f64.powi(power as i32)),
    };
    let number = number.trim().parse::<f64>().ok().filter(|&number| number > 0.0);
    let bytes =
        number.zip(factor).ok_or(format!("expected a number and one of the units {UNITS}%, such as 4G or 80%"))?;
    Ok(((bytes.0 * bytes.1) as usize).min(available).max(MIN_BUDGET_BYTES))
}

/// Returns the folder for temporary files that KenLM's `-T` prefix implies: the prefix itself if it names a folder, and
/// otherwise its parent.
pub(super) fn folder_of(prefix: &Path) -> PathBuf {
    let is_folder = prefix.is_dir() || prefix.as_os_str().as_encoded_bytes().ends_with(b"/");
    let folder = if is_folder { Some(prefix) } else { prefix.parent().filter(|parent| !parent.as_os_str().is_empty()) };
    folder.unwrap_or(Path::new(".")).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_in_kibibytes_unless_they_have_a_unit() {
        assert_eq!(["65536", "65536k", "64M", "0.0625G", "67108864b"].map(size), [(); 5].map(|()| Ok(64 << 20)));
        assert_eq!(["100%", "1Y"].map(size), [(); 2].map(|()| Ok(available_memory())));
        assert_eq!(size("1K"), Ok(MIN_BUDGET_BYTES));
        assert!(["", "G", "4GB", "-1G", "4g", "é"].into_iter().all(|text| size(text).is_err()));
    }

    #[test]
    fn a_prefix_leads_to_its_folder() {
        let folders = ["/tmp", "/tmp/lm.", "lm", "absent/"].map(|prefix| folder_of(Path::new(prefix)));
        assert_eq!(folders, ["/tmp", "/tmp", ".", "absent/"].map(PathBuf::from));
    }
}
