//! Finds out how much memory the process may use.

use std::path::Path;

use gramstore_segments::scratch::physical_memory;
use rustix::process::{Resource, getrlimit};

/// Returns the memory limits, in bytes, of the process's cgroups and their ancestors. The string `memberships` is the
/// content of `/proc/self/cgroup`.
fn cgroup_limits(memberships: &str, root: &Path) -> Vec<usize> {
    memberships.lines().filter_map(|membership| limits_of(membership, root)).flatten().collect()
}

/// Returns the memory limits, in bytes, of one cgroup and its ancestors, or `None` if it does not control memory. The
/// cgroup is given as a line of `/proc/self/cgroup`, which has the form `ID:CONTROLLERS:GROUP`, with no controllers in
/// cgroups v2.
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

/// The RAM, in bytes, that is assumed if the system does not report it.
const ASSUMED_MEMORY: usize = 1 << 30;

/// Returns the limits in bytes set by `ulimit -v` and `ulimit -d`, which batch schedulers use. An unset limit is
/// `usize::MAX`.
fn resource_limits() -> [usize; 2] {
    [Resource::As, Resource::Data]
        .map(|resource| getrlimit(resource).current.map_or(usize::MAX, |bytes| bytes as usize))
}

/// Returns the bytes of memory available: the machine's RAM, or the container's or process's limit if that is lower.
pub fn available_memory() -> usize {
    let physical = physical_memory().unwrap_or(ASSUMED_MEMORY);
    let memberships = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    cgroup_limits(&memberships, Path::new("/sys/fs/cgroup"))
        .into_iter()
        .chain(resource_limits())
        .fold(physical, usize::min)
}

#[cfg(test)]
mod tests {
    use super::*;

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
