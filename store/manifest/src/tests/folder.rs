//! The writes of a push to a folder, with every fault at every step.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::faulty_disk::{Fault, FaultyDisk};
use crate::error::Result;
use crate::{Folder, Swapped};

const ROOT: &str = "deep/copy";

/// Imitates pushing one store version to a folder on the test disk. Like a real push, it only syncs the files that an
/// earlier push has left, instead of writing them again.
fn push(disk: &Arc<FaultyDisk>, world: &Path, source: &Path, version: &str) -> Result<()> {
    let root = world.join(ROOT);
    let folder = Folder::on(disk.clone(), root.clone());
    let [segment, descriptor] = ["segments", "versions"].map(|name| format!("{name}/{version}"));
    if root.join(&segment).exists() {
        folder.settle(&segment)?;
    } else {
        folder.copy_in(source, &segment)?;
    }
    if folder.swap(&descriptor, None, b"descriptor")? == Swapped::Refused {
        folder.settle(&descriptor)?;
    }
    let published = fs::read(root.join("CURRENT")).ok();
    assert_eq!(folder.swap("CURRENT", published.as_deref(), version.as_bytes())?, Swapped::Written);
    Ok(())
}

fn check(world: &Path, allowed: &[&str], trial: &str) {
    let read = |name: &str| fs::read_to_string(world.join(ROOT).join(name)).unwrap_or("none".to_owned());
    let version = read("CURRENT");
    assert!(allowed.contains(&version.as_str()), "{trial}: version {version:?}");
    if version != "none" {
        let files = ["segments", "versions"].map(|name| read(&format!("{name}/{version}")));
        assert_eq!(files, ["segment", "descriptor"], "{trial}");
    }
}

/// Pushes a store version with a fault injected at the file operation numbered `step`, and checks that the destination
/// survives a power cut and a retry. Returns whether the fault was reached.
fn trial(source: &Path, old: &str, fault: Fault, step: usize) -> bool {
    let trial = format!("{fault:?} at step {step} after version {old}");
    let temporary = tempfile::tempdir().unwrap();
    let world = temporary.path().canonicalize().unwrap();
    // The names above the pushed folder are synced only by the push that makes them.
    fs::create_dir(world.join("deep")).unwrap();
    if old != "none" {
        push(&Arc::new(FaultyDisk::new(&world)), &world, source, old).unwrap();
    }
    let disk = Arc::new(FaultyDisk::new(&world));
    disk.state.lock().unwrap().fault = Some((fault, step));
    let has_failed = push(&disk, &world, source, "2").is_err();
    let allowed = if has_failed { vec![old, "2"] } else { vec!["2"] };
    for world in disk.after_power_cut() {
        check(world.path(), &allowed, &trial);
    }
    // The next push builds on what this one has left unsynced.
    disk.state.lock().unwrap().fault = None;
    let folder = Folder::on(disk.clone(), world.join(ROOT));
    push(&disk, &world, source, "2").and_then(|()| folder.settle("CURRENT")).unwrap();
    for name in ["segments/2", "versions/2"] {
        folder.settle(name).unwrap();
    }
    for world in disk.after_power_cut() {
        check(world.path(), &["2"], &trial);
    }
    has_failed
}

#[test]
fn a_push_to_a_folder_survives_every_fault() {
    let source = tempfile::NamedTempFile::new().unwrap();
    fs::write(source.path(), "segment").unwrap();
    for old in ["none", "1"] {
        for fault in [Fault::Error, Fault::Full, Fault::PowerCut] {
            let steps = (1..).take_while(|&step| trial(source.path(), old, fault, step)).count();
            assert!(steps >= 12, "{steps}");
        }
    }
}
