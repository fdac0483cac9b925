//! From a URL and the environment to a client of S3.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;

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
/// The sets of variables that each make the library pass over the instance metadata service. It reports half a key pair itself.
const CREDENTIAL_SOURCES: [&[&str]; 5] = [
    &["AWS_ACCESS_KEY_ID"],
    &["AWS_SECRET_ACCESS_KEY"],
    &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
    &["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
];
/// The values that the library reads as true, in any case.
const TRUE_VALUES: [&str; 5] = ["true", "1", "on", "yes", "y"];

/// The `AWS_` variables that have a value. Compose files and CI systems pass an unset one on as empty.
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

    /// Whether the library would ask the instance metadata service, which is its last source of credentials.
    fn needs_instance_credentials(&self) -> bool {
        let is_complete = |source: &&[&str]| source.iter().all(|name| self.is_set(name));
        !self.is_true("AWS_SKIP_SIGNATURE") && !CREDENTIAL_SOURCES.iter().any(is_complete)
    }

    /// Returns the library's settings for these variables. It makes no request.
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
            // Naming an http:// endpoint is consent enough.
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
            ensure!(is_valid, "{name} has a space, a line break or a letter that is not ASCII");
        }
        ensure!(
            !(self.is_true("AWS_EC2_METADATA_DISABLED") && self.needs_instance_credentials()),
            "no credentials were found, and AWS_EC2_METADATA_DISABLED forbids asking the instance metadata service\n  \
             help: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        );
        Ok(builder)
    }
}

pub(crate) fn client(bucket: &str, retry: RetryConfig) -> Result<AmazonS3> {
    let builder = AwsVariables::new(env::vars_os()).to_builder()?.with_bucket_name(bucket).with_retry(retry);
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

#[cfg(test)]
mod tests {
    use super::*;

    /// No client is built, so nothing here can make a request.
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
