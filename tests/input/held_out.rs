//! The text of `--mix-tune` and of the perplexity gate passes the same checks as the inputs of a build.

use crate::support::files::gzip;
use crate::support::*;

const GATE: &str = "[gates]\nheld-out = 'dev'\nmax-perplexity-increase = '5%'";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a", sentences(&mut rng(1), 200, 30).join("\n")).write("b", SMALL_TEXT);
    sandbox.write("job", format!("store = 'store'\ninputs = ['a']\n{GATE}"));
    sandbox
}

#[test]
fn tables_ids_and_impostors_are_refused_unless_the_build_has_format_text() {
    let sandbox = sandbox();
    sandbox.write("forced", format!("store = 'store'\ninputs = ['a']\nformat = 'text'\n{GATE}"));
    for content in [
        "id,text\n1,the door is open\n2,nobody came\n",
        "{\"text\": \"the door is open\"}\n",
        "utt_01 the door is open\nutt_02 nobody came\nutt_03 it is shut\n",
        "<!DOCTYPE html>\n<title>Sign in</title>\n",
        SMALL_COUNTS,
    ] {
        sandbox.write("dev", content);
        for command in ["build store a b --mix-tune dev", "run job"] {
            sandbox.fails(command, &["dev: ", "must be plain text", "--format text"]);
            assert!(!String::from_utf8_lossy(&sandbox.run(command, "").stderr).contains("-column"), "{content}");
        }
        sandbox.ok("build store a b --mix-tune dev --format text");
        sandbox.ok("run forced --no-gates");
        sandbox.ok("run forced");
    }
    sandbox.write("dev", b"the door\ncaf\xE9\n").fails("run job", &["dev, line 2", "0xE9"]);
}

#[test]
fn held_out_text_is_decoded_and_split_into_sentences_as_the_inputs_are() {
    let sandbox = sandbox();
    let weights = |content: &[u8], flags: &str| {
        sandbox.write("dev", content).json(&format!("build store a b --mix-tune dev {flags}"))["mix"].clone()
    };
    let expected = weights("The door is open .\nW1 é2 w3 !\n".as_bytes(), "");
    assert_eq!(weights(&gzip("\u{FEFF}The door is open .\rW1 é2 w3 !\r"), ""), expected);
    assert_eq!(weights("The door is open . W1 é2 w3 !".as_bytes(), "--split-sentences"), expected);

    sandbox
        .write("job", format!("store = 'other'\ninputs = ['c']\nencoding = 'latin1'\n{GATE}"))
        .write("c", b"caf\xE9 x\n");
    let gate = |content: &[u8]| {
        let _ = std::fs::remove_dir_all(sandbox.path("other"));
        let log = sandbox.write("dev", content).log("run job");
        log.lines().find(|line| line.starts_with("gate passed")).unwrap().to_owned()
    };
    assert_eq!(gate(b"caf\xE9 x\n"), gate("café x\n".as_bytes()));
}
