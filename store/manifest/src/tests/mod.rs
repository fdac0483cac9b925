//! Fault-injection tests: each file operation of a build, rollback, collection or pull fails in every way. The store
//! must then be at the old version or the new one, be intact, and accept the next build.

mod faulty_disk;
mod folder;

use std::fs::{self, File};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use faulty_disk::{Fault, FaultyDisk, copy};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Options, Store};
use gramstore_schemas::descriptor::{Descriptor, Input, Segment, SegmentKind, hex};
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::file::Kind;
use gramstore_segments::options::{CountsLayout, CountsOptions, Fingerprint};
use gramstore_segments::plain::grams::{Grams, Level};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::scratch::Scratch;

use crate::error::{At, Result};
use crate::{History, NewVersion, Run, Writer};

/// Publishes a tiny store version for tests, whose only n-gram is the word "mark". Its count, `mark`, identifies the
/// version.
fn build(disk: &Arc<FaultyDisk>, store: &Path, mark: u64) -> Result<()> {
    let mut writer = Writer::create_on(disk.clone(), store, "a build")?;
    writer.begin(&Run::default())?;
    let scratch = Scratch::new(&writer.workspace(), 1 << 20);
    let level = Level { words: scratch.array(1).unwrap(), children: Indexes::empty(&scratch).unwrap() };
    let grams = Grams { levels: vec![level], values: vec![scratch.collect(1, [mark]).unwrap()] };
    let options = CountsOptions { layout: CountsLayout::Partitioned, remap: 0, fingerprint: Fingerprint::Long };
    let sections =
        gramstore_segments::counts::build(&scratch, &["mark"].into_iter().collect(), &grams, options).unwrap();

    let file = writer.workspace().join("segment");
    let written = sections.write(Kind::Counts, &File::create(&file).at(&file)?).at(&file)?;
    disk.written(&file);
    let shard = writer.workspace().join("shard");
    fs::create_dir(&shard).at(&shard)?;
    let segment =
        Segment { checksum: hex(written.checksum), bytes: written.bytes, options: Default::default(), recipe: None };
    let input = Input { name: "input".into(), format: "counts".into(), staged: hex(mark.into()), rows: 1 };
    let new = NewVersion {
        segments: vec![(SegmentKind::Counts, segment, file)],
        shards: vec![(input, shard)],
        rejected: None,
        recipe: None,
    };
    let run = |outcome| Run { outcome, ..Run::default() };
    writer.publish(new, run).map(drop)
}

/// Returns the count of the word "mark", which identifies a test version, in the store's published version. Returns 0
/// if nothing is published.
fn published_mark(store: &Path) -> Result<u64, String> {
    match Store::open(store) {
        Err(gramstore_reader::Error::NotAStore { .. }) if !store.join("CURRENT").exists() => Ok(0),
        store => Ok(store.map_err(|error| error.to_string())?.snapshot().counts().unwrap().count("mark")),
    }
}

fn verify_all(store: &Path) -> Result<()> {
    for descriptor in History::from_manifest(store)?.versions {
        Options::default().verify(true).open_version(store, descriptor.version)?;
    }
    Ok(())
}

fn check_published(store: &Path, allowed: &[u64]) -> Result<(), String> {
    match published_mark(store)? {
        mark if !allowed.contains(&mark) => Err(format!("found mark {mark}, expected one of {allowed:?}")),
        0 => Ok(()),
        _ => verify_all(store).map_err(|error| error.to_string()),
    }
}

fn check(world: &Path, allowed: &[u64]) -> Result<(), String> {
    let store = world.join("store");
    let disk = Arc::new(FaultyDisk::new(world));
    check_published(&store, allowed)?;
    // Recovery may finish the operation, but must not undo one that had succeeded.
    Writer::create_on(disk.clone(), &store, "a check").map_err(|error| error.to_string())?;
    check_published(&store, allowed)?;
    build(&disk, &store, 99).and_then(|()| verify_all(&store)).map_err(|error| error.to_string())?;
    if published_mark(&store)? == 99 { Ok(()) } else { Err("the next build is not published".into()) }
}

struct Scenario {
    /// How many versions the test store gets before the operation under test. Version N has the count N for the word
    /// "mark".
    versions: u64,
    /// A set-up function that runs on the test disk just before the operation under test. Its file operations are not
    /// counted.
    prelude: fn(&Arc<FaultyDisk>, &Path),
    operation: fn(&Arc<FaultyDisk>, &Path) -> Result<()>,
    old: u64,
    new: u64,
}

impl Scenario {
    /// Runs the store operation under test once, on a copy of the store in the folder `template` and with an optional
    /// fault, and checks the store that it leaves. Returns how many file operations and syncs it took.
    fn trial(
        &self,
        template: &Path,
        fault: Option<(Fault, usize)>,
        skipped_sync: Option<usize>,
    ) -> Result<(usize, usize), String> {
        let folder = tempfile::tempdir().unwrap();
        let world = folder.path().canonicalize().unwrap();
        copy(template, &world);
        let disk = Arc::new(FaultyDisk::new(&world));
        let store = world.join("store");
        (self.prelude)(&disk, &store);
        {
            let mut state = disk.state.lock().unwrap();
            state.fault = fault;
            state.skipped_sync = skipped_sync;
            state.steps = 0;
            state.syncs = 0;
        }
        let outcome = (self.operation)(&disk, &store);
        // An operation that reports success must last.
        let allowed = if outcome.is_ok() { vec![self.new] } else { vec![self.old, self.new] };
        match fault {
            Some((Fault::PowerCut, _)) => disk
                .after_power_cut()
                .iter()
                .try_for_each(|world| check(&world.path().canonicalize().unwrap(), &allowed))?,
            _ => check(&world, &allowed)?,
        }
        let state = disk.state.lock().unwrap();
        Ok((state.steps, state.syncs))
    }

    /// Tests a store operation with every fault at every file operation, and checks that each of its syncs is needed.
    /// The list `spare_syncs` has the numbers of the syncs that this scenario cannot show to be needed.
    fn run(&self, spare_syncs: &[usize]) {
        let folder = tempfile::tempdir().unwrap();
        let template = folder.path().canonicalize().unwrap();
        for mark in 1..=self.versions {
            build(&Arc::new(FaultyDisk::new(&template)), &template.join("store"), mark).unwrap();
        }
        let (steps, syncs) = self.trial(&template, None, None).unwrap();
        for fault in [Fault::Error, Fault::Full, Fault::PowerCut] {
            for step in 1..=steps + 1 {
                self.trial(&template, Some((fault, step)), None)
                    .unwrap_or_else(|error| panic!("{fault:?} at step {step}: {error}"));
            }
        }
        let is_spare = |&sync: &usize| {
            (1..=steps + 1).rev().all(|step| self.trial(&template, Some((Fault::PowerCut, step)), Some(sync)).is_ok())
        };
        assert_eq!(
            (1..=syncs).filter(is_spare).collect::<Vec<_>>(),
            spare_syncs,
            "syncs whose removal no trial notices"
        );
    }
}

#[test]
fn the_first_build_survives_every_fault() {
    // The first sync is the commit of an empty manifest, which matters when `repair` fills one.
    Scenario { versions: 0, prelude: |_, _| (), operation: |disk, store| build(disk, store, 1), old: 0, new: 1 }
        .run(&[1]);
}

#[test]
fn a_later_build_survives_every_fault() {
    Scenario { versions: 1, prelude: |_, _| (), operation: |disk, store| build(disk, store, 2), old: 1, new: 2 }
        .run(&[]);
}

#[test]
fn a_rollback_survives_every_fault() {
    let operation = |disk: &Arc<FaultyDisk>, store: &Path| {
        Writer::open_on(disk.clone(), store, "a rollback")?.rollback(None).map(drop)
    };
    Scenario { versions: 2, prelude: |_, _| (), operation, old: 2, new: 1 }.run(&[]);
}

#[test]
fn a_collection_survives_every_fault_even_after_an_unsynced_switch() {
    let prelude = |disk: &Arc<FaultyDisk>, store: &Path| {
        // The syncs of a rollback are the commit, the content of `CURRENT`, and its name.
        disk.state.lock().unwrap().failed_sync = Some(3);
        Writer::open_on(disk.clone(), store, "a rollback").unwrap().rollback(None).unwrap_err();
        assert_eq!(published_mark(store), Ok(2));
    };
    let operation = |disk: &Arc<FaultyDisk>, store: &Path| Writer::collect_on(disk.clone(), store, 0).map(drop);
    Scenario { versions: 3, prelude, operation, old: 3, new: 2 }.run(&[]);
}

/// Builds a test version for a pull, and returns its descriptor and the bytes of its segment. It is version 5 of
/// another store, and has the count 7 for the word "mark".
fn version_to_pull() -> (Descriptor, Vec<u8>) {
    let folder = tempfile::tempdir().unwrap();
    let world = folder.path().canonicalize().unwrap();
    let store = world.join("store");
    build(&Arc::new(FaultyDisk::new(&world)), &store, 7).unwrap();
    let descriptor = Store::open(&store).unwrap().snapshot().descriptor().clone();
    let file = StorePaths::new(store).segment(SegmentKind::Counts, &descriptor.segments[&SegmentKind::Counts]);
    (Descriptor { version: 5, ..descriptor }, fs::read(file).unwrap())
}

#[test]
fn a_pull_that_skips_numbers_survives_every_fault() {
    static SOURCE: LazyLock<(Descriptor, Vec<u8>)> = LazyLock::new(version_to_pull);
    fn operation(disk: &Arc<FaultyDisk>, store: &Path) -> Result<()> {
        let (descriptor, bytes) = &*SOURCE;
        let writer = Writer::create_on(disk.clone(), store, "a pull")?;
        for (kind, segment) in writer.missing_segments(descriptor)? {
            let file = writer.workspace().join("received");
            fs::write(&file, bytes).at(&file)?;
            disk.written(&file);
            writer.receive(kind, segment, &file)?;
        }
        writer.adopt(descriptor)
    }
    Scenario { versions: 1, prelude: |_, _| (), operation, old: 1, new: 7 }.run(&[]);
}
