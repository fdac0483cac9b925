//! `serve` as a real process on loopback, and a client for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::*;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Reply {
    pub status: u16,
    pub body: String,
}

pub struct Server {
    pub process: Child,
    pub address: String,
}

impl Server {
    pub fn start(sandbox: &Sandbox, flags: &str) -> Self {
        Self::spawn(
            sandbox
                .command(&format!("serve store --listen 127.0.0.1:0 --poll 0.01 --json {flags}"))
                .env_remove("GRAMSTORE_TOKEN"),
        )
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut process = command.spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let url = line.parse::<Value>().unwrap()["url"].as_str().unwrap().to_owned();
        Self { process, address: url.replace("http://", "") }
    }

    /// Sends the head of a request. `head` is the method and the path, and may have headers after a line break.
    pub fn begin(&self, head: &str, length: usize) -> TcpStream {
        let (route, headers) =
            head.split_once('\n').map_or((head, String::new()), |(route, header)| (route, format!("{header}\r\n")));
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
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

    pub fn post(&self, route: &str, body: Value) -> Value {
        let Reply { status, body } = self.request(&format!("POST /v1/{route}"), &body.to_string());
        assert_eq!(status, 200, "{body}");
        body.parse().unwrap()
    }

    /// The status and the code of a request that fails.
    pub fn failure(&self, head: &str, body: &str) -> (u16, String) {
        let Reply { status, body } = self.request(head, body);
        let error = &body.parse::<Value>().unwrap()["error"];
        assert!(error["message"].is_string(), "{body}");
        (status, error["code"].as_str().unwrap().to_owned())
    }

    pub fn wait_for_metric(&self, line: &str) {
        let start = Instant::now();
        while !self.request("GET /metrics", "").body.lines().any(|found| found == line) {
            assert!(start.elapsed() < PATIENCE, "no {line}");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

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

pub fn with_text(lines: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("text", sentences(&mut rng(1), lines, 300).join("\n")).build("text");
    sandbox
}
