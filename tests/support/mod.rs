//! Helpers for the end-to-end tests: the sandbox that the command runs in, and seeded test data.

pub mod assertions;
pub mod documents;
pub mod files;
pub mod kenlm;
pub mod naive;
pub mod server;

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::Arc;

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Snapshot, Store};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

/// An n-gram, as a list of words.
pub type Gram = Vec<String>;
pub type CountMap = BTreeMap<Gram, u64>;

/// A temporary folder in which a test runs the `gramstore` command. File names are relative to the folder.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes the file `name`, and creates its parent folders.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    /// Copies the store `tests/fixtures/NAME` to the sandbox's folder `store`.
    pub fn copy_fixture(&self, name: &str) {
        let fixture = in_repository("tests/fixtures").join(name);
        let status = Command::new("cp").arg("-R").arg(fixture).arg(self.path("store")).status().unwrap();
        assert!(status.success());
    }

    /// Returns the paths of the entries in `folder`, in no particular order.
    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        fs::read_dir(self.path(folder)).unwrap().map(|entry| entry.unwrap().path()).collect()
    }

    /// Prepares a `gramstore` command with piped standard streams. `arguments` is split on white space, so an argument
    /// in single quotes uses `_` for a space: `'a_b'` is passed as `a b`.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gramstore"));
        let argument = |text: &str| {
            text.strip_prefix('\'').map_or(text.to_owned(), |quoted| quoted.trim_end_matches('\'').replace('_', " "))
        };
        command.args(arguments.split_whitespace().map(argument)).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs a command with `input` on standard input, and returns its output without checking the exit status.
    pub fn run(&self, arguments: &str, input: impl AsRef<[u8]>) -> Output {
        feed(self.command(arguments), input.as_ref())
    }

    /// Runs a command that must succeed, and returns its standard output and standard error.
    pub fn both(&self, arguments: &str, input: impl AsRef<[u8]>) -> (String, String) {
        let output = self.run(arguments, input);
        let out = String::from_utf8_lossy(&output.stdout).into_owned();
        let log = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(output.status.success(), "{arguments}: {}\n{log}", output.status);
        (out, log)
    }

    /// Runs a command that must succeed with `input` on standard input, and returns its standard output.
    pub fn piped(&self, arguments: &str, input: impl AsRef<[u8]>) -> String {
        let (out, _) = self.both(arguments, input);
        out
    }

    /// Runs a command that must succeed with empty standard input, and returns its standard output.
    pub fn ok(&self, arguments: &str) -> String {
        self.piped(arguments, "")
    }

    /// Runs a command that must succeed, and returns its standard error.
    pub fn log(&self, arguments: &str) -> String {
        let (_, log) = self.both(arguments, "");
        log
    }

    /// Runs a command that must succeed with `--json` appended, and parses its standard output.
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    /// Runs `gramstore sql` with `query` on standard input, and returns one JSON object for each row.
    pub fn sql(&self, arguments: &str, query: &str) -> Vec<Value> {
        json_lines(&self.piped(&format!("sql {arguments} --output json"), query))
    }

    /// Runs an SQL query on the folder `store`, and returns a JSON array of rows, each an array of values.
    pub fn rows(&self, query: &str) -> Value {
        self.sql("store", query)
            .iter()
            .map(|row| Value::from_iter(row.as_object().unwrap().values().cloned()))
            .collect()
    }

    /// Asserts that a command exits with status 1, and that its standard error contains each of `parts`.
    pub fn fails(&self, arguments: &str, parts: &[&str]) {
        let output = self.run(arguments, "");
        let log = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{arguments}: {log}");
        for part in parts {
            assert!(log.contains(part), "{arguments}: no {part:?} in\n{log}");
        }
    }

    /// Builds the next version of the folder `store`, and returns a snapshot of that version.
    pub fn build(&self, arguments: &str) -> Arc<Snapshot> {
        self.ok(&format!("build store {arguments}"));
        Store::open(self.path("store")).unwrap().snapshot()
    }

    /// Publishes a version in which the n-grams "mark" and "also mark" both have the count `mark`.
    pub fn publish(&self, mark: u64) {
        self.piped("build store -", format!("mark\t{mark}\nalso mark\t{mark}\n"));
    }

    /// Builds the next version of the folder `store`, and returns its segments' checksums, which cover every byte.
    pub fn segments(&self, arguments: &str) -> Vec<String> {
        checksums(&self.build(arguments))
    }
}

/// Returns the full path of `path`, which is relative to the repository's root.
pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Reads the text file at `path`, which is relative to the repository's root.
pub fn committed(path: &str) -> String {
    fs::read_to_string(in_repository(path)).unwrap()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| line.parse().unwrap()).collect()
}

pub fn checksums(snapshot: &Snapshot) -> Vec<String> {
    snapshot.descriptor().segments.values().map(|segment| segment.checksum.clone()).collect()
}

/// Runs `command` to completion while a second thread writes `input` to its standard input.
pub fn feed(mut command: Command, input: &[u8]) -> Output {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// Runs `check` once for each seed in `0..cases`. A failing test's output ends with the seed that failed.
pub fn seeded(cases: u64, mut check: impl FnMut(&mut SmallRng)) {
    seeded_cases(0..cases, |rng, _| check(rng));
}

/// Runs `check` once for each case, with the case's position as the seed.
pub fn seeded_cases<T>(cases: impl IntoIterator<Item = T>, mut check: impl FnMut(&mut SmallRng, T)) {
    for (case, seed) in cases.into_iter().zip(0..) {
        println!("seed {seed}");
        check(&mut rng(seed), case);
    }
}

pub fn rng(seed: u64) -> SmallRng {
    SmallRng::seed_from_u64(seed)
}

pub fn gram(text: &str) -> Gram {
    text.split_whitespace().map(str::to_owned).collect()
}

/// Draws a word from a vocabulary of size `words`, with a Zipf-like distribution. Some words are not ASCII, and some
/// are long.
pub fn word(rng: &mut SmallRng, words: usize) -> String {
    let rank = (words as f64 + 1.0).powf(rng.random()) as usize;
    format!("{}{rank}", ["w", "W", "é", "w", "a-rather-long-word"][rank % 5])
}

/// Returns `count` random sentences of 1 to 13 words, from a vocabulary of size `words`.
pub fn sentences(rng: &mut SmallRng, count: usize, words: usize) -> Vec<String> {
    (0..count).map(|_| (0..rng.random_range(1..14)).map(|_| word(rng, words)).collect::<Vec<_>>().join(" ")).collect()
}

/// Formats `counts` as a counts file: on each line an n-gram, a tab and its count.
pub fn count_lines(counts: &CountMap) -> String {
    counts.iter().map(|(gram, count)| format!("{}\t{count}\n", gram.join(" "))).collect()
}

pub fn assert_close(found: f64, expected: f64, tolerance: f64, what: impl std::fmt::Debug) {
    assert!((found - expected).abs() <= tolerance, "{what:?}: found {found}, expected {expected}");
}

pub const SMALL_ARPA: &str = "\\data\\\nngram 1=5\nngram 2=3\n\n\\1-grams:\n-2.5\t<unk>\n-99\t<s>\t-0.5\n-1\t</s>\n-0.75\tcafé\t-0.25\n\
    -1.25\t\\b\t-0.125\n\n\\2-grams:\n-0.5\t<s> café\n-0.375\tcafé \\b\n-0.625\t\\b </s>\n\n\\end\\\n";
pub const SMALL_COUNTS: &str = "café\t7\n\"\t5\n#\t4\nNA\t3\n1984\t2\ncafé \"\t3\n\" a,b\t2\n1984 2\t1\n";
pub const SMALL_TEXT: &str = "the café is open .\nthe door is \" open \" too\nnobody came\n";
