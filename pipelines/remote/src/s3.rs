//! From a URL and the environment to a client of S3.

use std::env;

use anyhow::{Result, anyhow, ensure};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{ClientConfigKey, RetryConfig};
use url::Url;

use crate::secrets::without_secrets;

/// The library's default is too short for several parts at a time on a slow line.
const REQUEST_TIMEOUT: &str = "300s";
/// These go into a request as they are, and the library panics on what a request cannot hold.
const VERBATIM_VARIABLES: [&str; 7] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SESSION_TOKEN",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
];

pub(crate) fn client(bucket: &str, retry: RetryConfig) -> Result<AmazonS3> {
    let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
    let endpoints =
        [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint].map(|key| builder.get_config_value(&key));
    if let Some(endpoint) = endpoints.into_iter().flatten().next() {
        let scheme = Url::parse(&endpoint).map(|url| url.scheme().to_owned()).unwrap_or_default();
        ensure!(
            ["http", "https"].contains(&scheme.as_str()),
            "the endpoint in AWS_ENDPOINT_URL is not an http:// or https:// URL"
        );
        // Naming an http:// endpoint is consent enough.
        if scheme == "http" && env::var_os("AWS_ALLOW_HTTP").is_none() {
            builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp), "true");
        }
    }
    if env::var_os("AWS_TIMEOUT").is_none() {
        builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), REQUEST_TIMEOUT);
    }
    for name in VERBATIM_VARIABLES {
        let is_valid = env::var_os(name).is_none_or(|value| value.as_encoded_bytes().iter().all(u8::is_ascii_graphic));
        ensure!(is_valid, "{name} has a space, a line break or a letter that is not ASCII");
    }
    builder.build().map_err(|error| anyhow!(without_secrets(&error.to_string())))
}

/// The bucket and the key of an `s3://` URL. As in the AWS tools, the key is taken as it is written.
pub(crate) fn split_url(url: &str) -> Result<Option<(&str, &str)>> {
    let Some(rest) = url.strip_prefix("s3://") else { return Ok(None) };
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_name = bucket.starts_with(char::is_alphanumeric)
        && bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    // The URL is not repeated, as it may hold a secret.
    ensure!(
        is_name,
        "expected a URL such as s3://BUCKET/FOLDER\n  help: credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and another host in AWS_ENDPOINT_URL"
    );
    Ok(Some((bucket, key)))
}
