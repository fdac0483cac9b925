//! A store of each released format must open, whole, in every later release.

use gramstore_reader::{Markers, Method, Options};

use crate::support::*;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/format-1");

#[test]
fn format_1_answers_in_every_layout() {
    let expected = std::fs::read_to_string(format!("{FORMAT_1}.answers")).unwrap();
    for line in expected.lines() {
        let [version, what, query, answer] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let snapshot = Options::default().verify(true).open_version(FORMAT_1, version.parse().unwrap()).unwrap();
        let related = |method| {
            query
                .split_once('|')
                .map(|(a, b)| snapshot.contexts().unwrap().related(method, a, b).unwrap().score)
                .unwrap()
        };
        let found = match what {
            "score" => {
                let mut batch = snapshot.lm().unwrap().batch(Markers::BOTH);
                batch.push(query);
                batch.score().map(|sentence| sentence.logprob()).sum()
            }
            "count" => snapshot.counts().unwrap().count(query) as f64,
            "trwp" => related(Method::Trwp),
            "gtm" => related(Method::Gtm),
            _ => related(Method::Text),
        };
        assert_close(found, answer.parse().unwrap(), 2e-6, line);
    }
    assert!(expected.lines().count() > 100);
}

#[test]
fn format_1_takes_a_new_version() {
    let sandbox = Sandbox::new();
    assert!(
        std::process::Command::new("cp").arg("-R").arg(FORMAT_1).arg(sandbox.path("store")).status().unwrap().success()
    );
    assert_eq!(sandbox.write("counts", SMALL_COUNTS).build("counts").version(), 7);
    assert_eq!(sandbox.ok("verify store").lines().count(), 7);
}

#[test]
fn a_newer_segment_is_refused_with_both_numbers() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", SMALL_COUNTS).build("counts");
    let file = &crate::store::files(&sandbox, "store/segments")[0];
    let mut bytes = std::fs::read(file).unwrap();
    bytes[8] = 9;
    std::fs::write(file, &bytes).unwrap();
    sandbox.fails("count store a", &["damaged", "written in format 1", "says format 9"]);
    // A later release would also have another checksum.
    bytes[48] ^= 1;
    std::fs::write(file, bytes).unwrap();
    sandbox.fails("count store a", &["format 9", "up to format 1"]);
}
