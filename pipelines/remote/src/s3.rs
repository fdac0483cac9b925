//! Parses `s3://` URLs, and configures an S3 client from the `AWS_` environment variables.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;

use anyhow::{Result, anyhow, ensure};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{ClientConfigKey, RetryConfig};
use url::Url;

use crate::secrets::without_secrets;

/// The default timeout of one S3 request. That of `object_store` is too short for transferring several parts of a file
/// at once on a slow connection.
const REQUEST_TIMEOUT: &str = "300s";
/// The `AWS_` environment variables whose values are copied into S3 requests unescaped. They are validated first,
/// because `object_store` panics on characters that a request cannot hold.
const VERBATIM_VARIABLES: [&str; 7] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SESSION_TOKEN",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
];
/// Sets of `AWS_` environment variables that supply credentials. Any complete set makes `object_store` skip the
/// instance metadata service. Half of a key pair counts, since the library reports that mistake itself.
const CREDENTIAL_SOURCES: [&[&str]; 5] = [
    &["AWS_ACCESS_KEY_ID"],
    &["AWS_SECRET_ACCESS_KEY"],
    &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
    &["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
];
/// The values of a boolean environment variable that `object_store` reads as true, ignoring case.
const TRUE_VALUES: [&str; 5] = ["true", "1", "on", "yes", "y"];

/// The non-empty `AWS_` environment variables. Compose files and CI systems pass an unset variable on as an empty one.
struct AwsVariables(BTreeMap<String, OsString>);

impl AwsVariables {
    fn new(variables: impl IntoIterator<Item = (OsString, OsString)>) -> Self {
        let named = variables.into_iter().filter_map(|(name, value)| Some((name.into_string().ok()?, value)));
        Self(named.filter(|(name, value)| name.starts_with("AWS_") && !value.is_empty()).collect())
    }

    fn is_set(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    fn is_true(&self, name: &str) -> bool {
        self.0.get(name).is_some_and(|value| TRUE_VALUES.iter().any(|word| value.eq_ignore_ascii_case(word)))
    }

    /// Whether the `AWS_` variables supply no credentials, so that `object_store` would ask the instance metadata
    /// service, its last source of them.
    fn needs_instance_credentials(&self) -> bool {
        let is_complete = |source: &&[&str]| source.iter().all(|name| self.is_set(name));
        !self.is_true("AWS_SKIP_SIGNATURE") && !CREDENTIAL_SOURCES.iter().any(is_complete)
    }

    /// Validates the `AWS_` environment variables, and returns an S3 client builder configured from them. It makes no
    /// request.
    fn to_builder(&self) -> Result<AmazonS3Builder> {
        let mut builder = AmazonS3Builder::new();
        for (name, value) in &self.0 {
            if let (Ok(key), Some(value)) = (name.to_ascii_lowercase().parse(), value.to_str()) {
                builder = builder.with_config(key, value);
            }
        }
        let endpoints =
            [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint].map(|key| builder.get_config_value(&key));
        if let Some(endpoint) = endpoints.into_iter().flatten().next() {
            let scheme = Url::parse(&endpoint).map(|url| url.scheme().to_owned()).unwrap_or_default();
            ensure!(
                ["http", "https"].contains(&scheme.as_str()),
                "the endpoint in AWS_ENDPOINT_URL is not an http:// or https:// URL"
            );
            // An explicit http:// endpoint implies that unencrypted HTTP is allowed.
            if scheme == "http" && !self.is_set("AWS_ALLOW_HTTP") {
                builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp), "true");
            }
        }
        if !self.is_set("AWS_TIMEOUT") {
            builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), REQUEST_TIMEOUT);
        }
        for name in VERBATIM_VARIABLES {
            let is_valid =
                self.0.get(name).is_none_or(|value| value.as_encoded_bytes().iter().all(u8::is_ascii_graphic));
            ensure!(is_valid, "{name} has a space, a line break or a non-ASCII character");
        }
        ensure!(
            !(self.is_true("AWS_EC2_METADATA_DISABLED") && self.needs_instance_credentials()),
            "no credentials were found, and AWS_EC2_METADATA_DISABLED forbids asking the instance metadata service\n  \
             help: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        );
        Ok(builder)
    }
}

/// Creates an S3 client for the named bucket, configured from the `AWS_` environment variables.
pub(crate) fn client(bucket: &str, retry: RetryConfig) -> Result<AmazonS3> {
    let builder = AwsVariables::new(env::vars_os()).to_builder()?.with_bucket_name(bucket).with_retry(retry);
    builder.build().map_err(|error| anyhow!(without_secrets(&error.to_string())))
}

/// Splits an `s3://` URL into its bucket and its key. Returns `None` for any other string. As in the AWS tools, the key
/// is not percent-decoded.
pub(crate) fn split_url(url: &str) -> Result<Option<(&str, &str)>> {
    let Some(rest) = url.strip_prefix("s3://") else { return Ok(None) };
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_name = bucket.starts_with(char::is_alphanumeric)
        && bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    // The error does not quote the URL, as it may hold a secret.
    ensure!(
        is_name,
        "expected a URL such as s3://BUCKET/FOLDER\n  help: credentials go in AWS_ACCESS_KEY_ID and \
         AWS_SECRET_ACCESS_KEY, and another host in AWS_ENDPOINT_URL"
    );
    Ok(Some((bucket, key)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns an S3 client builder configured as if the given name and value pairs were the environment. No client is
    /// built, so the tests cannot make a request.
    fn builder(variables: &[(&str, &str)]) -> Result<AmazonS3Builder> {
        AwsVariables::new(variables.iter().map(|(name, value)| (name.into(), value.into()))).to_builder()
    }

    #[test]
    fn aws_variables_reach_the_library_unless_they_are_empty() {
        for (name, key) in [
            ("AWS_ACCESS_KEY_ID", AmazonS3ConfigKey::AccessKeyId),
            ("AWS_SESSION_TOKEN", AmazonS3ConfigKey::Token),
            ("AWS_REGION", AmazonS3ConfigKey::Region),
            ("AWS_ENDPOINT_URL", AmazonS3ConfigKey::Endpoint),
            ("AWS_METADATA_ENDPOINT", AmazonS3ConfigKey::MetadataEndpoint),
            ("AWS_ENDPOINT_URL_STS", AmazonS3ConfigKey::StsEndpoint),
            ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", AmazonS3ConfigKey::ContainerCredentialsRelativeUri),
        ] {
            let setting = |value| builder(&[(name, value)]).unwrap().get_config_value(&key);
            assert_eq!(setting("http://127.0.0.1:1").as_deref(), Some("http://127.0.0.1:1"), "{name}");
            assert_eq!(setting(""), None, "{name}");
        }
    }

    #[test]
    fn aws_metadata_disabled_leaves_the_other_credential_sources() {
        let disabled = ("AWS_EC2_METADATA_DISABLED", "True");
        assert!(builder(&[disabled]).is_err());
        assert!(builder(&[disabled, ("AWS_ROLE_ARN", "role"), ("AWS_ACCESS_KEY_ID", "")]).is_err());
        assert!(builder(&[disabled, ("AWS_SKIP_SIGNATURE", "true")]).is_ok());
        assert!(builder(&[("AWS_EC2_METADATA_DISABLED", "false")]).is_ok());
        for source in CREDENTIAL_SOURCES {
            let variables = Vec::from_iter(source.iter().map(|&name| (name, "x")).chain([disabled]));
            assert!(builder(&variables).is_ok(), "{source:?}");
        }
    }
}
