//! Estimates a build's remaining time from the expected and actual durations of its steps.

use std::collections::VecDeque;

/// Damps the estimate of a build's remaining time. These seconds are added to both the actual and the expected time of
/// the steps so far, as a prior that steps take as long as expected.
const PRIOR_SECONDS: f64 = 2.0;
/// The remaining time assumed for a build step that is overdue, as a fraction of its elapsed time.
const OVERRUN: f64 = 0.2;

#[derive(Default)]
pub(crate) struct Forecast {
    /// The name and expected seconds of each build step that has not started yet, in order.
    ahead: VecDeque<(String, f64)>,
    /// The expected duration in seconds of the running build step, or `None` if that step was not forecast.
    current: Option<f64>,
    /// How many seconds the finished build steps were expected to take in total.
    expected: f64,
    /// How many seconds the finished build steps actually took in total.
    taken: f64,
}

impl Forecast {
    pub(crate) fn new(steps: &[(&str, f64)]) -> Self {
        Self { ahead: steps.iter().map(|&(name, seconds)| (name.to_owned(), seconds)).collect(), ..Self::default() }
    }

    /// Advances the estimate of remaining time to the build step `name`. The argument `seconds` is how long the
    /// previous step took.
    pub(crate) fn begin(&mut self, name: &str, seconds: f64) {
        if let Some(expected) = self.current.take() {
            self.expected += expected;
            self.taken += seconds;
        }
        if let Some(place) = self.ahead.iter().position(|(foreseen, _)| foreseen == name) {
            self.current = self.ahead.drain(..=place).next_back().map(|(_, expected)| expected);
        }
    }

    /// Estimates the seconds until the build ends, given that its current step has run for a given number of seconds.
    /// Returns `None` if no forecast step is running or left.
    pub(crate) fn seconds_left(&self, seconds: f64) -> Option<f64> {
        if self.current.is_none() && self.ahead.is_empty() {
            return None;
        }
        let pace = |expected: f64, taken: f64| {
            (self.taken + taken + PRIOR_SECONDS) / (self.expected + expected + PRIOR_SECONDS)
        };
        let later: f64 = self.ahead.iter().map(|(_, expected)| expected).sum();
        let Some(expected) = self.current else { return Some(later * pace(0.0, 0.0)) };
        let whole = (expected * pace(0.0, 0.0)).max(seconds * (1.0 + OVERRUN));
        Some(whole - seconds + later * pace(expected, whole))
    }
}

/// Formats a remaining time for display, rounded to 10 seconds, to a minute, or to a tenth of an hour.
pub(crate) fn format_estimate(seconds: f64) -> String {
    match seconds {
        ..55.0 => format!("{} s", (seconds / 10.0).round().max(1.0) * 10.0),
        ..5400.0 => format!("{} min", (seconds / 60.0).round()),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_near(found: Option<f64>, wanted: f64) {
        assert!((found.unwrap() - wanted).abs() < 0.01 * wanted, "{found:?} is not near {wanted}");
    }

    #[test]
    fn the_pace_of_finished_steps_scales_those_to_come() {
        let mut forecast =
            Forecast::new(&[("sort", 1000.0), ("skipped", 500.0), ("count", 2000.0), ("publish", 100.0)]);
        forecast.begin("sort", 77.0);
        assert_near(forecast.seconds_left(400.0), 3200.0);
        forecast.begin("unforeseen", 2000.0);
        assert_near(forecast.seconds_left(5.0), 5200.0);
        forecast.begin("count", 9.0);
        assert_near(forecast.seconds_left(1000.0), 3200.0);
        // A step that overruns never has no time left.
        assert_near(forecast.seconds_left(10_000.0), 2000.0 + 100.0 * 14_000.0 / 3000.0);
        forecast.begin("publish", 10_000.0);
        forecast.begin("clean up", 1.0);
        assert_eq!(forecast.seconds_left(1.0), None);
    }

    #[test]
    fn times_are_rounded() {
        assert_eq!([0.1, 34.0, 56.0, 700.0, 9000.0].map(format_estimate), ["10 s", "30 s", "1 min", "12 min", "2.5 h"]);
    }
}
