//! Riding out an outage or throttling. The library's own retries pass over a 409 and over several ways to lose a
//! connection, repeat a 501, and say nothing while they wait. So they are off, and these take their place.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use object_store::RetryConfig;

use crate::failure::{is_metadata_unreachable, may_pass, status_of};

const VARIABLE: &str = "GRAMSTORE_RETRY_SECONDS";
const USUAL: Duration = Duration::from_secs(90);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A shorter failure is not worth a line in the log.
const QUIET_FOR: Duration = Duration::from_secs(2);
/// How long to retry an instance metadata service that has never answered. Most likely there is none, and a user who has
/// forgotten to set credentials should not wait for the whole limit.
const MAX_METADATA_PROBE: Duration = Duration::from_secs(5);

/// A run of failures with no answer between them.
struct Outage {
    start: Instant,
    is_reported: bool,
}

pub(crate) struct RetryPolicy {
    limit: Duration,
    /// All requests share it. Once one has given up, those that clean up after it do not wait again.
    outage: Mutex<Option<Outage>>,
    /// Whether any request has got past the first step of fetching instance credentials.
    has_connected: AtomicBool,
}

/// Between half of a pause and all of it, so that clients that were throttled together do not come back together.
fn jittered(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as u8;
    pause.mul_f64(0.5 + f64::from(random) / 512.0)
}

impl RetryPolicy {
    pub(crate) fn from_environment() -> Result<Self> {
        let parse = |text: std::ffi::OsString| Duration::try_from_secs_f64(text.to_str()?.trim().parse().ok()?).ok();
        let limit = std::env::var_os(VARIABLE).map_or(Some(USUAL), parse);
        let limit = limit.with_context(|| format!("{VARIABLE} must be a number of seconds, such as 300"))?;
        Ok(Self { limit, outage: Mutex::new(None), has_connected: AtomicBool::new(false) })
    }

    /// For a client whose requests go through [`Self::retry`].
    pub(crate) fn no_retries() -> RetryConfig {
        RetryConfig { max_retries: 0, ..RetryConfig::default() }
    }

    /// For a client that is handed to another library.
    pub(crate) fn as_retries(&self) -> RetryConfig {
        RetryConfig { max_retries: usize::MAX, retry_timeout: self.limit, ..RetryConfig::default() }
    }

    /// Repeats a request while its failure may pass. An earlier try may have been applied, so it must bear repeating.
    pub(crate) async fn retry<T>(&self, request: impl AsyncFn() -> object_store::Result<T>) -> object_store::Result<T> {
        let mut pause = FIRST_PAUSE;
        loop {
            let result = request().await;
            if !result.as_ref().is_err_and(is_metadata_unreachable) {
                self.has_connected.store(true, Ordering::Relaxed);
            }
            match result {
                Err(error) if may_pass(&error) => {
                    let left = self.note_failure(&error);
                    if left.is_zero() {
                        return Err(error);
                    }
                    tokio::time::sleep(jittered(pause).min(left)).await;
                    pause = LONGEST_PAUSE.min(2 * pause);
                }
                answer => {
                    *self.outage.lock().unwrap_or_else(PoisonError::into_inner) = None;
                    return answer;
                }
            }
        }
    }

    /// Returns for how long to go on trying.
    fn note_failure(&self, error: &object_store::Error) -> Duration {
        let mut outage = self.outage.lock().unwrap_or_else(PoisonError::into_inner);
        let outage = outage.get_or_insert_with(|| Outage { start: Instant::now(), is_reported: false });
        let lasted = outage.start.elapsed();
        if !self.has_connected.load(Ordering::Relaxed) {
            return self.limit.min(MAX_METADATA_PROBE).saturating_sub(lasted);
        }
        let left = self.limit.saturating_sub(lasted);
        if lasted >= QUIET_FOR && !left.is_zero() && !outage.is_reported {
            outage.is_reported = true;
            let what = status_of(error).map_or("cannot be reached".to_owned(), |status| format!("answers {status}"));
            let _ =
                writeln!(io::stderr(), "warning: the server {what}; trying for another {:.0} s", left.as_secs_f64());
        }
        left
    }
}
