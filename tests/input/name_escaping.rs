//! A file's name cannot put an escape sequence or a line of its own into the output.

use crate::support::*;

#[test]
fn control_characters_in_file_names_are_escaped() {
    const NAME: &str = "\x1B[31mred\u{202E}\nerror: forged";
    let sandbox = Sandbox::new();
    sandbox
        .write(&format!("in/{NAME}"), SMALL_TEXT)
        .write(&format!("in/.{NAME}/a"), "")
        .write(&format!("in/{NAME}.md5"), "");
    sandbox.write(&format!("in/{NAME}-empty"), "").write(&format!("bad/{NAME}"), b"caf\xE9\n");
    std::fs::create_dir(sandbox.path("dangling")).unwrap();
    std::os::unix::fs::symlink("absent", sandbox.path(&format!("dangling/{NAME}"))).unwrap();
    for command in ["build store in", "info store", "stage staged in", "build store bad", "build store dangling"] {
        let output = sandbox.run(command, "");
        let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(shown.contains(r"\u{1b}[31mred\u{202e}\nerror: forged"), "{command}: {shown}");
        assert!(!shown.contains(['\x1B', '\u{202E}']) && !shown.contains("\nerror: forged"), "{command}: {shown}");
    }
}
