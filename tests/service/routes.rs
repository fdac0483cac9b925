//! The routes, limits and hot swaps of `serve`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::support::server::*;
use crate::support::*;

/// Rounds the numbers in `value` to 32-bit floats, the precision of a model, so that results can be compared.
fn rounded(value: &Value) -> Value {
    match value {
        Value::Number(number) if number.is_f64() => json!(number.as_f64().unwrap() as f32),
        Value::Array(items) => items.iter().map(rounded).collect(),
        Value::Object(fields) => {
            Value::Object(fields.iter().map(|(key, value)| (key.clone(), rounded(value))).collect())
        }
        other => other.clone(),
    }
}

#[test]
fn each_route_answers_as_its_command_does() {
    let sandbox = with_text(300);
    let server = Server::start(&sandbox, "");
    let same = |found: &Value, arguments: &str, input: &str| {
        let expected = json_lines(&sandbox.piped(&format!("{arguments} --json"), input));
        assert!(!expected.is_empty(), "{arguments}");
        assert_eq!(rounded(found), rounded(&expected.into()), "{arguments}");
    };
    let texts = sentences(&mut rng(2), 1500, 400);
    let scores = server.post("score", json!({"sentences": texts}));
    assert_eq!(scores["version"], 1);
    same(&scores["results"], "score store", &texts.join("\n"));
    let words = json!({"sentences": ["W1 <script>", ""], "words": true, "bos": false});
    same(&server.post("score", words)["results"], "score store --words --no-bos", "W1 <script>\n\n");
    same(&server.post("count", json!({"grams": ["W1 W1", "absent"]}))["results"], "count store 'W1_W1' absent", "");
    same(&server.post("next", json!({"contexts": ["<s> W1"]}))["results"][0]["words"], "next store '<s>_W1'", "");
    same(
        &server.post("next", json!({"contexts": ["W1"], "by": "count", "k": 3}))["results"][0]["words"],
        "next store W1 --by count -k 3",
        "",
    );
    same(
        &server.post("match", json!({"patterns": ["* W1"], "k": 50, "min_count": 2}))["results"][0]["matches"],
        "match store '*_W1' -k 50 --min-count 2",
        "",
    );
    for method in ["trwp", "gtm", "text"] {
        let found = server.post("related", json!({"pairs": [["W1", "w3"], ["W1", "absent"]], "method": method}));
        same(&found["results"], &format!("related store --method {method}"), "W1\tw3\nW1\tabsent\n");
    }
    let explained = server.post("related", json!({"pairs": [["W1", "w3"]], "explain": true, "k": 2}));
    let expected = sandbox.json("related store W1 w3 --explain -k 2");
    assert_eq!(expected["explanation"]["strongest"].as_array().unwrap().len(), 2);
    assert_eq!(
        rounded(&explained["results"][0]["explanation"]["strongest"]),
        rounded(&expected["explanation"]["strongest"])
    );
    assert_eq!(server.post("count", json!({"grams": []})), json!({"version": 1, "results": []}));

    let ready = server.request("GET /readyz", "");
    assert_eq!((ready.status, &*ready.body), (200, r#"{"status":"ready","version":1}"#));
    server.wait_for_metric(r#"gramstore_requests_total{route="/v1/score",status="200"} 2"#);
    assert!(
        server.request("GET /openapi.json", "").body == committed("schemas/openapi.json"),
        "save /openapi.json to schemas/"
    );
}

#[test]
fn the_line_layout_is_served_with_the_answers_of_the_default() {
    let sandbox = with_text(300);
    sandbox.build("text --lm-layout line");
    let [dash, line] = ["--at 1", "--at 2"].map(|flags| Server::start(&sandbox, flags));
    let score = json!({"sentences": sentences(&mut rng(2), 200, 400), "words": true});
    for (route, body) in [("score", score), ("next", json!({"contexts": ["<s> W1", "", "absent"]}))] {
        assert_eq!(line.post(route, body.clone())["results"], dash.post(route, body)["results"]);
    }
}

#[test]
fn limits_and_mistakes_are_json_errors() {
    let sandbox = with_text(50);
    sandbox.build("text --segments lm,counts --counts-layout hash");
    let server = Server::start(&sandbox, "--max-body 1K --max-batch 2 --max-results 5");
    for (head, body, status, code) in [
        ("POST /v1/score", "{", 400, "invalid"),
        ("POST /v1/score", r#"[["a"]]"#, 400, "invalid"),
        ("POST /v1/score", r#"{"sentence": ["a"]}"#, 400, "invalid"),
        ("POST /v1/next", r#"{"contexts": ["a"], "k": -1}"#, 400, "invalid"),
        ("POST /v1/score", &format!(r#"{{"sentences": ["{}"]}}"#, "a".repeat(1024)), 413, "too_large"),
        ("POST /v1/count", r#"{"grams": ["a", "b", "c"]}"#, 413, "too_large"),
        ("POST /v1/next", r#"{"contexts": ["a", "b"], "k": 3}"#, 413, "too_large"),
        ("POST /v1/next", r#"{"contexts": ["a", "b"], "k": 18446744073709551615}"#, 413, "too_large"),
        ("POST /v1/score", r#"{"sentences": ["a b c d e"], "words": true}"#, 413, "too_large"),
        ("POST /v1/match", r#"{"patterns": ["*"], "k": 1}"#, 409, "unsupported"),
        ("POST /v1/related", r#"{"pairs": [["a", "b"]]}"#, 409, "unsupported"),
        ("GET /v1/score", "", 405, "wrong_method"),
        ("POST /v1/sql", "{}", 404, "not_found"),
    ] {
        assert_eq!(server.failure(head, body), (status, code.to_owned()), "{head} {body}");
    }
    assert_eq!(
        server.post("next", json!({"contexts": ["a"], "k": 5}))["results"][0]["words"].as_array().unwrap().len(),
        5
    );
    let pinned = Server::start(&sandbox, "--at 1");
    assert_eq!(pinned.failure("POST /v1/related", r#"{"pairs": [["a b c", "d"]]}"#), (400, "invalid".to_owned()));
}

#[test]
fn the_time_limit_ends_the_work_and_a_stalled_body() {
    let sandbox = with_text(20_000);
    let server = Server::start(&sandbox, "--timeout 0.5 --threads 1");
    let endless = json!({"patterns": vec!["* * * * *"; 10_000]}).to_string();
    assert_eq!(server.failure("POST /v1/match", &endless), (503, "timeout".to_owned()));
    // The one worker is free again.
    server.post("match", json!({"patterns": ["W1 W1"]}));
    assert_eq!(reply(server.begin("POST /v1/score", 100)).status, 503);
}

#[test]
fn a_token_guards_every_route_that_reveals_the_store() {
    let sandbox = with_text(20);
    let from_variable =
        Server::spawn(sandbox.command("serve store --listen 127.0.0.1:0 --json").env("GRAMSTORE_TOKEN", "secret"));
    sandbox.write("token", "\u{FEFF}secret\r\n");
    let from_file = Server::start(&sandbox, "--token-file token");
    for server in [from_variable, from_file] {
        for route in ["POST /v1/count", "GET /v1/versions", "GET /v1/segments", "GET /metrics"] {
            for header in ["", "\nauthorization: Bearer secre", "\nauthorization: Basic secret"] {
                assert_eq!(server.failure(&format!("{route}{header}"), "{}"), (401, "unauthorized".to_owned()));
            }
            assert_eq!(
                server.request(&format!("{route}\nauthorization: bearer secret"), r#"{"grams": []}"#).status,
                200
            );
        }
        for route in ["/", "/healthz", "/readyz"] {
            assert_eq!(server.request(&format!("GET {route}"), "").status, 200);
        }
    }
    sandbox
        .write("token", "\n")
        .fails("serve store --listen 127.0.0.1:0 --token-file token", &["token: a token must be"]);
}

/// Requests `size` counts at a time until `done` is set. Each count must equal the number of the version that answers.
fn ask_for_marks(server: &Server, size: usize, done: &AtomicBool) {
    // The bound stops the client if the test fails before it sets `done`.
    for _ in (0..5000).take_while(|_| !done.load(Ordering::Relaxed)) {
        let reply = server.post("count", json!({"grams": vec!["also mark"; size]}));
        let result = json!({"gram": "also mark", "count": reply["version"].as_u64().unwrap()});
        assert!(reply["results"] == json!(vec![result; size]));
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn no_reply_fails_or_mixes_versions_through_twenty_swaps() {
    let sandbox = Sandbox::new();
    sandbox.publish(1);
    let server = Server::start(&sandbox, "");
    let done = AtomicBool::new(false);
    let ask = |size: usize| ask_for_marks(&server, size, &done);
    std::thread::scope(|scope| {
        let _clients = [2, 3000].map(|size| scope.spawn(move || ask(size)));
        for version in 2..=21 {
            sandbox.publish(version);
            sandbox.ok("gc store --keep 1");
            server.wait_for_metric(&format!("gramstore_version {version}"));
        }
        done.store(true, Ordering::Relaxed);
    });
    server.wait_for_metric("gramstore_swaps_total 20");

    std::fs::write(sandbox.path("store/NEXT"), "99\n").unwrap();
    std::fs::rename(sandbox.path("store/NEXT"), sandbox.path("store/CURRENT")).unwrap();
    server.wait_for_metric("gramstore_refused_versions_total 1");
    assert_eq!(server.post("count", json!({"grams": ["mark"]}))["version"], 21);
}

#[test]
fn sigterm_lets_a_request_finish_and_nothing_is_written() {
    let sandbox = with_text(20);
    std::fs::remove_dir_all(sandbox.path("store/manifest")).unwrap();
    let before = sandbox.files("store");
    let mut server = Server::start(&sandbox, "");
    assert_eq!(server.request("GET /v1/versions", "").status, 200);
    let body = r#"{"grams": ["a"]}"#;
    let mut stream = server.begin("POST /v1/count\nexpect: 100-continue", body.len());
    let mut go_on = [0; "HTTP/1.1 100 Continue\r\n\r\n".len()];
    stream.read_exact(&mut go_on).unwrap();
    kill_process(Pid::from_child(&server.process), Signal::TERM).unwrap();
    let mut log = BufReader::new(server.process.stderr.take().unwrap()).lines();
    assert_eq!(log.next().unwrap().unwrap(), "stopping");
    assert!(TcpStream::connect(&server.address).is_err());
    stream.write_all(body.as_bytes()).unwrap();
    assert_eq!(reply(stream).status, 200);
    assert_eq!(server.process.wait().unwrap().code(), Some(0));
    assert_eq!(sandbox.files("store"), before);
}

#[test]
fn every_route_splits_text_as_the_build_did_unless_it_is_raw() {
    let sandbox = Sandbox::new();
    sandbox.write("text", SMALL_TEXT).build("text --tokenize --lowercase");
    let server = Server::start(&sandbox, "");
    let routes = [
        ("score", "sentences", "/oovs"),
        ("count", "grams", "/count"),
        ("next", "contexts", "/words"),
        ("match", "patterns", "/matches"),
        ("related", "pairs", "/score"),
    ];
    for (route, field, result) in routes {
        let ask = |text: &str, raw: bool| {
            let query = if route == "related" { json!([text, "open ."]) } else { json!(text) };
            server.post(route, json!({field: [query], "raw": raw}))["results"][0].pointer(result).unwrap().clone()
        };
        assert_eq!(ask("Open.", false), ask("open .", true), "{route}");
        assert_ne!(ask("Open.", true), ask("open .", true), "{route}");
    }
}
