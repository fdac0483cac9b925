//! Versions, and readers that follow them.

use std::fs;
use std::io::Write;
use std::sync::mpsc;
use std::time::Duration;

use gramstore_reader::{Event, Loading, Options, Store};
use serde_json::json;

use crate::support::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// Publishes a version in which the word `mark` has this count.
pub fn publish(sandbox: &Sandbox, mark: u64) {
    sandbox.both("build store -", format!("mark\t{mark}\nalso mark\t{mark}\n"));
}

fn with_versions(versions: u64) -> Sandbox {
    let sandbox = Sandbox::new();
    (1..=versions).for_each(|mark| publish(&sandbox, mark));
    sandbox
}

/// The kept versions, and the current one.
fn versions(sandbox: &Sandbox) -> (Vec<u64>, u64) {
    let rows: Vec<serde_json::Value> =
        sandbox.ok("versions store --json").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let number = |row: &serde_json::Value| row["version"].as_u64().unwrap();
    (rows.iter().map(number).collect(), rows.iter().find(|row| row["current"] == true).map(number).unwrap())
}

pub fn files(sandbox: &Sandbox, folder: &str) -> Vec<std::path::PathBuf> {
    fs::read_dir(sandbox.path(folder)).unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn rollback_goes_back_and_can_be_undone() {
    let sandbox = with_versions(3);
    assert_eq!(sandbox.ok("count store mark --at 1"), "mark\t1\n");
    assert_eq!(
        [sandbox.json("rollback store"), sandbox.json("rollback store")],
        [json!({"from": 3, "to": 2}), json!({"from": 2, "to": 1})]
    );
    sandbox.fails("rollback store", &["oldest"]);
    sandbox.fails("rollback store 9", &["no version 9"]);
    assert_eq!(sandbox.ok("count store mark"), "mark\t1\n");
    sandbox.ok("rollback store 3");
    publish(&sandbox, 4);
    assert_eq!(versions(&sandbox), (vec![1, 2, 3, 4], 4));
}

#[test]
fn gc_keeps_the_latest_the_current_and_shared_files() {
    let sandbox = with_versions(5);
    publish(&sandbox, 2);
    sandbox.ok("rollback store 1");
    let snapshot = Options::default().open_version(sandbox.path("store"), 3).unwrap();
    sandbox.write("store/tmp/left-over", "x").write("store/segments/orphan.lm", "x");
    assert_eq!(sandbox.json("gc store --dry-run")["versions"], json!([2, 3]));
    assert!(versions(&sandbox).0.len() == 6 && sandbox.path("store/tmp/left-over").exists());
    sandbox.ok("gc store");
    assert_eq!(versions(&sandbox), (vec![1, 4, 5, 6], 1));
    assert_eq!(
        ["segments", "staging", "versions"].map(|folder| files(&sandbox, &format!("store/{folder}")).len()),
        [4; 3]
    );
    assert!(!sandbox.path("store/tmp").exists());
    sandbox.ok("verify store");
    assert_eq!(snapshot.counts().unwrap().count("mark"), 3);
    sandbox.ok("gc store --keep 0");
    publish(&sandbox, 7);
    assert_eq!(versions(&sandbox), (vec![1, 7], 7));
}

#[test]
fn repair_rebuilds_a_lost_or_damaged_manifest() {
    let sandbox = with_versions(3);
    sandbox.ok("rollback store");
    fs::remove_dir_all(sandbox.path("store/manifest")).unwrap();
    assert_eq!(sandbox.json("repair store"), json!({"versions": [1, 2, 3], "dropped": [], "current": 2}));

    assert_eq!(sandbox.write("store/CURRENT", "junk").json("repair store")["current"], 2);

    assert_eq!(sandbox.write("store/versions/3.json", "junk").json("repair store")["versions"], json!([1, 2, 3]));

    files(&sandbox, "store/manifest").iter().for_each(|file| fs::write(file, "garbage\n").unwrap());
    sandbox.fails("verify store", &["manifest", "gramstore repair"]);
    sandbox.fails("gc store --keep 0", &["gramstore repair"]);
    assert_eq!(versions(&sandbox), (vec![1, 2, 3], 2));
    sandbox.write("store/versions/2.json", "{}");
    assert_eq!(sandbox.json("repair store"), json!({"versions": [1, 3], "dropped": [2], "current": 3}));
    publish(&sandbox, 4);
    assert_eq!(versions(&sandbox), (vec![1, 3, 4], 4));
}

#[test]
fn an_unfinished_copy_loses_no_version() {
    let sandbox = with_versions(2);
    let file =
        sandbox.path("store/segments").join(sandbox.json("info store")["segments"]["counts"]["file"].as_str().unwrap());
    fs::remove_dir_all(sandbox.path("store/manifest")).unwrap();
    fs::rename(&file, sandbox.path("aside")).unwrap();
    sandbox.fails("gc store", &["version 2", "gramstore repair"]);
    assert_eq!(sandbox.json("repair store")["dropped"], json!([2]));
    publish(&sandbox, 3);
    fs::rename(sandbox.path("aside"), &file).unwrap();
    assert_eq!(sandbox.json("repair store")["versions"], json!([1, 2, 3]));
}

#[test]
fn a_lost_manifest_write_does_not_undo_a_rollback() {
    let sandbox = with_versions(2);
    sandbox.ok("rollback store");
    files(&sandbox, "store/manifest")
        .iter()
        .filter(|file| file.extension().is_some_and(|ending| ending == "log"))
        .for_each(|log| fs::write(log, "").unwrap());
    sandbox.fails("gc store --keep 1", &["CURRENT names 1", "gramstore repair"]);
    assert_eq!(sandbox.json("repair store")["current"], 1);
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
    let changes = |pair: &str| {
        let rows = sandbox.ok(&format!("diff store {pair}"));
        rows.lines()
            .filter(|row| row.starts_with(' '))
            .map(|row| row.splitn(3, '\t').last().unwrap().replace('\t', " "))
            .collect::<Vec<_>>()
    };
    let expected = [
        "0 added 0 removed 1 changed",
        "1 added 1 removed 0 changed",
        "2 added 1 removed 1 changed",
        "0 added 1 removed 0 changed",
    ];
    assert_eq!(changes("1 2"), expected);
    assert_eq!(changes("2 1")[2], "1 added 2 removed 1 changed");
    assert_eq!(changes("2 2"), ["0 added 0 removed 0 changed"; 3]);
}

#[test]
fn a_second_writer_is_told_who_holds_the_store_and_inspection_goes_on() {
    let sandbox = with_versions(1);
    let mut build = sandbox.command("build store -").spawn().unwrap();
    // A pipe holds less than this, so the build is reading, under its lock, when the write returns.
    build.stdin.as_mut().unwrap().write_all("mark\t1\n".repeat(50_000).as_bytes()).unwrap();
    sandbox
        .write("counts", SMALL_COUNTS)
        .fails("build store counts", &["held by a build", &format!("process {}", build.id())]);
    sandbox.fails("gc store", &["held by"]);
    assert_eq!((versions(&sandbox), &sandbox.json("info store")["version"]), ((vec![1], 1), &json!(1)));
    assert!(build.wait_with_output().unwrap().status.success());
    assert_eq!(sandbox.ok("count store mark"), "mark\t50000\n");
}

#[test]
fn a_follower_swaps_to_whole_versions_and_refuses_damaged_ones() {
    let (sandbox, (sender, events)) = (with_versions(2), mpsc::channel());
    sandbox.ok("rollback store");
    let store = Store::open(sandbox.path("store")).unwrap();
    let (old, _follower) =
        (store.snapshot(), store.follow(Duration::from_millis(5), move |event| sender.send(event).unwrap()));
    let mark = || store.snapshot().counts().unwrap().count("mark");

    let file = sandbox
        .path("store/segments")
        .join(sandbox.json("info store --at 2")["segments"]["counts"]["file"].as_str().unwrap());
    let mut bytes = fs::read(&file).unwrap();
    bytes[100] ^= 1;
    fs::write(&file, bytes).unwrap();
    sandbox.fails("rollback store 2", &["checksum"]);
    sandbox.fails("verify store", &[file.file_name().unwrap().to_str().unwrap()]);
    fs::rename(sandbox.write("next", "2\n").path("next"), sandbox.path("store/CURRENT")).unwrap();
    assert!(
        matches!(events.recv_timeout(PATIENCE), Ok(Event::Refused { version: Some(2), error, .. }) if error.to_string().contains("checksum"))
    );
    assert_eq!(mark(), 1);

    sandbox.fails("gc store", &["CURRENT names 2", "gramstore repair"]);
    assert_eq!(sandbox.json("repair store")["current"], 1);
    publish(&sandbox, 3);
    assert!(matches!(events.recv_timeout(PATIENCE), Ok(Event::Swapped { from: 1, to: 3, .. })));
    assert_eq!((mark(), old.counts().unwrap().count("mark")), (3, 1));
}

#[test]
fn a_reader_needs_only_the_published_files_and_writes_nothing() {
    let sandbox = with_versions(1);
    for file in
        [files(&sandbox, "store/segments"), files(&sandbox, "store/versions"), vec![sandbox.path("store/CURRENT")]]
            .concat()
    {
        sandbox.write(
            &format!("copy/{}", file.strip_prefix(sandbox.path("store")).unwrap().display()),
            fs::read(&file).unwrap(),
        );
    }
    for loading in [Loading::Lazy, Loading::Preload, Loading::Copy] {
        let store = Options::default().loading(loading).lock_in_memory(true).open(sandbox.path("copy")).unwrap();
        assert_eq!((store.snapshot().counts().unwrap().count("mark"), store.refresh().unwrap()), (1, None));
    }
    ["versions", "info", "verify"]
        .into_iter()
        .for_each(|command| assert!(sandbox.ok(&format!("{command} copy")).contains('1')));
    assert_eq!(files(&sandbox, "copy").len(), 3);
    assert!(sandbox.both("build copy -", SMALL_COUNTS).0.starts_with("published version 2"));
}
