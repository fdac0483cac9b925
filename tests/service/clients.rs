//! Clients of `serve` that stall, close early or name another host.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::support::server::*;
use crate::support::*;

fn send(server: &Server, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(&server.address).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

/// Formats a POST request to `/v1/ROUTE` that leaves the connection open.
fn post(route: &str, body: &str) -> String {
    format!("POST /v1/{route} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

fn status_for(server: &Server, target: &str, headers: &str) -> u16 {
    reply(send(server, &format!("GET {target} HTTP/1.1\r\n{headers}connection: close\r\n\r\n"))).status
}

fn server_log(mut server: Server) -> String {
    server.process.kill().unwrap();
    std::io::read_to_string(server.process.stderr.take().unwrap()).unwrap()
}

#[test]
fn a_client_that_closes_its_side_gets_its_reply() {
    let sandbox = with_text(300);
    let server = Server::start(&sandbox, "");
    for lines in [1, 5000] {
        let stream =
            send(&server, &post("score", &json!({"sentences": sentences(&mut rng(1), lines, 300)}).to_string()));
        stream.shutdown(Shutdown::Write).unwrap();
        let Reply { status, body } = reply(stream);
        assert_eq!((status, body.matches("logprob").count()), (200, lines));
    }
}

#[test]
fn an_unread_reply_times_out_but_a_slowly_read_reply_does_not() {
    let sandbox = with_text(300);
    let server = Server::start(&sandbox, "--timeout 3 --max-body 64M");
    // The response is far larger than the system's socket buffers.
    let request = post("count", &json!({"grams": ["w".repeat(24 << 20)]}).to_string());
    let [mut stalled, mut slow] = [(); 2].map(|()| send(&server, &request));
    let mut part = vec![0; 4 << 20];
    for _ in 0..6 {
        slow.read_exact(&mut part).unwrap();
        std::thread::sleep(Duration::from_secs(1));
    }
    let mut received = Vec::new();
    stalled.read_to_end(&mut received).unwrap();
    assert!(received.starts_with(b"HTTP/1.1 200") && received.len() < 24 << 20, "{}", received.len());
}

/// Without a separate time limit, clients that read nothing would hold their connection slots for longer than the new
/// client waits.
#[test]
fn clients_that_read_nothing_make_room_for_a_new_one() {
    const MAX_CONNECTIONS: usize = 1000;
    allow_all_open_files();
    let sandbox = with_text(10);
    let server = Server::start(&sandbox, "--timeout 1");
    let requests = [post("count", r#"{"grams": ["W1"]}"#), "GET / HTTP/1.1\r\nho".to_owned(), String::new()];
    for request in requests {
        let _stalled: Vec<_> = (0..MAX_CONNECTIONS).map(|_| send(&server, &request)).collect();
        assert_eq!(server.request("GET /healthz", "").status, 200);
    }
}

fn allow_all_open_files() {
    let limit = getrlimit(Resource::Nofile);
    // macOS refuses an unlimited number of files, and the limit then stays as it is.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

#[test]
fn an_idle_connection_stays_while_there_is_room() {
    let sandbox = with_text(10);
    let server = Server::start(&sandbox, "--timeout 0.2");
    let mut stream = send(&server, "");
    std::thread::sleep(Duration::from_secs(1));
    stream.write_all(b"GET /healthz HTTP/1.1\r\nconnection: close\r\n\r\n").unwrap();
    assert_eq!(reply(stream).status, 200);
}

#[test]
fn only_the_allowed_hosts_are_served() {
    let sandbox = with_text(10);
    let server = Server::start(&sandbox, "--allow-host localhost,::1 --allow-host Models.Example:8080");
    for (hosts, status) in [
        (&["localhost"][..], 200),
        (&["LOCALHOST.:99"], 200),
        (&["[0::1]:8080"], 200),
        (&["models.example:8080"], 200),
        (&["models.example"], 403),
        (&["127.0.0.1"], 403),
        (&["localhost.page.example"], 403),
        (&["localhost:1@page.example"], 403),
        (&["localhost", "page.example"], 403),
        (&[""], 403),
        (&[], 403),
    ] {
        let headers: String = hosts.iter().map(|host| format!("host: {host}\r\n")).collect();
        for target in ["/v1/versions", "/", "/healthz"] {
            assert_eq!(status_for(&server, target, &headers), status, "{hosts:?}");
        }
    }
    assert_eq!(status_for(&server, "http://page.example/v1/versions", "host: localhost\r\n"), 403);
    assert_eq!(sandbox.run("serve store --allow-host http://localhost", "").status.code(), Some(2));
}

#[test]
fn without_a_list_a_foreign_host_is_served_with_one_warning() {
    let sandbox = with_text(10);
    sandbox.write("token", "secret");
    let local = ["localhost:1", "127.0.0.1:1", "[::1]"];
    let foreign = ["page.example", "other.example", "localhost"];
    for (flags, hosts, warnings) in [("", local, 0), ("", foreign, 1), ("--token-file token", foreign, 0)] {
        let server = Server::start(&sandbox, flags);
        for host in hosts {
            assert_eq!(status_for(&server, "/healthz", &format!("host: {host}\r\n")), 200);
        }
        assert_eq!(server_log(server).matches("--allow-host").count(), warnings, "{flags} {hosts:?}");
    }
}
