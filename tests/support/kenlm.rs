//! Access to the fixtures that KenLM's programs wrote.

use super::*;

/// The name of each kind of KenLM binary in the fixtures, and the `build_binary` arguments that made it. The file
/// `NAME.query` holds the output of KenLM's `query` for that binary.
pub const KINDS: [(&str, &str); 6] = [
    ("probing", "probing"),
    ("probing-rest", "-p 1.2 -v probing"),
    ("trie", "trie"),
    ("trie-q", "-q 6 -b 4 trie"),
    ("trie-a", "-a 3 trie"),
    ("trie-qa", "-q 8 -a 255 -v trie"),
];

/// Returns a sandbox with copies of the files in `tests/fixtures/kenlm`.
pub fn with_kenlm_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for entry in fs::read_dir(in_repository("tests/fixtures/kenlm")).unwrap().map(Result::unwrap) {
        if entry.path().is_file() {
            sandbox.write(entry.file_name().to_str().unwrap(), fs::read(entry.path()).unwrap());
        }
    }
    sandbox
}

/// Reads the sandbox's file `name`.
pub fn bytes(sandbox: &Sandbox, name: &str) -> Vec<u8> {
    fs::read(sandbox.path(name)).unwrap()
}

/// Returns what `gramstore query` prints for `model` and the fixture `queries.txt`.
pub fn answers(sandbox: &Sandbox, model: &str) -> String {
    sandbox.piped(&format!("query {model}"), bytes(sandbox, "queries.txt"))
}

/// Returns the recorded output of KenLM's own `query` for the binary named `kind` in [`KINDS`].
pub fn kenlms_answers(sandbox: &Sandbox, kind: &str) -> String {
    String::from_utf8_lossy(&bytes(sandbox, &format!("{kind}.query"))).into_owned()
}
