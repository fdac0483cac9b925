//! A bounded load on `gramstore serve`, over loopback.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::{Value, json};

use crate::timing::percentile;

/// A reply that takes longer than this ends the measurement.
const PATIENCE: Duration = Duration::from_secs(30);

/// Post sentences to /v1/score, each connection waiting for its reply before the next
#[derive(Args)]
pub struct Load {
    port: u16,
    text: PathBuf,
    seconds: f64,
    connections: usize,
    /// In each request
    sentences: usize,
}

#[derive(Default)]
struct Tally {
    latencies: Vec<u64>,
    failed: u64,
    versions: BTreeSet<u64>,
}

fn request(sentences: &[&str]) -> String {
    let body = json!({"sentences": sentences}).to_string();
    format!("POST /v1/score HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

impl Load {
    /// The version of a reply that is whole and has a result for each sentence.
    fn ask(&self, stream: &mut BufReader<TcpStream>, request: &str) -> Result<Option<u64>> {
        stream.get_mut().write_all(request.as_bytes())?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            let read = stream.read_line(&mut head)?;
            ensure!(read > 0, "the service closed the connection");
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap_or("0").parse()?;
        let mut body = vec![0; length];
        stream.read_exact(&mut body)?;
        // Parsing all of the JSON would take the processor from the service.
        let body = String::from_utf8(body)?;
        let version = body.strip_prefix("{\"version\":").and_then(|rest| rest.split(',').next()?.parse().ok());
        let is_whole = head.starts_with("HTTP/1.1 200") && body.matches('{').count() == self.sentences + 1;
        Ok(if is_whole { version } else { None })
    }

    fn client<'a>(&self, requests: impl Iterator<Item = &'a String>, end: Instant) -> Result<Tally> {
        let mut stream = BufReader::new(TcpStream::connect((Ipv4Addr::LOCALHOST, self.port))?);
        stream.get_ref().set_nodelay(true)?;
        stream.get_ref().set_read_timeout(Some(PATIENCE))?;
        let mut tally = Tally::default();
        for request in requests.take_while(|_| Instant::now() < end) {
            let start = Instant::now();
            let version = self.ask(&mut stream, request)?;
            tally.latencies.push(start.elapsed().as_micros() as u64);
            tally.failed += u64::from(version.is_none());
            tally.versions.extend(version);
        }
        Ok(tally)
    }

    pub fn run(self) -> Result<Value> {
        let text = std::fs::read_to_string(&self.text)?;
        let lines: Vec<_> = text.lines().collect();
        let requests: Vec<String> = lines.chunks_exact(self.sentences).map(request).collect();
        let end = Instant::now() + Duration::from_secs_f64(self.seconds);
        let client =
            |number: usize| self.client(requests.iter().cycle().skip(number * requests.len() / self.connections), end);
        let tallies = std::thread::scope(|scope| {
            let clients: Vec<_> = (0..self.connections).map(|number| scope.spawn(move || client(number))).collect();
            clients.into_iter().map(|client| client.join().expect("no client panics")).collect::<Result<Vec<_>>>()
        })?;
        let mut latencies: Vec<u64> = tallies.iter().flat_map(|tally| &tally.latencies).copied().collect();
        latencies.sort_unstable();
        Ok(json!({
            "requests": latencies.len(),
            "failed": tallies.iter().map(|tally| tally.failed).sum::<u64>(),
            "versions": tallies.iter().flat_map(|tally| &tally.versions).collect::<BTreeSet<_>>().len(),
            "p50": percentile(&latencies, 0.5),
            "p99": percentile(&latencies, 0.99),
            "p999": percentile(&latencies, 0.999),
        }))
    }
}
