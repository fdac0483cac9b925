//! Tests that verification detects all damage, and that queries on unverified, damaged store files never panic or hang.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Loading, Markers, Method, Options, Snapshot};
use gramstore_segments::file::{Kind, SegmentFile};
use gramstore_segments::lm::InspectModel;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures");
const SENTENCES: [&str; 3] = ["the ferry crossed the river", "the old barge left the harbour at dawn", "zzz the the"];

/// Copies a fixture store to a temporary folder. Also returns each segment file, with a version that uses it.
fn fixture(name: &str) -> (tempfile::TempDir, Vec<(u64, PathBuf)>) {
    let store = tempfile::tempdir().unwrap();
    for folder in ["segments", "versions"] {
        fs::create_dir(store.path().join(folder)).unwrap();
        for entry in fs::read_dir(Path::new(FIXTURES).join(name).join(folder)).unwrap().map(Result::unwrap) {
            fs::write(store.path().join(folder).join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
        }
    }
    let versions = fs::read_dir(store.path().join("versions")).unwrap().count() as u64;
    let files = (1..=versions).flat_map(|version| segment_files(store.path(), version)).collect();
    (store, files)
}

fn segment_files(store: &Path, version: u64) -> Vec<(u64, PathBuf)> {
    let snapshot = Options::default().open_version(store, version).unwrap();
    let segments = snapshot.descriptor().segments.iter();
    segments.map(|(&kind, segment)| (version, store.join("segments").join(segment.file_name(kind)))).collect()
}

#[test]
fn every_flipped_bit_and_every_truncation_is_detected() {
    let (store, files) = fixture("format-1");
    let (version, path) = files
        .iter()
        .filter(|(_, path)| path.extension().unwrap() == "counts")
        .min_by_key(|(_, path)| path.metadata().unwrap().len())
        .unwrap();
    let original = fs::read(path).unwrap();
    let file = fs::File::options().write(true).open(path).unwrap();
    let verify = || SegmentFile::open(path, Kind::Counts, Loading::Lazy).and_then(|file| file.verify());
    verify().unwrap();
    for (offset, &byte) in (0..).zip(&original) {
        for bit in 0..8 {
            file.write_at(&[byte ^ 1 << bit], offset).unwrap();
            assert!(verify().is_err(), "bit {bit} of byte {offset}");
        }
        file.write_at(&[byte], offset).unwrap();
    }
    for len in (0..original.len() as u64).rev() {
        file.set_len(len).unwrap();
        assert!(verify().is_err(), "cut to {len} bytes");
    }
    let error = Options::default().open_version(store.path(), *version).err().unwrap();
    assert!(error.to_string().contains(path.to_str().unwrap()), "{error}");
}

/// Runs every type of query on one kind of a snapshot's files (model, counts, contexts or vectors), to check that none
/// panics or hangs. The answers need not be correct.
fn query(snapshot: &Snapshot, kind: &str) {
    if let (Ok(lm), "lm") = (snapshot.lm(), kind) {
        let mut batch = lm.batch(Markers::BOTH);
        SENTENCES.iter().for_each(|sentence| batch.push(sentence));
        assert_eq!(batch.score().len(), SENTENCES.len());
        let states = SENTENCES.map(|sentence| lm.state_after(sentence));
        let candidates: Vec<_> = lm.next_words(&lm.state_after("the"), 20).iter().map(|&(id, _)| id).collect();
        lm.score_candidates(&states[0], &candidates);
        let mut beam = states;
        for word in ["the", "old", "barge", "left", "the", "harbour"] {
            lm.advance_beam(&mut beam, &[lm.word_id(word); SENTENCES.len()]);
        }
        let the = Some(lm.word_id("the").index() as u32);
        for pattern in [vec![None; lm.order()], vec![the, None], vec![None, the, None]] {
            let mut budget = 0..500;
            let _ = lm.list(&pattern, |_, _| budget.next().map(drop).ok_or(std::io::ErrorKind::Other.into()));
        }
    }
    if let (Ok(counts), "counts") = (snapshot.counts(), kind) {
        let grams = ["the", "the ferry", "the ferry crossed", "ferry crossed the river", "the old barge left"];
        assert_eq!(counts.count_batch(&grams).len(), grams.map(|gram| counts.count(gram)).len());
        counts.stupid_backoff(SENTENCES[1], Markers::BOTH);
        let _ = counts.next_words("the", 5);
        let _ = counts.matches("the * * *", 5, 1);
        let _ = counts.matches("* * the", 5, 1);
    }
    if let (Ok(contexts), "contexts") = (snapshot.contexts(), kind) {
        for (a, b) in [("ferry", "barge"), ("old barge", "ferry"), ("river", "harbour")] {
            assert!((0.0..=1.0).contains(&contexts.explain(a, b).unwrap().score));
        }
        contexts.related(Method::Text, SENTENCES[0], SENTENCES[1]).unwrap();
    }
    if let (Ok(vectors), "vectors") = (snapshot.vectors(), kind) {
        let pairs = [("ferry", "barge"), ("Barges", "river"), (SENTENCES[0], SENTENCES[1])];
        assert!(vectors.related_batch(&pairs).iter().all(|related| (0.0..=1.0).contains(&related.score)));
        vectors.explain(SENTENCES[0], SENTENCES[1], 5);
        vectors.similar("old ferry", 5, Some(4));
        vectors.vector("ferry");
    }
}

/// Returns a copy of a store's segment file with a few random ranges overwritten, between its header and its section
/// directory.
fn damaged(original: &[u8], rng: &mut SmallRng) -> Vec<u8> {
    let directory = u64::from_le_bytes(original[16..24].try_into().unwrap()) as usize;
    let mut bytes = original.to_vec();
    for _ in 0..1 << rng.random_range(0..6) {
        // Parameters lie at the starts of sections.
        let start = rng.random_range(64..directory) & if rng.random() { !0 } else { !0x27 };
        let len = 1 << rng.random_range(0..7);
        let fillers = [0, 0xFF, rng.random(), rng.random_range(0..66)];
        bytes[start..directory.min(start + len)].fill(fillers[rng.random_range(0..4)]);
    }
    bytes
}

#[test]
fn queries_on_damaged_bytes_end_without_a_panic() {
    query_damaged("format-1");
}

#[test]
fn queries_on_a_damaged_line_layout_end_without_a_panic() {
    query_damaged("line");
}

#[test]
fn queries_on_damaged_vectors_end_without_a_panic() {
    query_damaged("vectors");
}

/// A KenLM binary has no checksums, so this test also damages its header and truncates it.
#[test]
fn a_damaged_kenlm_binary_is_refused_or_answers_without_a_panic() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut rng = SmallRng::seed_from_u64(1);
    for kind in ["probing", "probing-rest", "trie", "trie-q", "trie-a", "trie-qa"] {
        let original = fs::read(format!("{FIXTURES}/kenlm/{kind}.bin")).unwrap();
        let mut opened = 0;
        for _ in 0..rounds() {
            let mut bytes = original.clone();
            for _ in 0..1 << rng.random_range(0..6) {
                let bound = if rng.random_ratio(1, 20) { 200 } else { bytes.len() };
                let start = rng.random_range(88..bound);
                let end = bytes.len().min(start + (1 << rng.random_range(0..14)));
                let fillers = [0, 0xFF, rng.random(), rng.random_range(0..66)];
                bytes[start..end].fill(fillers[rng.random_range(0..4)]);
            }
            fs::write(&file, bytes).unwrap();
            if let Ok(store) = Options::default().open(&file) {
                query(&store.snapshot(), "lm");
                opened += 1;
            }
        }
        assert!(opened > rounds() / 10, "{kind}: {opened}");
        for len in (0..original.len()).rev().step_by(97) {
            fs::write(&file, &original[..len]).unwrap();
            assert!(Options::default().open(&file).is_err(), "{kind} cut to {len} bytes");
        }
    }
}

/// Returns how many damaged copies of each file to try. A large `GRAMSTORE_DAMAGE_ROUNDS` makes a long fuzzing run.
fn rounds() -> usize {
    std::env::var("GRAMSTORE_DAMAGE_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap())
}

fn query_damaged(name: &str) {
    let rounds = rounds();
    let (store, files) = fixture(name);
    let mut rng = SmallRng::seed_from_u64(1);
    let mut opened = 0;
    for (version, path) in &files {
        let original = fs::read(path).unwrap();
        let file = fs::File::options().write(true).open(path).unwrap();
        for _ in 0..rounds {
            let bytes = damaged(&original, &mut rng);
            file.write_all_at(&bytes, 0).unwrap();
            if let Ok(snapshot) = Options::default().open_version(store.path(), *version) {
                query(&snapshot, path.extension().unwrap().to_str().unwrap());
                assert_eq!(snapshot.verify().is_ok(), bytes == original);
                opened += 1;
            }
        }
        file.write_all_at(&original, 0).unwrap();
    }
    assert!(opened > files.len() * rounds / 10);
}
