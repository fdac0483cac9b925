//! Injects a dropped or repeated row into each query of a cluster build in turn. The segments must still be correct.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use arrow_schema::SchemaRef;
use gramstore_cluster::{Address, Connection};
use gramstore_compiler::{
    Compilation, ContextsOptions, Engine, Folders, Options, Progress, RowGroup, ShardDone, VectorsOptions, compile,
};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::options::*;

use crate::support::naive::count_text;
use crate::support::*;

type Fault = fn(&str) -> String;

struct Unreliable {
    engine: Connection,
    fault: Fault,
    at: usize,
    derived: AtomicUsize,
    warnings: AtomicUsize,
}

impl Engine for Unreliable {
    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String> {
        self.engine.add(name, schema, files)
    }

    fn tasks(&self) -> usize {
        self.engine.tasks()
    }

    fn row_groups(&self, name: &str) -> Result<Vec<RowGroup>, String> {
        self.engine.row_groups(name)
    }

    fn derive(&self, name: &str, queries: &[String], group_rows: usize) -> Result<Vec<u64>, String> {
        let mut queries = queries.to_vec();
        let number = self.derived.fetch_add(1, Ordering::Relaxed);
        if number == self.at {
            queries[0] = (self.fault)(&queries[0]);
        }
        self.engine.derive(name, &queries, group_rows)
    }

    fn fetch(&self, name: &str, query: usize, to: &Path) -> Result<(), String> {
        self.engine.fetch(name, query, to)
    }

    fn remove(&self, name: &str) {
        self.engine.remove(name);
    }
}

impl Progress for Unreliable {
    fn step(&self, _: &str, _: Option<u64>) {}
    fn advance(&self, _: u64) {}
    fn shard_done(&self, _: ShardDone) {}
    fn note(&self, _: &str) {}
    fn warn(&self, message: &str) {
        if message.contains("running that step again") {
            self.warnings.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn options(input: PathBuf) -> Options {
    let fingerprint = Fingerprint::Long;
    Options {
        mix: Default::default(),
        shrink: Default::default(),
        vocabulary: Default::default(),
        inputs: vec![input],
        reading: Default::default(),
        segments: vec![SegmentKind::Counts, SegmentKind::Contexts],
        order: Some(4),
        prune: Default::default(),
        lm: LmOptions { layout: LmLayout::Dash, offsets: OffsetForm::Plain, bits: 32, remap: 0, fingerprint },
        counts: CountsOptions { layout: CountsLayout::Partitioned, remap: 0, fingerprint },
        contexts: ContextsOptions {
            codec: Codec::Hybrid,
            stemmer: "english".into(),
            stop_words: None,
            corpus_size: None,
        },
        vectors: VectorsOptions::DEFAULT,
        is_lm_chosen: false,
        memory: 1 << 26,
    }
}

#[test]
fn a_lost_or_repeated_row_in_any_query_is_detected() {
    let sandbox = Sandbox::new();
    let counts = count_text(&sentences(&mut rng(1), 50, 20), 4);
    let expected = sandbox.write("counts", count_lines(&counts)).segments("counts --segments counts,contexts");
    let faults: [Fault; 2] =
        [|query| format!("{query} OFFSET 1"), |query| format!("({query}) UNION ALL ({query} LIMIT 1)")];
    for fault in faults {
        // The first query is the probe.
        for at in 1.. {
            let work = tempfile::tempdir().unwrap();
            let engine =
                Connection::open(&Address::Embedded, work.path().to_str().unwrap(), 2, Duration::from_secs(300))
                    .unwrap();
            let engine = Unreliable { engine, fault, at, derived: 0.into(), warnings: 0.into() };
            let folder = work.path().to_owned();
            let folders =
                Folders { store: folder.clone(), output: folder.clone(), temp: folder, staged: None, mirror: None };
            let built = compile(&options(sandbox.path("counts")), &folders, None, Some(&engine), &engine).unwrap();
            let Compilation::New(built) = built else { panic!("nothing was built before") };
            assert_eq!(
                Vec::from_iter(built.segments.into_iter().map(|built| built.segment.checksum)),
                expected,
                "query {at}"
            );
            if at >= engine.derived.into_inner() {
                assert!(at > 12, "the build has made only {at} queries");
                break;
            }
            assert_eq!(engine.warnings.into_inner(), 1, "query {at}");
        }
    }
}
