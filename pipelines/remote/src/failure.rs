//! Classifies failed requests, and turns them into errors for the user. `object_store` exposes most of the details only
//! in its messages, so the tests check this module against each kind of response.

use std::error::Error as _;

use anyhow::anyhow;
use object_store::Error;
use object_store::client::HttpError;

use crate::secrets::without_secrets;

/// The S3 error code for a bucket that does not exist.
const NO_BUCKET: &str = "NoSuchBucket";
/// S3 error codes that call for a retry, even though their HTTP status may be 200 or 400.
const TRANSIENT_CODES: [&str; 3] = ["InternalError", "SlowDown", "RequestTimeout"];
/// The URL path of the first request to the cloud's instance metadata service, which is the last source of S3
/// credentials to be tried.
const METADATA_TOKEN_PATH: &str = "/latest/api/token";
/// The path under which the instance metadata service gives the instance's role and that role's credentials.
const METADATA_ROLE_PATH: &str = "/latest/meta-data/iam/security-credentials/";
const CREDENTIALS_HELP: &str = "no credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
const PERMISSIONS_HELP: &str = "reading needs s3:GetObject, a push also s3:PutObject, and push --keep s3:DeleteObject. \
    All need s3:ListBucket on the bucket, without which S3 also answers 403 for a key that does not exist";
const RETRIES_HELP: &str = "retries ran out; to retry for longer, raise GRAMSTORE_RETRY_SECONDS (default: 90)";

/// An error for a remote object that is missing, or that changed while it was read. It also covers a 403, by which S3
/// may hide a missing object.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ObjectUnavailable(pub(crate) String);

/// Returns the HTTP status of a failed request, or `None` if the error's message has none.
pub(crate) fn http_status(error: &Error) -> Option<u16> {
    let message = error.to_string();
    let (_, rest) = message.split_once("non-2xx status code: ")?;
    rest.get(..3)?.parse().ok()
}

/// Returns whether the request or its response was lost in transit.
fn is_transport_error(error: &Error) -> bool {
    std::iter::successors(error.source(), |&cause| cause.source()).any(|cause| cause.is::<HttpError>())
}

/// Whether the first request for instance credentials got no answer, as on any machine that is not a cloud instance.
pub(crate) fn is_metadata_unreachable(error: &Error) -> bool {
    is_transport_error(error) && error.to_string().contains(METADATA_TOKEN_PATH)
}

fn is_from_metadata(error: &Error) -> bool {
    let message = error.to_string();
    message.contains(METADATA_TOKEN_PATH) || message.contains(METADATA_ROLE_PATH)
}

/// Returns whether an S3 request failed for lack of credentials: the instance metadata service, their last source, is
/// absent, is turned off (403), or has no role for the instance (404).
fn is_missing_credentials(error: &Error) -> bool {
    is_metadata_unreachable(error) || (is_from_metadata(error) && matches!(http_status(error), Some(403 | 404)))
}

/// Returns whether a failed object storage request may succeed if it is retried. In S3, a 409 means that two writes
/// collided, not that the object exists.
pub(crate) fn is_transient(error: &Error) -> bool {
    match http_status(error) {
        Some(501) => false,
        Some(408 | 409 | 429 | 500..) => true,
        // The metadata service has rejected its own session token. A retry fetches a new one.
        Some(401) => is_from_metadata(error),
        Some(400) | None if TRANSIENT_CODES.iter().any(|code| error.to_string().contains(code)) => true,
        _ => is_transport_error(error),
    }
}

/// Returns whether an object storage error means that the requested object, rather than its bucket, does not exist.
pub(crate) fn is_missing(error: &Error) -> bool {
    // A missing bucket is a mistake in the URL, not an object that has yet to be written.
    matches!(error, Error::NotFound { .. }) && !error.to_string().contains(NO_BUCKET)
}

/// Converts a failed request for the object `name` into an error for the user, with secrets redacted and with a hint
/// where there is one.
pub(crate) fn to_user_error(name: &str, error: &anyhow::Error) -> anyhow::Error {
    let message = format!("{name}: {}", without_secrets(&describe_cause(error)));
    match error.downcast_ref::<Error>() {
        Some(error) if is_missing_credentials(error) => anyhow!("{message}\n  help: {CREDENTIALS_HELP}"),
        Some(error) if http_status(error) == Some(403) => {
            ObjectUnavailable(format!("{message}\n  help: {PERMISSIONS_HELP}")).into()
        }
        // The library's message for a 409 says that the object exists.
        Some(error) if http_status(error) == Some(409) => {
            anyhow!("{name}: the server answers 409, a conflict with another write\n  help: {RETRIES_HELP}")
        }
        Some(error) if is_transient(error) => anyhow!("{message}\n  help: {RETRIES_HELP}"),
        Some(error) if is_missing(error) => ObjectUnavailable(message).into(),
        Some(Error::Precondition { .. }) => {
            ObjectUnavailable(format!("{name}: the object changed while it was read")).into()
        }
        _ => anyhow!(message),
    }
}

/// Returns the message of an `object_store` error, followed by its root cause. The causes in between are left out,
/// because each of that library's messages already includes the one below it, except for the root.
fn describe_cause(error: &anyhow::Error) -> String {
    let whole = format!("{error}");
    let root = error.root_cause().to_string();
    if whole.contains(NO_BUCKET) {
        "the bucket does not exist".to_owned()
    } else if whole.contains(&root) {
        whole
    } else {
        format!("{whole}: {root}")
    }
}
