//! Versions, and readers that follow them.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use gramstore_reader::{Event, Loading, Options, Store};
use serde_json::json;

use crate::support::*;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

fn with_versions(versions: u64) -> Sandbox {
    let sandbox = Sandbox::new();
    for mark in 1..=versions {
        sandbox.publish(mark);
    }
    sandbox
}

/// Returns the numbers of the retained versions, and the number of the current version.
fn versions(sandbox: &Sandbox) -> (Vec<u64>, u64) {
    let rows = json_lines(&sandbox.ok("versions store --json"));
    let number = |row: &serde_json::Value| row["version"].as_u64().unwrap();
    (rows.iter().map(number).collect(), rows.iter().find(|row| row["current"] == true).map(number).unwrap())
}

fn counts_file(sandbox: &Sandbox, version: u64) -> PathBuf {
    let info = sandbox.json(&format!("info store --at {version}"));
    sandbox.path("store/segments").join(info["segments"]["counts"]["file"].as_str().unwrap())
}

#[test]
fn rollback_goes_back_and_can_be_undone() {
    let sandbox = with_versions(3);
    assert_eq!(sandbox.ok("count store mark --at 1"), "mark\t1\n");
    assert_eq!(sandbox.json("rollback store"), json!({"from": 3, "to": 2}));
    assert_eq!(sandbox.json("rollback store"), json!({"from": 2, "to": 1}));
    sandbox.fails("rollback store", &["oldest"]);
    sandbox.fails("rollback store 9", &["no version 9"]);
    assert_eq!(sandbox.ok("count store mark"), "mark\t1\n");
    sandbox.ok("rollback store 3");
    sandbox.publish(4);
    assert_eq!(versions(&sandbox), (vec![1, 2, 3, 4], 4));
}

#[test]
fn gc_keeps_the_latest_the_current_and_shared_files() {
    let sandbox = with_versions(5);
    sandbox.publish(2);
    sandbox.ok("rollback store 1");
    let snapshot = Options::default().open_version(sandbox.path("store"), 3).unwrap();
    sandbox.write("store/tmp/left-over", "x").write("store/segments/orphan.lm", "x");
    assert_eq!(sandbox.json("gc store --dry-run")["versions"], json!([2, 3]));
    assert_eq!(versions(&sandbox), (vec![1, 2, 3, 4, 5, 6], 1));
    assert!(sandbox.path("store/tmp/left-over").exists());
    sandbox.ok("gc store");
    assert_eq!(versions(&sandbox), (vec![1, 4, 5, 6], 1));
    assert_eq!(
        ["segments", "staging", "versions"].map(|folder| sandbox.files(&format!("store/{folder}")).len()),
        [4; 3]
    );
    assert!(!sandbox.path("store/tmp").exists());
    sandbox.ok("verify store");
    assert_eq!(snapshot.counts().unwrap().count("mark"), 3);
    sandbox.ok("gc store --keep 0");
    sandbox.publish(7);
    assert_eq!(versions(&sandbox), (vec![1, 7], 7));
}

#[test]
fn gc_keeps_the_old_versions_while_the_current_one_does_not_open() {
    let sandbox = with_versions(3);
    let file = sandbox.json("info store")["segments"]["counts"]["file"].as_str().unwrap().to_owned();
    sandbox.write(&format!("store/segments/{file}"), "cut").fails("gc store --keep 1", &["does not open", &file]);
    assert_eq!(sandbox.json("repair store")["current"], 2);
}

#[test]
fn repair_rebuilds_a_lost_or_damaged_manifest() {
    let sandbox = with_versions(3);
    sandbox.ok("rollback store");
    fs::remove_dir_all(sandbox.path("store/manifest")).unwrap();
    assert_eq!(sandbox.json("repair store"), json!({"versions": [1, 2, 3], "dropped": [], "current": 2}));

    assert_eq!(sandbox.write("store/CURRENT", "junk").json("repair store")["current"], 2);

    assert_eq!(sandbox.write("store/versions/3.json", "junk").json("repair store")["versions"], json!([1, 2, 3]));

    for file in sandbox.files("store/manifest") {
        fs::write(file, "garbage\n").unwrap();
    }
    sandbox.fails("verify store", &["manifest", "gramstore repair"]);
    sandbox.fails("gc store --keep 0", &["gramstore repair"]);
    assert_eq!(versions(&sandbox), (vec![1, 2, 3], 2));
    sandbox.write("store/versions/2.json", "{}");
    let repaired = json!({"versions": [1, 3], "dropped": [2], "current": 3, "runs_lost": true});
    assert_eq!(sandbox.json("repair store"), repaired);
    sandbox.publish(4);
    assert_eq!(versions(&sandbox), (vec![1, 3, 4], 4));
}

#[test]
fn an_unfinished_copy_loses_no_version() {
    let sandbox = with_versions(2);
    let file = counts_file(&sandbox, 2);
    fs::remove_dir_all(sandbox.path("store/manifest")).unwrap();
    fs::rename(&file, sandbox.path("aside")).unwrap();
    sandbox.fails("gc store", &["version 2", "gramstore repair"]);
    assert_eq!(sandbox.json("repair store")["dropped"], json!([2]));
    sandbox.publish(3);
    fs::rename(sandbox.path("aside"), &file).unwrap();
    assert_eq!(sandbox.json("repair store")["versions"], json!([1, 2, 3]));
}

#[test]
fn a_lost_manifest_write_does_not_undo_a_rollback() {
    let sandbox = with_versions(2);
    sandbox.ok("rollback store");
    for log in
        sandbox.files("store/manifest").iter().filter(|file| file.extension().is_some_and(|ending| ending == "log"))
    {
        fs::write(log, "").unwrap();
    }
    sandbox.fails("gc store --keep 1", &["CURRENT names 1", "gramstore repair"]);
    assert_eq!(sandbox.json("repair store")["current"], 1);
}

/// Runs `diff` on the two versions in `pair`, and returns the changes that it reports for each order.
fn changes(sandbox: &Sandbox, pair: &str) -> Vec<String> {
    let rows = sandbox.ok(&format!("diff store {pair}"));
    let of_orders = rows.lines().filter(|row| row.starts_with(' '));
    of_orders.map(|row| row.splitn(3, '\t').last().unwrap().replace('\t', " ")).collect()
}

#[test]
fn diff_counts_added_removed_and_changed() {
    let sandbox = Sandbox::new();
    sandbox.write("model", SMALL_ARPA).write("counts", "a\t1\nb\t2\nc\t3\na b\t1\n").build("model counts");
    let model = SMALL_ARPA.replace("-0.25", "-0.3").replace("<s> café", "<s> </s>");
    sandbox
        .write("model", model)
        .write("counts", "b\t2\nc\t4\nd\t1\ne\t1\n")
        .build("model counts --lm-layout hash --counts-layout hash");
    let expected = [
        "0 added 0 removed 1 changed",
        "1 added 1 removed 0 changed",
        "2 added 1 removed 1 changed",
        "0 added 1 removed 0 changed",
    ];
    assert_eq!(changes(&sandbox, "1 2"), expected);
    assert_eq!(changes(&sandbox, "2 1")[2], "1 added 2 removed 1 changed");
    assert_eq!(changes(&sandbox, "2 2"), ["0 added 0 removed 0 changed"; 3]);
}

#[test]
fn a_second_writer_is_told_who_holds_the_store_and_inspection_goes_on() {
    let sandbox = with_versions(1);
    let mut build = sandbox.command("build store -").spawn().unwrap();
    // This is more than a pipe's buffer holds, so when the write returns, the build is reading and holds its lock.
    build.stdin.as_mut().unwrap().write_all("mark\t1\n".repeat(50_000).as_bytes()).unwrap();
    sandbox
        .write("counts", SMALL_COUNTS)
        .fails("build store counts", &["held by a build", &format!("process {}", build.id())]);
    sandbox.fails("gc store", &["held by"]);
    assert_eq!(versions(&sandbox), (vec![1], 1));
    assert_eq!(sandbox.json("info store")["version"], 1);
    assert!(build.wait_with_output().unwrap().status.success());
    assert_eq!(sandbox.ok("count store mark"), "mark\t50000\n");
}

#[test]
fn a_follower_swaps_to_intact_versions_and_refuses_damaged_ones() {
    let sandbox = with_versions(2);
    sandbox.ok("rollback store");
    let store = Store::open(sandbox.path("store")).unwrap();
    let old = store.snapshot();
    let (sender, events) = mpsc::channel();
    let _follower = store.follow(Duration::from_millis(5), move |event| sender.send(event).unwrap());
    let mark = || store.snapshot().counts().unwrap().count("mark");

    let file = counts_file(&sandbox, 2);
    let mut bytes = fs::read(&file).unwrap();
    bytes[100] ^= 1;
    fs::write(&file, bytes).unwrap();
    sandbox.fails("rollback store 2", &["checksum"]);
    sandbox.fails("verify store", &[file.file_name().unwrap().to_str().unwrap()]);
    sandbox.write("next", "2\n");
    fs::rename(sandbox.path("next"), sandbox.path("store/CURRENT")).unwrap();
    let event = events.recv_timeout(WAIT_TIMEOUT).unwrap();
    assert!(matches!(event, Event::Refused { version: Some(2), error, .. } if error.to_string().contains("checksum")));
    assert_eq!(mark(), 1);

    sandbox.fails("gc store", &["CURRENT names 2", "gramstore repair"]);
    assert_eq!(sandbox.json("repair store")["current"], 1);
    sandbox.publish(3);
    let event = events.recv_timeout(WAIT_TIMEOUT).unwrap();
    assert!(matches!(event, Event::Swapped { from: 1, to: 3, .. }));
    assert_eq!(mark(), 3);
    assert_eq!(old.counts().unwrap().count("mark"), 1);
}

#[test]
fn a_reader_needs_only_the_published_files_and_writes_nothing() {
    let sandbox = with_versions(1);
    let published =
        [sandbox.files("store/segments"), sandbox.files("store/versions"), vec![sandbox.path("store/CURRENT")]];
    for file in published.concat() {
        let name = file.strip_prefix(sandbox.path("store")).unwrap();
        sandbox.write(&format!("copy/{}", name.display()), fs::read(&file).unwrap());
    }
    for loading in [Loading::Lazy, Loading::Preload, Loading::Copy] {
        let store = Options::default().loading(loading).lock_in_memory(true).open(sandbox.path("copy")).unwrap();
        assert_eq!(store.snapshot().counts().unwrap().count("mark"), 1);
        assert_eq!(store.refresh().unwrap(), None);
    }
    for command in ["versions", "info", "verify"] {
        assert_eq!(sandbox.json(&format!("{command} copy")), sandbox.json(&format!("{command} store")), "{command}");
    }
    assert_eq!(sandbox.files("copy").len(), 3);
    assert!(sandbox.piped("build copy -", SMALL_COUNTS).starts_with("published version 2"));
}
