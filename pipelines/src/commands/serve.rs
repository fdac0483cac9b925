use std::env;
use std::net::{SocketAddr, TcpListener};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use gramstore_frontend::arguments::{Source, Threads, one_of, seconds};
use gramstore_frontend::output::{Output, report};
use gramstore_frontend::{memory, stopping};
use gramstore_reader::{Loading, Options};
use gramstore_service::{AllowedHost, Limits, Served, Service};
use serde_json::json;

const LIMITS: &str = "Limits";
const TOKEN_VARIABLE: &str = "GRAMSTORE_TOKEN";
const LOADINGS: &[(&str, Loading)] = &[("lazy", Loading::Lazy), ("preload", Loading::Preload), ("copy", Loading::Copy)];

/// Answer queries over HTTP, and switch to each new version without downtime
#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    source: Source,
    /// The address and port to listen on. Port 0 picks a free port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// A file with the bearer token that requests must have [default: the value of GRAMSTORE_TOKEN, or none]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Refuse each request whose Host is not one of these names or addresses, which keeps web pages from reading the store
    /// [default: serve any]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow_host: Vec<AllowedHost>,
    /// How often to check for a new version
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    poll: Duration,
    /// How segments are loaded into memory. copy is safe on a network file system
    #[arg(long, default_value = "preload", value_parser = one_of(LOADINGS, |(name, _)| name))]
    loading: (&'static str, Loading),
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,

    /// The maximum size of a request body
    #[arg(long, help_heading = LIMITS, value_name = "SIZE", default_value = "1M", value_parser = memory::parse_small)]
    max_body: usize,
    /// The maximum number of queries in a request
    #[arg(long, help_heading = LIMITS, value_name = "N", default_value = "10000")]
    max_batch: NonZeroUsize,
    /// The maximum number of words, n-grams or contexts that a request may ask to list
    #[arg(long, help_heading = LIMITS, value_name = "N", default_value = "100000")]
    max_results: NonZeroUsize,
    /// The time limit for a request, from its headers to its response, and for a client to leave a response unread
    #[arg(long, help_heading = LIMITS, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    timeout: Duration,
}

impl Serve {
    fn token(&self) -> Result<Option<String>> {
        let (place, token) = match (&self.token_file, env::var_os(TOKEN_VARIABLE)) {
            (Some(file), _) => {
                let token = gramstore_compiler::TextReader::open(file, None)?.into_string()?;
                (file.display().to_string(), token)
            }
            (None, Some(token)) => (TOKEN_VARIABLE.to_owned(), token.to_string_lossy().into_owned()),
            (None, None) => return Ok(None),
        };
        // An empty secret is a mistake in the deployment, and must not leave the service open.
        let token = token.trim_start_matches('\u{FEFF}').trim();
        let is_valid = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(is_valid, "{place}: a token must be one word of printable ASCII");
        Ok(Some(token.to_owned()))
    }

    fn bind(&self) -> Result<TcpListener> {
        let help = "give --listen a free address and port, such as 127.0.0.1:8081";
        TcpListener::bind(&self.listen)
            .map_err(|error| anyhow!("cannot listen on {}: {error}\n  help: {help}", self.listen))
    }

    pub(crate) fn run(self) -> Result<()> {
        let token = self.token()?;
        let (_, loading) = self.loading;
        let options = Options::default().loading(loading).verify(true);
        let served = if self.source.at.is_some() || self.source.is_standalone_model() {
            Served::Pinned(self.source.open_with(options)?)
        } else {
            Served::Followed(options.open(&self.source.store)?, self.poll)
        };
        let listener = self.bind()?;
        let address = listener.local_addr()?;
        if let Some(warning) = exposure(address, token.is_some()) {
            report(warning);
        }
        let limits = Limits {
            body: self.max_body,
            batch: self.max_batch.get(),
            results: self.max_results.get(),
            time: self.timeout,
        };
        let threads = self.threads.count();
        let service = Service { store: self.source.store, served, token, hosts: self.allow_host, limits, threads };
        service.run(listener, |version| {
            stopping::leave_to_command(stopping::SIGTERM);
            stopping::leave_to_command(stopping::SIGINT);
            let url = format!("http://{address}");
            let text = format!("serving version {version} at {url}");
            self.output.print([(text, json!({"version": version, "url": url}))])
        })
    }
}

/// Returns a warning if the HTTP server listens beyond loopback and requires no bearer token, so that other machines
/// may read the store.
fn exposure(address: SocketAddr, has_token: bool) -> Option<String> {
    if has_token || address.ip().to_canonical().is_loopback() {
        return None;
    }
    let danger = "without a token anyone who reaches it can read the store";
    Some(format!("warning: {address} is beyond loopback, so {danger}; see --token-file"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_an_open_address_without_a_token_is_warned_of() {
        let warns = |address: &str, has_token| super::exposure(address.parse().unwrap(), has_token).is_some();
        for address in ["0.0.0.0:80", "[::]:80", "192.0.2.1:80"] {
            assert!(warns(address, false), "{address}");
            assert!(!warns(address, true), "{address}");
        }
        for address in ["127.0.0.1:80", "[::1]:80", "[::ffff:127.0.0.1]:80"] {
            assert!(!warns(address, false), "{address}");
        }
    }
}
