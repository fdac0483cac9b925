//! A load generator for `gramstore serve`, which runs over loopback for a fixed time.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::{Value, json};

use crate::timing::percentile;

/// How long the load test waits for an HTTP response before it fails.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// Post sentences to /v1/score, with one request at a time on each connection
#[derive(Args)]
pub struct Load {
    port: u16,
    text: PathBuf,
    seconds: f64,
    connections: usize,
    /// The number of sentences in each request
    sentences: usize,
}

/// What one connection of the load test saw: request latencies in microseconds, failures, and store versions.
#[derive(Default)]
struct ClientStats {
    latencies: Vec<u64>,
    failed: u64,
    versions: BTreeSet<u64>,
}

fn request(sentences: &[&str]) -> String {
    let body = json!({"sentences": sentences}).to_string();
    format!("POST /v1/score HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

impl Load {
    /// Sends one HTTP scoring request, and returns the store version that answered it. Returns `None` unless the
    /// response has the status 200 and a result for each sentence.
    fn send(&self, stream: &mut BufReader<TcpStream>, request: &str) -> Result<Option<u64>> {
        stream.get_mut().write_all(request.as_bytes())?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            let read = stream.read_line(&mut head)?;
            ensure!(read > 0, "the service closed the connection");
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap_or("0").parse()?;
        let mut body = vec![0; length];
        stream.read_exact(&mut body)?;
        // Parsing all of the JSON would take CPU time away from the service.
        let body = String::from_utf8(body)?;
        let version = body.strip_prefix("{\"version\":").and_then(|rest| rest.split(',').next()?.parse().ok());
        let is_complete = head.starts_with("HTTP/1.1 200") && body.matches('{').count() == self.sentences + 1;
        Ok(if is_complete { version } else { None })
    }

    fn client<'a>(&self, requests: impl Iterator<Item = &'a String>, end: Instant) -> Result<ClientStats> {
        let mut stream = BufReader::new(TcpStream::connect((Ipv4Addr::LOCALHOST, self.port))?);
        stream.get_ref().set_nodelay(true)?;
        stream.get_ref().set_read_timeout(Some(READ_TIMEOUT))?;
        let mut stats = ClientStats::default();
        for request in requests.take_while(|_| Instant::now() < end) {
            let start = Instant::now();
            let version = self.send(&mut stream, request)?;
            stats.latencies.push(start.elapsed().as_micros() as u64);
            stats.failed += u64::from(version.is_none());
            stats.versions.extend(version);
        }
        Ok(stats)
    }

    pub fn run(self) -> Result<Value> {
        let text = std::fs::read_to_string(&self.text)?;
        let lines: Vec<_> = text.lines().collect();
        let requests: Vec<String> = lines.chunks_exact(self.sentences).map(request).collect();
        let end = Instant::now() + Duration::from_secs_f64(self.seconds);
        let client =
            |number: usize| self.client(requests.iter().cycle().skip(number * requests.len() / self.connections), end);
        let all_stats = std::thread::scope(|scope| {
            let clients: Vec<_> = (0..self.connections).map(|number| scope.spawn(move || client(number))).collect();
            clients.into_iter().map(|client| client.join().expect("no client panics")).collect::<Result<Vec<_>>>()
        })?;
        let mut latencies: Vec<u64> = all_stats.iter().flat_map(|stats| &stats.latencies).copied().collect();
        latencies.sort_unstable();
        Ok(json!({
            "requests": latencies.len(),
            "failed": all_stats.iter().map(|stats| stats.failed).sum::<u64>(),
            "versions": all_stats.iter().flat_map(|stats| &stats.versions).collect::<BTreeSet<_>>().len(),
            "p50": percentile(&latencies, 0.5),
            "p99": percentile(&latencies, 0.99),
            "p999": percentile(&latencies, 0.999),
        }))
    }
}
