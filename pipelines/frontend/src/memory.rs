//! Parsing of memory sizes such as `512M`, and the default memory budget.

use gramstore_compiler::available_memory;

/// The minimum memory budget. A smaller value is most likely a number whose unit was left out.
const MIN_BUDGET_BYTES: usize = 1 << 20;

/// Parses a memory budget of at least 1 MiB, such as `512M` or `1.5GiB`, into bytes. The units are powers of 1024.
pub fn parse(text: &str) -> Result<usize, String> {
    size(text)
        .filter(|&bytes| bytes >= MIN_BUDGET_BYTES)
        .ok_or("expected a size of at least 1M, such as 512M or 4G".to_owned())
}

/// Parses any size above zero, such as `64K`, into bytes. The units are powers of 1024.
pub fn parse_small(text: &str) -> Result<usize, String> {
    size(text).filter(|&bytes| bytes > 0).ok_or("expected a size such as 64K or 4M".to_owned())
}

fn size(text: &str) -> Option<usize> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_uppercase();
    let prefix = unit.trim_end_matches('B').trim_end_matches('I');
    let power = ["", "K", "M", "G", "T"].iter().position(|&known| known == prefix)?;
    let number: f64 = number.trim().parse().ok()?;
    Some((number * 1024f64.powi(power as i32)) as usize)
}

/// Returns the memory budget in bytes: the one that the user gave, or else half of the memory available to the process.
pub fn or_default(given: Option<usize>) -> usize {
    given.unwrap_or_else(|| available_memory() / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_binary_units() {
        assert_eq!(["512M", "1.5GiB", "2gb", "1048576"].map(parse), [512 << 20, 3 << 29, 2 << 30, 1 << 20].map(Ok));
        assert!(["512", "-1G", "G", "4X", ""].into_iter().all(|text| parse(text).is_err()));
    }
}
