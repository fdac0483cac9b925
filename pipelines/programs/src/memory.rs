//! Amounts of memory: what the user writes, and what the process may use.

use std::path::Path;

/// A smaller budget is most likely a number whose unit was left out.
const LEAST: usize = 1 << 20;

/// A size such as `512M` or `1.5GiB`. The units are powers of 1024.
pub fn parse(text: &str) -> Result<usize, String> {
    size(text).filter(|&bytes| bytes >= LEAST).ok_or("expected a size of at least 1M, such as 512M or 4G".to_owned())
}

/// As [`parse`], for sizes that may be small.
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

/// The limits of the process's control groups and of all groups above them.
fn cgroup_limits(memberships: &str, root: &Path) -> Vec<usize> {
    memberships.lines().filter_map(|membership| limits_of(membership, root)).flatten().collect()
}

/// A membership is `ID:CONTROLLERS:GROUP`, with no controllers in version 2 of cgroups.
fn limits_of(membership: &str, root: &Path) -> Option<Vec<usize>> {
    let (_, rest) = membership.split_once(':')?;
    let (controllers, group) = rest.split_once(':')?;
    let (root, files): (_, &[&str]) = match controllers {
        // Beyond `memory.high` a process is not killed, but is slowed to a crawl.
        "" => (root.to_owned(), &["memory.max", "memory.high"]),
        _ if controllers.split(',').any(|name| name == "memory") => (root.join("memory"), &["memory.limit_in_bytes"]),
        _ => return None,
    };
    let groups = Path::new(group.trim_start_matches('/')).ancestors().map(|group| root.join(group));
    let paths = groups.flat_map(|group| files.iter().map(move |file| group.join(file)));
    Some(paths.filter_map(|path| std::fs::read_to_string(path).ok()?.trim().parse().ok()).collect())
}

pub fn or_default(given: Option<usize>) -> usize {
    given.unwrap_or_else(|| available() / 2)
}

/// The machine's memory, or the container's where that is less.
pub fn available() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let [pages, page_size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    let physical = usize::try_from(pages.saturating_mul(page_size)).unwrap_or(0).max(LEAST);
    let memberships = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    cgroup_limits(&memberships, Path::new("/sys/fs/cgroup")).into_iter().fold(physical, usize::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_binary_units() {
        assert_eq!(["512M", "1.5GiB", "2gb", "1048576"].map(parse), [512 << 20, 3 << 29, 2 << 30, 1 << 20].map(Ok));
        assert!(["512", "-1G", "G", "4X", ""].into_iter().all(|text| parse(text).is_err()));
    }

    #[test]
    fn limits_come_from_both_kinds_of_cgroup_and_their_parents() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/memory.max", "300\n"),
            ("a/b/memory.max", "max\n"),
            ("a/b/memory.high", "100\n"),
            ("memory/memory.limit_in_bytes", "200\n"),
        ] {
            std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(file), limit).unwrap();
        }
        assert_eq!(cgroup_limits("0::/a/b\n3:cpu:/a\n4:memory:/docker/x\n", root.path()), [100, 300, 200]);
    }
}
