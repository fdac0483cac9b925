//! Runs the commands in the `console` blocks of the README, the tutorial and other pages, and compares their standard
//! output with what the page shows. Each page starts in a new folder with `tests/fixtures/prose.txt` as `corpus.txt`.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::*;

/// The service's address as the pages show it. The test substitutes a free port.
const SHOWN_ADDRESS: &str = "127.0.0.1:8080";
/// The time allowed for all commands of one page.
const PAGE_TIMEOUT: Duration = Duration::from_secs(120);
/// The pages under `docs/`, other than the tutorial, whose examples need only `corpus.txt`.
const REFERENCE_PAGES: [&str; 8] =
    ["adapting", "data-structures", "format", "install", "kenlm", "layouts", "migrating", "models"];

/// A command line on a page, and the output shown below it.
struct Step {
    command: String,
    output: String,
}

/// Returns the steps of a page's `console` blocks. A line that starts with `$ ` is a command, and the lines after it
/// are its output.
fn parse_steps(page: &str) -> Vec<Step> {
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

/// A running shell and the file that receives its standard output. Dropping it kills the shell.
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

/// Runs one page's commands in a temporary folder.
struct Terminal {
    sandbox: Sandbox,
    deadline: Instant,
}

impl Terminal {
    /// Starts `line` in a shell, with its standard output going to the file named `output`.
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

    /// Sleeps between two polls, or panics if the page's time is up.
    fn pause(&self, waiting_for: &str) {
        assert!(Instant::now() < self.deadline, "out of time, waiting for {waiting_for}");
        std::thread::sleep(Duration::from_millis(20));
    }

    /// Runs `line`, which must succeed, and returns its standard output.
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

    /// Repeats the request `line` until the reply has the same version as `shown`, and returns that reply. The service
    /// takes a moment to switch to a new version.
    fn poll_service(&self, line: &str, shown: &str) -> String {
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

/// Runs the commands of the page at `path`, and panics unless each prints what the page shows.
fn check_page(path: &str) {
    let steps = parse_steps(&committed(path));
    assert!(!steps.is_empty(), "{path} has no commands in `console` blocks");
    let terminal = Terminal { sandbox: Sandbox::new(), deadline: Instant::now() + PAGE_TIMEOUT };
    terminal.sandbox.write("corpus.txt", committed("tests/fixtures/prose.txt"));
    let mut service = None;
    for Step { command, output } in steps {
        let printed = if let Some(line) = command.strip_suffix(" &") {
            let (server, address) = terminal.serve(line);
            let printed = server.printed().replace(&address, SHOWN_ADDRESS);
            service = Some((server, address));
            printed
        } else if command.starts_with("curl ") {
            let (_, address) = service.as_ref().expect("the service has been started");
            assert!(command.contains(SHOWN_ADDRESS), "{command}");
            terminal.poll_service(&command.replace(SHOWN_ADDRESS, address), &output)
        } else {
            terminal.run(&command)
        };
        assert_eq!(printed.trim_end(), output.trim_end(), "{path}: {command}");
    }
}

#[test]
fn readme_commands_print_the_output_shown() {
    check_page("README.md");
}

#[test]
fn tutorial_commands_print_the_output_shown() {
    check_page("docs/tutorial.md");
}

#[test]
fn reference_page_commands_print_the_output_shown() {
    for page in REFERENCE_PAGES {
        check_page(&format!("docs/{page}.md"));
    }
}
