//! Real processes that are killed, and readers beside busy writers.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use gramstore_manifest::History;
use gramstore_reader::{Event, Options, Store};
use rand::Rng;

use crate::store::publish;
use crate::support::*;

#[test]
fn writers_killed_at_random_moments_leave_a_whole_store() {
    let (sandbox, rng) = (Sandbox::new(), &mut rng(1));
    publish(&sandbox, 1);
    let commands = ["build store counts", "rollback store", "build store counts", "gc store --keep 2"];
    sandbox.write("counts", "mark\t2\nalso mark\t2\n");
    let mut durations = commands.map(|command| {
        let start = Instant::now();
        sandbox.ok(command);
        start.elapsed()
    });
    let (store, mut killed, mut round) = (sandbox.path("store"), 0, 0);
    while killed < 200 {
        round += 1;
        sandbox.write("counts", format!("mark\t{round}\nalso mark\t{round}\n"));
        let mut writer = sandbox.command(commands[round % 4]).spawn().unwrap();
        std::thread::sleep(durations[round % 4].mul_f64(rng.random()));
        writer.kill().unwrap();
        let ended = writer.wait_with_output().unwrap();
        let log = String::from_utf8_lossy(&ended.stderr);
        assert!(ended.status.code().is_none_or(|code| code == 0 || log.contains("oldest")), "{log}");
        // The moments follow the machine's speed, so that they reach the last steps too.
        killed += u32::from(ended.status.code().is_none());
        durations[round % 4] = durations[round % 4].mul_f64(if ended.status.code().is_none() { 1.02 } else { 0.9 });

        for descriptor in History::from_manifest(&store).unwrap().versions {
            let snapshot = Options::default().verify(true).open_version(&store, descriptor.version).unwrap();
            assert_eq!(snapshot.counts().unwrap().count("mark"), snapshot.counts().unwrap().count("also mark"));
        }
        Store::open(&store).unwrap();
        if round % 7 == 0 {
            publish(&sandbox, 1);
        }
    }
    publish(&sandbox, 77);
    assert_eq!(sandbox.ok("count store mark"), "mark\t77\n");
}

#[test]
fn readers_go_through_publishes_rollbacks_and_collections_undisturbed() {
    let sandbox = Sandbox::new();
    publish(&sandbox, 1);
    let (store, done) = (Store::open(sandbox.path("store")).unwrap(), AtomicBool::new(false));
    let (sender, events) = std::sync::mpsc::channel();
    let follower = store.follow(Duration::from_millis(1), move |event| sender.send(event).unwrap());
    let read = |reopens: bool| {
        let mut seen = std::collections::BTreeSet::new();
        while !done.load(Ordering::Relaxed) {
            let snapshot =
                if reopens { Store::open(sandbox.path("store")).unwrap().snapshot() } else { store.snapshot() };
            std::thread::sleep(Duration::from_micros(300));
            assert_eq!(snapshot.counts().unwrap().count_batch(&["mark", "also mark"]), [snapshot.version(); 2]);
            seen.insert(snapshot.version());
        }
        seen.len()
    };
    std::thread::scope(|scope| {
        let readers = [false, false, true].map(|reopens| scope.spawn(move || read(reopens)));
        let writer = scope.spawn(|| {
            for version in 2..=101 {
                publish(&sandbox, version);
                sandbox.ok("rollback store");
                sandbox.ok(&format!("gc store --keep {}", version % 2));
            }
        });
        let written = writer.join();
        done.store(true, Ordering::Relaxed);
        written.unwrap();
        readers.into_iter().for_each(|reader| assert!(reader.join().unwrap() > 10));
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
