//! Assertions on what a build or a query makes of its input.

use super::*;

pub fn assert_same(clean: &str, variants: impl IntoIterator<Item = impl AsRef<[u8]>>, flags: &str) {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", clean).segments("clean");
    for variant in variants {
        println!("{}", String::from_utf8_lossy(variant.as_ref()).chars().take(400).collect::<String>());
        assert_eq!(sandbox.write("variant", variant).segments(&format!("variant {flags}")), expected);
    }
}

pub fn assert_refused<T: AsRef<[u8]>>(flags: &str, cases: impl IntoIterator<Item = (T, &'static [&'static str])>) {
    let sandbox = Sandbox::new();
    sandbox.write("good", SMALL_ARPA).build("good");
    let listing =
        || ["", "segments", "staging", "versions"].map(|folder| sandbox.files(&format!("store/{folder}")).len());
    let before = (sandbox.ok("versions store"), listing());
    for (content, parts) in cases {
        sandbox.write("bad", content).fails(&format!("build store bad {flags}"), parts);
        assert_eq!((sandbox.ok("versions store"), listing()), before);
    }
    sandbox.ok("verify store");
}

pub fn sql_fails(sandbox: &Sandbox, query: &str, part: &str) {
    let output = sandbox.run("sql store", query);
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && log.contains(part), "{query}: no {part:?} in\n{log}");
}
