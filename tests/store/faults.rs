//! Writer processes that are killed, and readers that run concurrently with writers.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use gramstore_manifest::History;
use gramstore_reader::{Event, Options, Snapshot, Store};
use rand::Rng;

use crate::support::*;

fn time(sandbox: &Sandbox, command: &str) -> Duration {
    let start = Instant::now();
    sandbox.ok(command);
    start.elapsed()
}

/// Asserts that the store opens, and that each version in its manifest verifies and has consistent counts.
fn assert_intact(store: &Path) {
    for descriptor in History::from_manifest(store).unwrap().versions {
        let snapshot = Options::default().verify(true).open_version(store, descriptor.version).unwrap();
        assert_eq!(snapshot.counts().unwrap().count("mark"), snapshot.counts().unwrap().count("also mark"));
    }
    Store::open(store).unwrap();
}

#[test]
fn writers_killed_at_random_moments_leave_the_store_intact() {
    let sandbox = Sandbox::new();
    let rng = &mut rng(1);
    sandbox.publish(1);
    let commands = ["build store counts", "rollback store", "build store counts", "gc store --keep 2"];
    sandbox.write("counts", "mark\t2\nalso mark\t2\n");
    let mut durations = commands.map(|command| time(&sandbox, command));
    let mut killed = 0;
    let mut round = 0;
    while killed < 200 {
        round += 1;
        sandbox.write("counts", format!("mark\t{round}\nalso mark\t{round}\n"));
        let turn = round % commands.len();
        let mut writer = sandbox.command(commands[turn]).spawn().unwrap();
        std::thread::sleep(durations[turn].mul_f64(rng.random()));
        writer.kill().unwrap();
        let ended = writer.wait_with_output().unwrap();
        let log = String::from_utf8_lossy(&ended.stderr);
        let was_killed = ended.status.code().is_none();
        assert!(was_killed || ended.status.success() || log.contains("oldest"), "{log}");
        killed += u32::from(was_killed);
        // The delays scale with the machine's speed, so that kills also hit the last steps.
        durations[turn] = durations[turn].mul_f64(if was_killed { 1.02 } else { 0.9 });

        assert_intact(&sandbox.path("store"));
        if round % 7 == 0 {
            sandbox.publish(1);
        }
    }
    sandbox.publish(77);
    assert_eq!(sandbox.ok("count store mark"), "mark\t77\n");
}

/// Queries one snapshot after another until `done` is set, and returns the number of versions seen.
fn read_until(done: &AtomicBool, snapshot: &dyn Fn() -> Arc<Snapshot>) -> usize {
    let mut seen = BTreeSet::new();
    while !done.load(Ordering::Relaxed) {
        let snapshot = snapshot();
        std::thread::sleep(Duration::from_micros(300));
        assert_eq!(snapshot.counts().unwrap().count_batch(&["mark", "also mark"]), [snapshot.version(); 2]);
        seen.insert(snapshot.version());
    }
    seen.len()
}

fn publish_roll_back_and_collect(sandbox: &Sandbox) {
    for version in 2..=101 {
        sandbox.publish(version);
        sandbox.ok("rollback store");
        sandbox.ok(&format!("gc store --keep {}", version % 2));
    }
}

#[test]
fn readers_go_through_publishes_rollbacks_and_collections_undisturbed() {
    let sandbox = Sandbox::new();
    sandbox.publish(1);
    let store = Store::open(sandbox.path("store")).unwrap();
    let done = AtomicBool::new(false);
    let (sender, events) = std::sync::mpsc::channel();
    let follower = store.follow(Duration::from_millis(1), move |event| sender.send(event).unwrap());
    let following = || read_until(&done, &|| store.snapshot());
    let reopening = || read_until(&done, &|| Store::open(sandbox.path("store")).unwrap().snapshot());
    std::thread::scope(|scope| {
        let readers = [scope.spawn(following), scope.spawn(following), scope.spawn(reopening)];
        let writer = scope.spawn(|| publish_roll_back_and_collect(&sandbox));
        let written = writer.join();
        done.store(true, Ordering::Relaxed);
        written.unwrap();
        for reader in readers {
            let versions = reader.join().unwrap();
            assert!(versions > 10);
        }
    });
    drop((follower, store));
    assert!(events.iter().all(|event| matches!(event, Event::Swapped { .. })));

    if cfg!(target_os = "linux") {
        let store = sandbox.path("store");
        assert!(!std::fs::read_to_string("/proc/self/maps").unwrap().contains(store.to_str().unwrap()));
        let mut open =
            std::fs::read_dir("/proc/self/fd").unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
        assert!(!open.any(|file| file.starts_with(&store)));
    }
}
