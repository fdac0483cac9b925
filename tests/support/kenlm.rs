//! The fixtures that KenLM's programs wrote.

use super::*;

/// Each kind, with the arguments that `build_binary` made it with. KenLM's `query` wrote the answers beside it.
pub const KINDS: [(&str, &str); 6] = [
    ("probing", "probing"),
    ("probing-rest", "-p 1.2 -v probing"),
    ("trie", "trie"),
    ("trie-q", "-q 6 -b 4 trie"),
    ("trie-a", "-a 3 trie"),
    ("trie-qa", "-q 8 -a 255 -v trie"),
];

/// A sandbox with the files of `tests/fixtures/kenlm`.
pub fn with_kenlm_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for entry in fs::read_dir(in_repository("tests/fixtures/kenlm")).unwrap().map(Result::unwrap) {
        if entry.path().is_file() {
            sandbox.write(entry.file_name().to_str().unwrap(), fs::read(entry.path()).unwrap());
        }
    }
    sandbox
}

pub fn bytes(sandbox: &Sandbox, name: &str) -> Vec<u8> {
    fs::read(sandbox.path(name)).unwrap()
}

/// What `query` prints for the fixtures' queries.
pub fn answers(sandbox: &Sandbox, model: &str) -> String {
    sandbox.piped(&format!("query {model}"), bytes(sandbox, "queries.txt"))
}

pub fn kenlms_answers(sandbox: &Sandbox, kind: &str) -> String {
    String::from_utf8_lossy(&bytes(sandbox, &format!("{kind}.query"))).into_owned()
}
