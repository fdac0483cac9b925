//! Handling of SIGTERM and SIGINT, including when the command is process 1 of a container.

#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::support::*;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const CONTAINER: [&str; 4] = ["unshare", "--map-root-user", "--pid", "--kill-child"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Usual,
    ProcessOne,
}

fn places() -> Vec<Place> {
    let tried = Command::new(CONTAINER[0]).args(&CONTAINER[1..]).arg("true").output();
    if tried.is_ok_and(|output| output.status.success()) {
        return vec![Place::Usual, Place::ProcessOne];
    }
    // The harness captures `eprintln!`, and shows it only for a test that fails.
    std::io::stderr().write_all(b"note: nothing was tested as process 1, since unshare is not allowed here\n").unwrap();
    vec![Place::Usual]
}

fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < WAIT_TIMEOUT, "never: {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

struct Running {
    process: Child,
    place: Place,
}

impl Running {
    fn start(sandbox: &Sandbox, place: Place, arguments: &str) -> Self {
        // If the tests run in the background, SIGINT is ignored, and the child would inherit that.
        let mut command = Command::new("env");
        command.arg("--default-signal=INT");
        if place == Place::ProcessOne {
            command.args(CONTAINER);
        }
        command.arg(env!("CARGO_BIN_EXE_gramstore")).args(arguments.split(' ')).current_dir(sandbox.path(""));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        Self { process: command.spawn().unwrap(), place }
    }

    fn stop(mut self, signal: Signal) -> ExitStatus {
        let id = self.process.id();
        let target = match self.place {
            Place::Usual => id.to_string(),
            Place::ProcessOne => std::fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap(),
        };
        kill_process(Pid::from_raw(target.trim().parse().unwrap()).unwrap(), signal).unwrap();
        wait_until("it ends", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    fn check_stops(self, signal: Signal) {
        let place = self.place;
        let status = self.stop(signal);
        match place {
            Place::Usual => assert_eq!(status.signal(), Some(signal.as_raw())),
            Place::ProcessOne => assert_eq!(status.code(), Some(128 + signal.as_raw())),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn a_build_and_a_run_stop_clean_up_and_are_recorded() {
    for place in places() {
        for (arguments, signal, name) in
            [("build store - --format text", Signal::TERM, "SIGTERM"), ("run job.toml", Signal::INT, "SIGINT")]
        {
            let sandbox = Sandbox::new();
            sandbox.write("job.toml", "store = 'store'\ninputs = ['-']\nformat = 'text'").publish(1);
            let mut build = Running::start(&sandbox, place, arguments);
            // The command reads more than a pipe's buffer holds, and then waits for the rest.
            build.process.stdin.as_mut().unwrap().write_all(SMALL_TEXT.repeat(50_000).as_bytes()).unwrap();
            build.check_stops(signal);
            assert!(!sandbox.path("store/tmp").exists());
            let runs = sandbox.rows("SELECT outcome, error FROM runs ORDER BY run");
            assert_eq!(runs, json!([["published", null], ["stopped", name]]), "{place:?}");
            sandbox.publish(2);
        }
    }
}

#[test]
fn the_other_commands_that_wait_stop_too() {
    let sandbox = Sandbox::new();
    sandbox.publish(1);
    for place in places() {
        let mut follower = Running::start(&sandbox, place, &format!("pull store {place:?} --follow"));
        BufReader::new(follower.process.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        follower.check_stops(Signal::TERM);
        sandbox.ok(&format!("verify {place:?}"));

        let mut stage = Running::start(&sandbox, place, "stage parsed - --format text");
        stage.process.stdin.as_mut().unwrap().write_all(SMALL_TEXT.repeat(50_000).as_bytes()).unwrap();
        stage.check_stops(Signal::TERM);
        assert_eq!(sandbox.files("parsed").len(), 0);
    }
}

#[test]
fn a_stop_at_any_moment_leaves_a_record_that_agrees_with_the_store() {
    use rand::Rng;
    let sandbox = Sandbox::new();
    let rng = &mut rng(1);
    sandbox.write("text", sentences(rng, 300, 200).join("\n"));
    let start = Instant::now();
    sandbox.ok("build store text");
    let mut duration = start.elapsed();
    for _ in 0..100 {
        let build = Running::start(&sandbox, Place::Usual, "build store text");
        std::thread::sleep(duration.mul_f64(rng.random()));
        let has_finished = build.stop(Signal::TERM).success();
        // The delays scale with the machine's speed, so that signals also hit the last steps.
        duration = duration.mul_f64(if has_finished { 0.9 } else { 1.03 });
        assert!(!sandbox.path("store/tmp").exists());
    }
    let outcomes = sandbox.rows("SELECT DISTINCT outcome FROM runs ORDER BY outcome");
    assert_eq!(outcomes, json!([["published"], ["stopped"]]));
    let published = sandbox.rows("SELECT version FROM runs WHERE outcome = 'published' ORDER BY run");
    assert_eq!(published, sandbox.rows("SELECT version FROM versions ORDER BY version"));
    sandbox.ok("verify store");
}
