//! The commands of `docs/tutorial.md` print what the page shows.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::*;

/// The address on the page. The test takes a free port in its place.
const SHOWN_ADDRESS: &str = "127.0.0.1:8080";
/// For all of the page together.
const PATIENCE: Duration = Duration::from_secs(120);

struct Step {
    command: String,
    output: String,
}

/// In a `console` block, a line that starts with `$ ` is a command, and the lines after it are its output.
fn steps(page: &str) -> Vec<Step> {
    let blocks = page.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let mut steps = Vec::new();
    for line in blocks.flat_map(str::lines) {
        match line.strip_prefix("$ ") {
            Some(command) => steps.push(Step { command: command.to_owned(), output: String::new() }),
            None => steps.last_mut().unwrap().output += &format!("{line}\n"),
        }
    }
    steps
}

/// A command line in a shell. It is killed if the test ends first.
struct Running {
    shell: Child,
    output: PathBuf,
}

impl Running {
    fn printed(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}

struct Terminal {
    sandbox: Sandbox,
    deadline: Instant,
}

impl Terminal {
    fn start(&self, line: &str, output: &str) -> Running {
        let output = self.sandbox.path(output);
        let binaries = Path::new(env!("CARGO_BIN_EXE_gramstore")).parent().unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", line]).current_dir(self.sandbox.path(""));
        // No proxy, token or settings of whoever runs the test may reach the commands.
        shell.env_clear().env("HOME", self.sandbox.path(""));
        shell.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
        shell.stdin(Stdio::null()).stdout(File::create(&output).unwrap());
        Running { shell: shell.spawn().unwrap(), output }
    }

    fn pause(&self, waiting_for: &str) {
        assert!(Instant::now() < self.deadline, "out of time, waiting for {waiting_for}");
        std::thread::sleep(Duration::from_millis(20));
    }

    fn run(&self, line: &str) -> String {
        let mut running = self.start(line, ".output");
        loop {
            match running.shell.try_wait().unwrap() {
                None => self.pause(line),
                Some(status) if status.success() => return running.printed(),
                Some(status) => panic!("{line}: {status}"),
            }
        }
    }

    /// Starts the service on a free port, and returns it with its address.
    fn serve(&self, line: &str) -> (Running, String) {
        assert!(line.contains(SHOWN_ADDRESS), "{line}");
        let mut server = self.start(&format!("exec {}", line.replace(SHOWN_ADDRESS, "127.0.0.1:0")), ".served");
        while !server.printed().ends_with('\n') {
            assert_eq!(server.shell.try_wait().unwrap(), None, "{line}");
            self.pause(line);
        }
        let address = server.printed().trim_end().rsplit("http://").next().unwrap().to_owned();
        (server, address)
    }

    /// The service takes a moment to move to a new version, so this asks until the shown one answers.
    fn ask(&self, line: &str, shown: &str) -> String {
        let version = |reply: &str| reply.parse::<serde_json::Value>().unwrap()["version"].as_u64().unwrap();
        loop {
            let reply = self.run(line);
            if version(&reply) == version(shown) {
                return reply;
            }
            self.pause(&format!("the version of {shown}"));
        }
    }
}

#[test]
fn each_command_prints_what_the_page_shows() {
    let terminal = Terminal { sandbox: Sandbox::new(), deadline: Instant::now() + PATIENCE };
    terminal.sandbox.write("corpus.txt", committed("tests/fixtures/prose.txt"));
    let mut service = None;
    for Step { command, output } in steps(&committed("docs/tutorial.md")) {
        let printed = if let Some(line) = command.strip_suffix(" &") {
            let (server, address) = terminal.serve(line);
            let printed = server.printed().replace(&address, SHOWN_ADDRESS);
            service = Some((server, address));
            printed
        } else if command.starts_with("curl ") {
            let (_, address) = service.as_ref().expect("the service has been started");
            assert!(command.contains(SHOWN_ADDRESS), "{command}");
            terminal.ask(&command.replace(SHOWN_ADDRESS, address), &output)
        } else {
            terminal.run(&command)
        };
        assert_eq!(printed.trim_end(), output.trim_end(), "{command}");
    }
    assert!(service.is_some(), "the page has no commands, or they never serve the model");
}
