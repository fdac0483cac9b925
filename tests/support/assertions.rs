//! Assertions on how a build or a query handles its input.

use super::*;

/// Asserts that each of `variants`, built with `flags`, gives the same segments as `clean` built without flags.
pub fn assert_same(clean: &str, variants: impl IntoIterator<Item = impl AsRef<[u8]>>, flags: &str) {
    let sandbox = Sandbox::new();
    let expected = sandbox.write("clean", clean).segments("clean");
    for variant in variants {
        println!("{}", String::from_utf8_lossy(variant.as_ref()).chars().take(400).collect::<String>());
        assert_eq!(sandbox.write("variant", variant).segments(&format!("variant {flags}")), expected);
    }
}

/// Asserts that building each case with `flags` fails and leaves an existing store unchanged. A case is an input file's
/// content, and the strings that the error must contain.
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

/// Asserts that `query` on the folder `store` exits with status 1 and an error that contains `part`.
pub fn sql_fails(sandbox: &Sandbox, query: &str, part: &str) {
    let output = sandbox.run("sql store", query);
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && log.contains(part), "{query}: no {part:?} in\n{log}");
}
