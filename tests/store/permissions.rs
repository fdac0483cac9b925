//! "Permission denied" and "too many open files" are reported as such, and never mistaken for a damaged or missing
//! file.

#![cfg(target_os = "linux")]

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::*;

/// Runs the shell line `before` and then `gramstore`, and returns whether it succeeded, and its standard error. As
/// root, it first drops the capabilities that override file permissions.
fn as_user(sandbox: &Sandbox, before: &str, arguments: &str) -> (bool, String) {
    let is_root = sandbox.path("").metadata().unwrap().uid() == 0;
    let plain = if is_root { "setpriv --bounding-set=-dac_override,-dac_read_search" } else { "" };
    let mut shell = Command::new("timeout");
    shell.args([
        "60",
        "sh",
        "-c",
        &format!("{before}\nexec {plain} \"$0\" {arguments}"),
        env!("CARGO_BIN_EXE_gramstore"),
    ]);
    let output = shell.current_dir(sandbox.path("")).stdin(Stdio::null()).output().unwrap();
    (output.status.success(), String::from_utf8_lossy(&output.stderr).into_owned())
}

fn with_mode<T>(path: &Path, mode: u32, work: impl FnOnce() -> T) -> T {
    let before = path.metadata().unwrap().permissions();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    let result = work();
    fs::set_permissions(path, before).unwrap();
    result
}

/// Reads every file under `folder` except `writer.lock`, which records its last holder.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(contents(&path));
        } else if !path.ends_with("writer.lock") {
            files.insert(path.clone(), fs::read(path).unwrap());
        }
    }
    files
}

/// Returns a sandbox whose store has three versions, and is rolled back to the second.
fn rolled_back() -> Sandbox {
    let sandbox = Sandbox::new();
    for mark in 1..=3 {
        sandbox.publish(mark);
    }
    sandbox.ok("rollback store");
    sandbox
}

#[test]
fn repair_changes_nothing_if_it_may_not_read_a_file() {
    let sandbox = rolled_back();
    let before = contents(&sandbox.path("store"));
    let folders = ["store/manifest", "store/versions", "store/segments"];
    let files = folders.into_iter().flat_map(|folder| sandbox.files(folder));
    let closed = files.chain([sandbox.path("store/CURRENT")]).chain(folders.map(|folder| sandbox.path(folder)));
    let half_closed = [0o300, 0o600].map(|mode| (sandbox.path("store/manifest"), mode));
    for (path, mode) in closed.map(|path| (path, 0)).chain(half_closed) {
        let (has_succeeded, log) = with_mode(&path, mode, || as_user(&sandbox, "", "repair store"));
        assert!(!has_succeeded && log.contains("Permission denied") && !log.contains("help"), "{path:?}: {log}");
        assert!(contents(&sandbox.path("store")) == before, "{path:?}");
    }
}

#[test]
fn repair_keeps_the_runs_however_few_files_it_may_open() {
    let sandbox = rolled_back();
    let mut failures = 0;
    for limit in 4..24 {
        let (has_succeeded, log) = as_user(&sandbox, &format!("ulimit -n {limit}"), "repair store");
        failures += usize::from(!has_succeeded);
        assert!(!log.contains("lost") && !log.contains("dropped"), "{limit}: {log}");
        assert_eq!(sandbox.rows("SELECT count(*) FROM runs"), json!([[3]]), "{limit}: {log}");
        assert_eq!(sandbox.ok("count store mark"), "mark\t2\n");
    }
    assert!((1..20).contains(&failures), "{failures}");
}

#[test]
fn repair_reports_when_damage_has_lost_the_run_history() {
    let sandbox = rolled_back();
    assert_eq!(sandbox.log("repair store"), "");
    sandbox.write("store/manifest/CURRENT", "nonsense");
    assert!(sandbox.log("repair store").contains("the record of runs is lost"));
}

#[test]
fn no_command_takes_an_unreadable_version_for_a_damaged_one() {
    let sandbox = Sandbox::new();
    sandbox.write("job.toml", "store = 'store'\ninputs = ['counts']");
    for mark in 1..=2 {
        sandbox.write("counts", format!("mark\t{mark}\n")).ok("run job.toml");
    }
    sandbox.ok("push store copy");
    sandbox.ok("rollback store");
    sandbox.ok("build stranger counts --counts-layout ef");
    for (file, arguments) in [
        ("store/versions/2.json", "run job.toml"),
        ("store/versions/2.json", "verify store"),
        ("store/versions/2.json", "pull copy store"),
        ("store/CURRENT", "gc store --keep 0"),
        ("stranger/versions/1.json", "pull copy stranger"),
        ("copy/CURRENT", "push stranger copy --verify"),
        ("copy/versions/2.json", "push stranger copy --verify"),
    ] {
        let (has_succeeded, log) = with_mode(&sandbox.path(file), 0, || as_user(&sandbox, "", arguments));
        assert!(!has_succeeded && log.contains("Permission denied") && !log.contains("repair"), "{arguments}: {log}");
        let published =
            ["store", "stranger", "copy"].map(|store| sandbox.json(&format!("info {store}"))["version"].clone());
        assert_eq!(published, [1, 1, 2], "{arguments}");
    }
}

#[test]
fn the_folder_above_a_store_need_not_be_readable() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", SMALL_COUNTS);
    for folder in ["home/store", "home/copy"] {
        fs::create_dir_all(sandbox.path(folder)).unwrap();
    }
    for arguments in ["build home/store counts", "repair home/store", "push home/store home/copy"] {
        let (has_succeeded, log) = with_mode(&sandbox.path("home"), 0o111, || as_user(&sandbox, "", arguments));
        assert!(has_succeeded, "{arguments}: {log}");
    }
}

/// NFS refuses an exclusive lock on a file that is open only for reading. In this test, an exclusive lock would block
/// on the lock that the test holds.
#[test]
fn a_reader_that_may_not_write_takes_a_shared_lock() {
    let sandbox = rolled_back();
    let path = sandbox.path("store/manifest.lock");
    let lock = File::open(&path).unwrap();
    lock.lock_shared().unwrap();
    let (has_succeeded, log) = with_mode(&path, 0o444, || as_user(&sandbox, "", "verify store"));
    assert!(has_succeeded, "{log}");
}
