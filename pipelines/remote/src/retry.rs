//! Retries requests during an outage or throttling.
//!
//! The retries of `object_store` are turned off in favour of these. That library does not retry a 409 or several kinds
//! of lost connection, does retry a 501, and prints nothing while it waits.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use object_store::RetryConfig;

use crate::failure::{http_status, is_metadata_unreachable, is_transient};

const LIMIT_VARIABLE: &str = "GRAMSTORE_RETRY_SECONDS";
const DEFAULT_LIMIT: Duration = Duration::from_secs(90);
const INITIAL_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// How long object storage requests must keep failing before a warning about the retries is printed.
const WARN_AFTER: Duration = Duration::from_secs(2);
/// How long to retry an instance metadata service that has never answered. Most likely there is none, and a user who
/// has forgotten to set credentials should not wait for the whole limit.
const MAX_METADATA_PROBE: Duration = Duration::from_secs(5);

/// A period in which object storage requests have had only transient failures: when it began, and whether the user has
/// been warned.
struct Outage {
    start: Instant,
    is_reported: bool,
}

/// Retries transient failures with exponential backoff, up to a time limit.
pub(crate) struct RetryPolicy {
    /// How long object storage requests may keep failing transiently before retrying stops.
    limit: Duration,
    /// The current run of transient failures, if any. All requests to a remote share it, so that once one has given up,
    /// clean-up requests do not wait out the retry limit again.
    outage: Mutex<Option<Outage>>,
    /// Whether any request has ended other than by failing to reach the instance metadata service for credentials.
    /// Until one has, retries stop after a few seconds.
    has_connected: AtomicBool,
}

/// Returns a random duration between half of the given retry pause and all of it, so that throttled clients do not
/// retry in step.
fn jittered(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as u8;
    pause.mul_f64(0.5 + f64::from(random) / 512.0)
}

impl RetryPolicy {
    pub(crate) fn from_environment() -> Result<Self> {
        let parse = |text: std::ffi::OsString| Duration::try_from_secs_f64(text.to_str()?.trim().parse().ok()?).ok();
        let limit = std::env::var_os(LIMIT_VARIABLE).map_or(Some(DEFAULT_LIMIT), parse);
        let limit = limit.with_context(|| format!("{LIMIT_VARIABLE} must be a number of seconds, such as 300"))?;
        Ok(Self { limit, outage: Mutex::new(None), has_connected: AtomicBool::new(false) })
    }

    /// Returns `object_store` settings that turn its own retries off, for a client whose requests go through
    /// [`Self::retry`].
    pub(crate) fn no_retries() -> RetryConfig {
        RetryConfig { max_retries: 0, ..RetryConfig::default() }
    }

    /// Returns `object_store` settings that make it retry until the configured time limit, for an S3 client that is
    /// handed to another library.
    pub(crate) fn to_retry_config(&self) -> RetryConfig {
        RetryConfig { max_retries: usize::MAX, retry_timeout: self.limit, ..RetryConfig::default() }
    }

    /// Runs the object storage request that a closure sends, and repeats it after each transient failure until the time
    /// limit. The request must be idempotent, because an attempt that seemed to fail may have been applied.
    pub(crate) async fn retry<T>(&self, request: impl AsyncFn() -> object_store::Result<T>) -> object_store::Result<T> {
        let mut pause = INITIAL_BACKOFF;
        loop {
            let result = request().await;
            if !result.as_ref().is_err_and(is_metadata_unreachable) {
                self.has_connected.store(true, Ordering::Relaxed);
            }
            match result {
                Err(error) if is_transient(&error) => {
                    let left = self.record_failure(&error);
                    if left.is_zero() {
                        return Err(error);
                    }
                    tokio::time::sleep(jittered(pause).min(left)).await;
                    pause = MAX_BACKOFF.min(2 * pause);
                }
                answer => {
                    *self.outage.lock().unwrap_or_else(PoisonError::into_inner) = None;
                    return answer;
                }
            }
        }
    }

    /// Records a transient failure, warns once about a long outage, and returns how much time is left for retries.
    fn record_failure(&self, error: &object_store::Error) -> Duration {
        let mut outage = self.outage.lock().unwrap_or_else(PoisonError::into_inner);
        let outage = outage.get_or_insert_with(|| Outage { start: Instant::now(), is_reported: false });
        let elapsed = outage.start.elapsed();
        if !self.has_connected.load(Ordering::Relaxed) {
            return self.limit.min(MAX_METADATA_PROBE).saturating_sub(elapsed);
        }
        let left = self.limit.saturating_sub(elapsed);
        if elapsed >= WARN_AFTER && !left.is_zero() && !outage.is_reported {
            outage.is_reported = true;
            let what = http_status(error).map_or("cannot be reached".to_owned(), |status| format!("answers {status}"));
            let _ =
                writeln!(io::stderr(), "warning: the server {what}; trying for another {:.0} s", left.as_secs_f64());
        }
        left
    }
}
