//! A run reuses only results that were made by the same source code, even if the version number is unchanged.

use std::hash::{DefaultHasher, Hasher};

use crate::support::*;

#[expect(dead_code, reason = "its main is Cargo's to call")]
#[path = "../../compiler/build.rs"]
mod script;

#[test]
fn the_digest_covers_every_source_file() {
    let sandbox = Sandbox::new();
    let digest_after = |name: &str, content: &str| {
        let mut digest = DefaultHasher::new();
        script::add_to_digest(&sandbox.write(name, content).path("src"), &mut digest).unwrap();
        digest.finish()
    };
    let first = digest_after("src/read/text.rs", "a");
    assert_ne!(digest_after("src/read/text.rs", "b"), first);
    assert_eq!(digest_after("src/read/text.rs", "a"), first);
    assert_eq!(digest_after("src/read/.text.rs.swp", "b"), first);
    assert_ne!(digest_after("src/lib.rs", ""), first);
}

#[test]
fn a_shard_of_another_build_of_this_version_is_parsed_again() {
    let sandbox = Sandbox::new();
    sandbox.write("counts", SMALL_COUNTS).write("job.toml", "store = 'store'\ninputs = ['counts']").ok("run job.toml");
    assert_eq!(sandbox.json("run job.toml")["parsed_shards"], 0);
    let file = sandbox.files("store/staging")[0].join("shard.json");
    let mut record: serde_json::Value = std::fs::read_to_string(&file).unwrap().parse().unwrap();
    record["release"] = env!("CARGO_PKG_VERSION").into();
    std::fs::write(file, record.to_string()).unwrap();
    assert_eq!(sandbox.json("run job.toml")["parsed_shards"], 1);
}
