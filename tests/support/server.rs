//! Runs `gramstore serve` as a real process on loopback, and provides a minimal HTTP client for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::*;

/// How long a test waits for the server before it fails.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Reply {
    pub status: u16,
    pub body: String,
}

/// A running `gramstore serve` process, which is killed on drop.
pub struct Server {
    pub process: Child,
    pub address: String,
}

impl Server {
    /// Serves the sandbox's folder `store` on a free loopback port.
    pub fn start(sandbox: &Sandbox, flags: &str) -> Self {
        Self::spawn(
            sandbox
                .command(&format!("serve store --listen 127.0.0.1:0 --poll 0.01 --json {flags}"))
                .env_remove("GRAMSTORE_TOKEN"),
        )
    }

    /// Starts a `serve --json` command, and waits until it prints its address.
    pub fn spawn(command: &mut Command) -> Self {
        let mut process = command.spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let url = line.parse::<Value>().unwrap()["url"].as_str().unwrap().to_owned();
        Self { process, address: url.replace("http://", "") }
    }

    /// Connects and sends a request's headers, announcing a body of `length` bytes. `head` is the method and the path,
    /// optionally followed by a newline and extra headers.
    pub fn begin(&self, head: &str, length: usize) -> TcpStream {
        let (route, headers) =
            head.split_once('\n').map_or((head, String::new()), |(route, header)| (route, format!("{header}\r\n")));
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        let head = format!(
            "{route} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\ncontent-length: {length}\r\n{headers}\r\n"
        );
        stream.write_all(head.as_bytes()).unwrap();
        stream
    }

    pub fn request(&self, head: &str, body: &str) -> Reply {
        let mut stream = self.begin(head, body.len());
        stream.write_all(body.as_bytes()).unwrap();
        reply(stream)
    }

    /// Posts `body` to `/v1/ROUTE`, asserts status 200, and returns the JSON response.
    pub fn post(&self, route: &str, body: Value) -> Value {
        let Reply { status, body } = self.request(&format!("POST /v1/{route}"), &body.to_string());
        assert_eq!(status, 200, "{body}");
        body.parse().unwrap()
    }

    /// Sends a request that must fail, and returns the HTTP status and the JSON error's `code`.
    pub fn failure(&self, head: &str, body: &str) -> (u16, String) {
        let Reply { status, body } = self.request(head, body);
        let error = &body.parse::<Value>().unwrap()["error"];
        assert!(error["message"].is_string(), "{body}");
        (status, error["code"].as_str().unwrap().to_owned())
    }

    /// Polls `/metrics` until it contains `line`, and panics on timeout.
    pub fn wait_for_metric(&self, line: &str) {
        let start = Instant::now();
        while !self.request("GET /metrics", "").body.lines().any(|found| found == line) {
            assert!(start.elapsed() < WAIT_TIMEOUT, "no {line}");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

/// Reads an HTTP response from `stream`, until the server closes the connection.
pub fn reply(mut stream: TcpStream) -> Reply {
    let mut text = Vec::new();
    // A server that has not read all of a body resets the connection after its reply.
    let _ = stream.read_to_end(&mut text);
    let text = String::from_utf8(text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    let status = head.split(' ').nth(1).unwrap().parse().unwrap();
    Reply { status, body: body.to_owned() }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Returns a sandbox whose folder `store` is built from `lines` random sentences.
pub fn with_text(lines: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("text", sentences(&mut rng(1), lines, 300).join("\n")).build("text");
    sandbox
}
