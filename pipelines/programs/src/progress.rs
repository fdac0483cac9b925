//! The progress of a build: a bar on a terminal, and plain lines elsewhere.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gramstore_compiler::{Progress, ShardDone};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use crate::output::tell;

/// How often a long step reports to a log.
const LOG_INTERVAL: Duration = Duration::from_secs(30);
/// How often the spinner turns on a terminal.
const TICK: Duration = Duration::from_millis(100);

/// What a build has done so far.
#[derive(Clone, Default)]
pub struct Report {
    /// Each step with its seconds.
    pub steps: Vec<(String, f64)>,
    pub warnings: Vec<String>,
    pub rows: u64,
    pub bad_lines: u64,
    pub parsed_shards: u64,
    pub reused_shards: u64,
    pub reused_segments: u64,
    /// The weights of a mixture.
    pub mix: Option<String>,
}

struct State {
    /// Each step with the time that it began.
    steps: Vec<(String, Instant)>,
    /// All of it but the steps.
    report: Report,
    last_line: Instant,
}

pub struct Reporter {
    /// It keeps count even while it is hidden.
    bar: ProgressBar,
    quiet: bool,
    start: Instant,
    state: Mutex<State>,
}

impl Reporter {
    pub fn new(quiet: bool) -> Self {
        let bar = if quiet || !io::stderr().is_terminal() { ProgressBar::hidden() } else { ProgressBar::no_length() };
        let state = Mutex::new(State { steps: Vec::new(), report: Report::default(), last_line: Instant::now() });
        Self { bar, quiet, start: Instant::now(), state }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn log(&self, message: &str) {
        if self.bar.is_hidden() && !self.quiet {
            self.state().last_line = Instant::now();
            tell(format!("[{:6.1}s] {message}", self.start.elapsed().as_secs_f64()));
        }
    }

    /// Takes the bar off the terminal for good.
    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }

    pub fn segments_reused(&self, count: usize) {
        self.state().report.reused_segments = count as u64;
    }

    pub fn report(&self) -> Report {
        let state = self.state();
        let ends = state.steps.iter().skip(1).map(|&(_, start)| start).chain([Instant::now()]);
        let steps =
            state.steps.iter().zip(ends).map(|((name, start), end)| (name.clone(), (end - *start).as_secs_f64()));
        Report { steps: steps.collect(), ..state.report.clone() }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.clear();
    }
}

impl Progress for Reporter {
    fn step(&self, name: &str, bytes: Option<u64>) {
        self.state().steps.push((name.to_owned(), Instant::now()));
        self.log(name);
        let template = match bytes {
            Some(1..) => "{spinner} {msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
            Some(0) => "{spinner} {msg} {bytes}",
            None => "{spinner} {msg} {elapsed}",
        };
        self.bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
        self.bar.reset();
        self.bar.set_length(bytes.unwrap_or(0));
        self.bar.set_message(name.to_owned());
        if !self.bar.is_hidden() {
            self.bar.enable_steady_tick(TICK);
        }
    }

    fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
        if self.state().last_line.elapsed() >= LOG_INTERVAL {
            let total = match self.bar.length() {
                None | Some(0) => String::new(),
                Some(total) => format!(" of {}", HumanBytes(total)),
            };
            self.log(&format!("{}: {}{total}", self.bar.message(), HumanBytes(self.bar.position())));
        }
    }

    fn shard_done(&self, shard: ShardDone) {
        let report = &mut self.state().report;
        report.rows += shard.rows;
        report.bad_lines += shard.bad_lines;
        if shard.is_reused {
            report.reused_shards += 1;
        } else {
            report.parsed_shards += 1;
        }
    }

    fn mixed(&self, weights: &str) {
        self.state().report.mix = Some(weights.to_owned());
    }

    fn note(&self, message: &str) {
        if !self.quiet {
            self.bar.suspend(|| tell(message));
        }
    }

    fn warn(&self, message: &str) {
        self.state().report.warnings.push(message.to_owned());
        self.bar.suspend(|| tell(format!("warning: {message}")));
    }
}
