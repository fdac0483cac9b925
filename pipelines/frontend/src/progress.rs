//! The progress of a build: a bar on a terminal, and plain lines elsewhere.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use gramstore_compiler::{Progress, ShardDone, printable};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use crate::forecast::{Forecast, format_estimate};
use crate::output::report;

/// How often a long build step prints a progress line when standard error is not a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(30);
/// How often the progress bar's spinner is redrawn on a terminal.
const TICK: Duration = Duration::from_millis(100);
/// How often the progress display updates its estimate of the build's remaining time.
const REFRESH: Duration = Duration::from_secs(1);
/// The progress display hides an estimate of the remaining time that is below this many seconds.
const MIN_SECONDS_LEFT: f64 = 10.0;

/// The statistics of a build so far: step durations, warnings, and counts of rows, input shards and reused segments.
#[derive(Clone, Default)]
pub struct Report {
    /// The name of each build step so far, and its duration in seconds.
    pub steps: Vec<(String, f64)>,
    pub warnings: Vec<String>,
    pub rows: u64,
    pub bad_lines: u64,
    pub parsed_shards: u64,
    pub reused_shards: u64,
    pub reused_segments: u64,
    /// The comma-separated interpolation weights, if the build mixes several language models.
    pub mix: Option<String>,
}

struct State {
    /// The name of each build step so far, with the time that it began.
    steps: Vec<(String, Instant)>,
    /// The build's counters and warnings so far. Its list `steps` stays empty here, as the steps' durations are
    /// computed on request.
    report: Report,
    last_line: Instant,
    forecast: Forecast,
}

/// A build's progress bar and statistics, shared between the progress reporter and the thread that refreshes the bar.
struct Display {
    /// The progress bar, which counts bytes even while it is hidden.
    bar: ProgressBar,
    quiet: bool,
    start: Instant,
    state: Mutex<State>,
}

impl State {
    fn seconds_in_step(&self) -> f64 {
        self.steps.last().map_or(0.0, |(_, start)| start.elapsed().as_secs_f64())
    }
}

impl Display {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn log(&self, message: &str) {
        if self.bar.is_hidden() && !self.quiet {
            self.state().last_line = Instant::now();
            report(format!("[{:6.1}s] {message}", self.start.elapsed().as_secs_f64()));
        }
    }

    /// Returns the text on remaining time that follows a build step's name, or an empty string. A step that counts
    /// bytes runs before the whole build can be forecast, and so shows only its own remaining time.
    fn time_left(&self) -> String {
        let state = self.state();
        let seconds = state.seconds_in_step();
        let (left, of_what) = match (self.bar.position(), self.bar.length()) {
            (done @ 1.., Some(total @ 1..)) => {
                (Some(seconds * total.saturating_sub(done) as f64 / done as f64), " in this step")
            }
            _ => (state.forecast.seconds_left(seconds), ""),
        };
        let left = left.filter(|&left| left >= MIN_SECONDS_LEFT);
        left.map_or(String::new(), |left| format!(", about {} left{of_what}", format_estimate(left)))
    }

    fn refresh(&self) {
        if self.bar.message().is_empty() {
            return;
        }
        let left = self.time_left();
        self.bar.set_prefix(left.clone());
        if self.state().last_line.elapsed() < LOG_INTERVAL {
            return;
        }
        let bytes = match (self.bar.position(), self.bar.length()) {
            (0, _) => String::new(),
            (done, None | Some(0)) => format!(": {}", HumanBytes(done)),
            (done, Some(total)) => format!(": {} of {}", HumanBytes(done), HumanBytes(total)),
        };
        self.log(&format!("{}{bytes}{left}", self.bar.message()));
    }

    fn keep_fresh(display: &Weak<Self>) {
        while let Some(display) = display.upgrade().filter(|display| !display.bar.is_finished()) {
            display.refresh();
            drop(display);
            thread::sleep(REFRESH);
        }
    }
}

pub struct Reporter(Arc<Display>);

impl Reporter {
    pub fn new(quiet: bool) -> Self {
        let bar = if quiet || !io::stderr().is_terminal() { ProgressBar::hidden() } else { ProgressBar::no_length() };
        let start = Instant::now();
        let state =
            State { steps: Vec::new(), report: Report::default(), last_line: start, forecast: Forecast::default() };
        let display = Arc::new(Display { bar, quiet, start, state: Mutex::new(state) });
        if !quiet {
            let watched = Arc::downgrade(&display);
            // Without the thread, a long step is only silent.
            let _ = thread::Builder::new().spawn(move || Display::keep_fresh(&watched));
        }
        Self(display)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state()
    }

    /// Removes the progress bar from the terminal permanently.
    pub fn clear(&self) {
        self.0.bar.finish_and_clear();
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
        let Display { bar, .. } = &*self.0;
        let mut state = self.state();
        let seconds = state.seconds_in_step();
        state.forecast.begin(name, seconds);
        state.steps.push((name.to_owned(), Instant::now()));
        drop(state);
        let template = match bytes {
            Some(1..) => "{spinner} {msg} {wide_bar} {bytes}/{total_bytes}{prefix}",
            Some(0) => "{spinner} {msg} {bytes}",
            None => "{spinner} {msg} {elapsed}{prefix}",
        };
        bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
        bar.set_length(bytes.unwrap_or(0));
        bar.set_message(name.to_owned());
        bar.reset();
        let left = self.0.time_left();
        self.0.log(&format!("{name}{left}"));
        bar.set_prefix(left);
        if !bar.is_hidden() {
            bar.enable_steady_tick(TICK);
        }
    }

    fn advance(&self, bytes: u64) {
        self.0.bar.inc(bytes);
    }

    fn expect(&self, steps: &[(&str, f64)]) {
        self.state().forecast = Forecast::new(steps);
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
        if !self.0.quiet {
            self.0.bar.suspend(|| report(printable(message)));
        }
    }

    fn warn(&self, message: &str) {
        self.state().report.warnings.push(message.to_owned());
        self.0.bar.suspend(|| report(format!("warning: {}", printable(message))));
    }
}
