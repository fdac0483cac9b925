//! A test disk that fails at a chosen file operation, and tracks the unsynced changes that a power cut could undo.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::disk::{Disk, Durability, RealDisk, Step};
use crate::error::{At, Result};

pub fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    } else if let Err(error) = fs::copy(from, to) {
        // After a merge, RocksDB may still be removing the tables that the manifest no longer names.
        assert!(!from.exists(), "{error}");
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Simulates a transient I/O error: one chosen file operation fails, and later ones succeed.
    Error,
    /// Simulates a full disk: from a chosen file operation on, all that take space fail, and writes stop half way.
    Full,
    /// Simulates a power cut: from a chosen file operation on, all fail without any effect.
    PowerCut,
}

/// A creation, rename, removal or manifest write that has not been synced, with a backup of what was at its path, so
/// that a simulated power cut can undo it.
struct Pending {
    path: PathBuf,
    before: PathBuf,
    /// The folder whose sync makes this unsynced change durable, or `None` for a write to the manifest.
    folder: Option<PathBuf>,
}

#[derive(Default)]
pub struct State {
    pub fault: Option<(Fault, usize)>,
    /// Which sync, counted from 1, the test disk silently skips, so that a test can show that it is needed.
    pub skipped_sync: Option<usize>,
    /// Which sync, counted from 1, the test disk fails once. Only the sync of a file or folder can fail this way.
    pub failed_sync: Option<usize>,
    pub steps: usize,
    pub syncs: usize,
    pending: Vec<Pending>,
    /// The files whose content has not been synced, and which a simulated power cut therefore empties.
    dirty: BTreeSet<PathBuf>,
    backups: usize,
}

pub struct FaultyDisk {
    /// The test's root folder, which holds the store and nothing else. It is copied to simulate a power cut.
    world: PathBuf,
    backups: tempfile::TempDir,
    pub state: Mutex<State>,
}

impl FaultyDisk {
    pub fn new(world: &Path) -> Self {
        Self { world: world.to_owned(), backups: tempfile::tempdir().unwrap(), state: Mutex::default() }
    }

    /// Marks as unsynced a file that was written without going through the test disk, as the compiler writes segments.
    pub fn written(&self, path: &Path) {
        self.state.lock().unwrap().dirty.insert(path.to_owned());
    }

    fn remember(&self, state: &mut State, path: &Path, folder: Option<&Path>) {
        // Nothing in `tmp/` matters after a crash.
        if !path.starts_with(self.world.join("store/tmp")) {
            state.backups += 1;
            let before = self.backups.path().join(state.backups.to_string());
            copy(path, &before);
            state.pending.push(Pending { path: path.to_owned(), before, folder: folder.map(Path::to_owned) });
        }
    }

    /// Returns copies of the test's root folder as a power cut may leave it: with all unsynced changes of names kept,
    /// with each lost alone, and with all lost. Unsynced file content is always lost.
    pub fn after_power_cut(&self) -> Vec<tempfile::TempDir> {
        let state = self.state.lock().unwrap();
        let all = state.pending.len();
        let losses: BTreeSet<(usize, usize)> = (0..all).map(|one| (one, one + 1)).chain([(0, 0), (0, all)]).collect();
        losses.into_iter().map(|(first, end)| self.copy_without(&state.pending[first..end], &state.dirty)).collect()
    }

    fn copy_without(&self, lost_names: &[Pending], lost_content: &BTreeSet<PathBuf>) -> tempfile::TempDir {
        let world = tempfile::tempdir().unwrap();
        let moved = |path: &Path| world.path().join(path.strip_prefix(&self.world).unwrap());
        copy(&self.world, world.path());
        for file in lost_content.iter().map(|path| moved(path)).filter(|path| path.is_file()) {
            fs::write(file, b"").unwrap();
        }
        for pending in lost_names.iter().rev() {
            RealDisk.apply(Step::Remove(&moved(&pending.path))).unwrap();
            copy(&pending.before, &moved(&pending.path));
        }
        world
    }
}

impl State {
    fn next_step(&mut self, takes_space: bool) -> io::Result<()> {
        self.steps += 1;
        match self.fault {
            Some((Fault::Error, at)) if self.steps == at => Err(io::Error::other("injected fault")),
            Some((Fault::Full, at)) if self.steps >= at && takes_space => Err(ErrorKind::StorageFull.into()),
            Some((Fault::PowerCut, at)) if self.steps >= at => Err(io::Error::other("power cut")),
            _ => Ok(()),
        }
    }

    fn is_sync_skipped(&self) -> bool {
        self.skipped_sync == Some(self.syncs)
    }

    fn sync(&mut self, path: &Path) -> io::Result<()> {
        if self.failed_sync == Some(self.syncs + 1) {
            self.failed_sync = None;
            return Err(io::Error::other("injected fault"));
        }
        let path = path.canonicalize()?;
        self.syncs += 1;
        if !self.is_sync_skipped() {
            self.dirty.remove(&path);
            self.pending.retain(|pending| pending.folder.as_ref() != Some(&path));
        }
        Ok(())
    }
}

impl Disk for FaultyDisk {
    fn apply(&self, step: Step) -> io::Result<()> {
        let state = &mut *self.state.lock().unwrap();
        let takes_space = !matches!(step, Step::Remove(_));
        let fate = state.next_step(takes_space);
        if let Err(error) = fate {
            if let (ErrorKind::StorageFull, Step::Write(path, bytes)) = (error.kind(), step) {
                fs::write(path, &bytes[..bytes.len() / 2])?;
            }
            return Err(error);
        }
        match step {
            Step::Sync(path) => return state.sync(path),
            Step::SyncName(folder) => return state.sync(&folder.join("..")),
            Step::Write(path, _) | Step::Copy(_, path) => {
                state.dirty.insert(path.to_owned());
            }
            Step::CreateFolder(path) if !path.exists() => self.remember(state, path, path.parent()),
            Step::Remove(path) if path.exists() => self.remember(state, path, path.parent()),
            Step::CreateFolder(_) | Step::Remove(_) => {}
            Step::Rename(from, to) => {
                self.remember(state, to, to.parent());
                state.dirty.remove(to);
                let was_dirty = state.dirty.remove(from);
                if was_dirty {
                    state.dirty.insert(to.to_owned());
                }
            }
        }
        RealDisk.apply(step)
    }

    fn commit(&self, folder: &Path, durability: Durability, write: &dyn Fn(Durability) -> Result<()>) -> Result<()> {
        let state = &mut *self.state.lock().unwrap();
        state.next_step(true).at(folder)?;
        let is_synced = durability == Durability::Synced;
        state.syncs += usize::from(is_synced);
        if is_synced && !state.is_sync_skipped() {
            state.pending.retain(|pending| pending.folder.is_some());
        } else {
            self.remember(state, folder, None);
        }
        write(Durability::Unsynced)
    }
}
