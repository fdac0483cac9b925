//! What a failed request means. `object_store` tells most of that only in its messages, so tests hold this to each answer.

use std::error::Error as _;

use anyhow::anyhow;
use object_store::Error;
use object_store::client::HttpError;

use crate::secrets::without_secrets;

/// The code that S3 answers with.
const NO_BUCKET: &str = "NoSuchBucket";
/// Codes that ask for another try, and that may come with a status of 200 or 400.
const PASSING_CODES: [&str; 3] = ["InternalError", "SlowDown", "RequestTimeout"];
/// The first request to an instance's metadata service, which is asked when there are no other credentials.
const METADATA_TOKEN_PATH: &str = "/latest/api/token";
/// The requests that follow it, for the instance's role and that role's credentials.
const METADATA_ROLE_PATH: &str = "/latest/meta-data/iam/security-credentials/";
const CREDENTIALS_HELP: &str = "no credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
const PERMISSIONS_HELP: &str = "reading needs s3:GetObject, a push also s3:PutObject, and push --keep s3:DeleteObject. \
    All need s3:ListBucket on the bucket, without which S3 also answers so for a key that does not exist";
const RETRIES_HELP: &str = "this went on for longer than GRAMSTORE_RETRY_SECONDS, which is 90 unless it is set";

/// An object is no longer what or where it was, or S3 will not say whether it is.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Gone(pub(crate) String);

pub(crate) fn status_of(error: &Error) -> Option<u16> {
    let message = error.to_string();
    let (_, rest) = message.split_once("non-2xx status code: ")?;
    rest.get(..3)?.parse().ok()
}

/// Whether the request or its answer did not get through.
fn is_cut_off(error: &Error) -> bool {
    std::iter::successors(error.source(), |&cause| cause.source()).any(|cause| cause.is::<HttpError>())
}

/// Whether the first request for instance credentials got no answer, as on any machine that is not a cloud instance.
pub(crate) fn is_metadata_unreachable(error: &Error) -> bool {
    is_cut_off(error) && error.to_string().contains(METADATA_TOKEN_PATH)
}

fn is_from_metadata(error: &Error) -> bool {
    let message = error.to_string();
    message.contains(METADATA_TOKEN_PATH) || message.contains(METADATA_ROLE_PATH)
}

/// Whether the metadata service is absent, is turned off (403), or has no role for the instance (404).
fn lacks_credentials(error: &Error) -> bool {
    is_metadata_unreachable(error) || (is_from_metadata(error) && matches!(status_of(error), Some(403 | 404)))
}

/// Whether the same request may succeed later. To S3 a 409 means that two writes met, not that the object exists.
pub(crate) fn may_pass(error: &Error) -> bool {
    match status_of(error) {
        Some(501) => false,
        Some(408 | 409 | 429 | 500..) => true,
        // The metadata service has refused its own session token, and the next try fetches another.
        Some(401) => is_from_metadata(error),
        Some(400) | None if PASSING_CODES.iter().any(|code| error.to_string().contains(code)) => true,
        _ => is_cut_off(error),
    }
}

pub(crate) fn is_missing(error: &Error) -> bool {
    // A missing bucket is a mistake in the URL, not an object that has yet to be written.
    matches!(error, Error::NotFound { .. }) && !error.to_string().contains(NO_BUCKET)
}

/// An error for the user, about the object with this name. It has no secret in it.
pub(crate) fn explained(name: &str, error: &anyhow::Error) -> anyhow::Error {
    let message = format!("{name}: {}", without_secrets(&cause_of(error)));
    match error.downcast_ref::<Error>() {
        Some(error) if lacks_credentials(error) => anyhow!("{message}\n  help: {CREDENTIALS_HELP}"),
        Some(error) if status_of(error) == Some(403) => Gone(format!("{message}\n  help: {PERMISSIONS_HELP}")).into(),
        // The library's message for a 409 says that the object exists.
        Some(error) if status_of(error) == Some(409) => {
            anyhow!("{name}: the server answers 409, a conflict with another write\n  help: {RETRIES_HELP}")
        }
        Some(error) if may_pass(error) => anyhow!("{message}\n  help: {RETRIES_HELP}"),
        Some(error) if is_missing(error) => Gone(message).into(),
        Some(Error::Precondition { .. }) => Gone(format!("{name}: the object changed while it was read")).into(),
        _ => anyhow!(message),
    }
}

/// Each layer of the library's errors repeats the one below it, except the last.
fn cause_of(error: &anyhow::Error) -> String {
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
