//! A disk that fails at a chosen step, and knows what a power cut could take back.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::disk::{Disk, RealDisk, Step};
use crate::error::{At, Result};

pub fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        fs::read_dir(from)
            .unwrap()
            .map(Result::unwrap)
            .for_each(|entry| copy(&entry.path(), &to.join(entry.file_name())));
    } else if from.exists() {
        fs::copy(from, to).unwrap();
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// One step fails.
    Error,
    /// From a step on, nothing that takes space succeeds, and writes stop half way.
    Full,
    /// From a step on, nothing happens at all.
    PowerCut,
}

/// A change of a name that has not been synced, with what was there before.
struct Pending {
    path: PathBuf,
    before: PathBuf,
    /// Syncing this makes it last.
    folder: Option<PathBuf>,
}

#[derive(Default)]
pub struct State {
    pub fault: Option<(Fault, usize)>,
    /// The number of a sync to leave out.
    pub skipped_sync: Option<usize>,
    /// The number of a file sync that fails, once.
    pub failed_sync: Option<usize>,
    pub steps: usize,
    pub syncs: usize,
    pending: Vec<Pending>,
    /// Files whose content has not been synced.
    dirty: BTreeSet<PathBuf>,
    backups: usize,
}

pub struct FaultyDisk {
    /// Holds the store, and nothing else.
    world: PathBuf,
    backups: tempfile::TempDir,
    pub state: Mutex<State>,
}

impl FaultyDisk {
    pub fn new(world: &Path) -> Self {
        Self { world: world.to_owned(), backups: tempfile::tempdir().unwrap(), state: Mutex::default() }
    }

    /// Records a file that was written past the disk, as the compiler writes segments.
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

    /// Copies of the world as a power cut may leave it: with all unsynced names kept, with each lost alone, and
    /// with all lost. Unsynced content is always lost.
    pub fn after_power_cut(&self) -> Vec<tempfile::TempDir> {
        let state = self.state.lock().unwrap();
        let all = state.pending.len();
        let losses: BTreeSet<(usize, usize)> = (0..all).map(|one| (one, one + 1)).chain([(0, 0), (0, all)]).collect();
        let outcome = |(first, end): (usize, usize)| {
            let world = tempfile::tempdir().unwrap();
            let moved = |path: &Path| world.path().join(path.strip_prefix(&self.world).unwrap());
            copy(&self.world, world.path());
            state
                .dirty
                .iter()
                .map(|path| moved(path))
                .filter(|path| path.is_file())
                .for_each(|path| fs::write(path, b"").unwrap());
            for pending in state.pending[first..end].iter().rev() {
                RealDisk.apply(Step::Remove(&moved(&pending.path))).unwrap();
                copy(&pending.before, &moved(&pending.path));
            }
            world
        };
        losses.into_iter().map(outcome).collect()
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

    fn next_sync_counts(&mut self) -> bool {
        self.syncs += 1;
        self.skipped_sync != Some(self.syncs)
    }
}

impl Disk for FaultyDisk {
    fn apply(&self, step: Step) -> io::Result<()> {
        let state = &mut *self.state.lock().unwrap();
        if let Err(error) = state.next_step(!matches!(step, Step::Remove(_))) {
            if let (ErrorKind::StorageFull, Step::Write(path, bytes)) = (error.kind(), step) {
                fs::write(path, &bytes[..bytes.len() / 2])?;
            }
            return Err(error);
        }
        match step {
            Step::Sync(path) => {
                if state.failed_sync.take_if(|sync| *sync == state.syncs + 1).is_some() {
                    return Err(io::Error::other("injected fault"));
                }
                let path = path.canonicalize()?;
                if state.next_sync_counts() {
                    state.dirty.remove(&path);
                    state.pending.retain(|pending| pending.folder.as_ref() != Some(&path));
                }
                return Ok(());
            }
            Step::Write(path, _) => drop(state.dirty.insert(path.to_owned())),
            Step::CreateFolder(path) if !path.exists() => self.remember(state, path, path.parent()),
            Step::Remove(path) if path.exists() => self.remember(state, path, path.parent()),
            Step::CreateFolder(_) | Step::Remove(_) => {}
            Step::Rename(from, to) => {
                self.remember(state, to, to.parent());
                state.dirty.remove(to);
                if state.dirty.remove(from) {
                    state.dirty.insert(to.to_owned());
                }
            }
        }
        RealDisk.apply(step)
    }

    fn commit(&self, folder: &Path, synced: bool, write: &mut dyn FnMut(bool) -> Result<()>) -> Result<()> {
        let state = &mut *self.state.lock().unwrap();
        state.next_step(true).at(folder)?;
        if synced && state.next_sync_counts() {
            state.pending.retain(|pending| pending.folder.is_some());
        } else {
            self.remember(state, folder, None);
        }
        write(false)
    }
}
