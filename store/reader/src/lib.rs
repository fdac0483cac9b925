//! Read a gramstore store from a service: map its segments, query them, and move to new versions
//! without a pause. It needs no C++, Arrow or RocksDB, and never writes to the store.
//!
//! A [`Store`] follows the published version. A [`Snapshot`] is one version, and answers from it until it is
//! dropped, even if that version is collected meanwhile. Take a snapshot for each request:
//!
//! ```
//! use gramstore_reader::{Markers, Method, Store};
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");
//! let store = Store::open(path)?;
//! let snapshot = store.snapshot();
//!
//! let mut batch = snapshot.lm()?.batch(Markers::BOTH);
//! batch.push("the ferry crossed the river");
//! batch.push("river the crossed ferry the");
//! let logprobs: Vec<f64> = batch.score().map(|sentence| sentence.logprob()).collect();
//! assert!(logprobs[0] > logprobs[1]);
//!
//! assert!(snapshot.counts()?.count("the ferry") > 0);
//! assert!(snapshot.contexts()?.related(Method::Trwp, "ferry", "barge")?.score > 0.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A decoder goes word by word. Word ids and states belong to the snapshot that made them:
//!
//! ```
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");
//! # let snapshot = gramstore_reader::Store::open(path)?.snapshot();
//! let lm = snapshot.lm()?;
//! let mut state = lm.begin_state();
//! lm.advance(&mut state, lm.word_id("the"));
//! let (score, _next_state) = lm.score(&state, lm.word_id("ferry"));
//! assert_eq!(score.order, 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A beam takes one call for each step, which overlaps the cache misses of its hypotheses. Equal states may be merged:
//!
//! ```
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");
//! # let snapshot = gramstore_reader::Store::open(path)?.snapshot();
//! let lm = snapshot.lm()?;
//! let after_the = lm.small_state::<4>(&lm.state_after("the")).expect("the order is at most 5");
//! let mut states = [after_the; 3];
//! let scores = lm.advance_beam(&mut states, &["ferry", "barge", "ferry"].map(|word| lm.word_id(word)));
//! assert_eq!(scores[0], scores[2]);
//! assert_eq!(states[0], states[2]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A version that was built with [`Vectors`] relates texts of any length, and lists similar words:
//!
//! ```
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/vectors");
//! # let snapshot = gramstore_reader::Store::open(path)?.snapshot();
//! let vectors = snapshot.vectors()?;
//! assert!(vectors.related("the old ferry", "barges").score > vectors.related("the old ferry", "wheat").score);
//! assert_eq!(vectors.similar("ferry", 3, None).words.len(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The path may also be a KenLM binary, or a file from `gramstore export --to model`. It is a store of one version, which
//! has only a model:
//!
//! ```
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/kenlm/probing.bin");
//! let snapshot = gramstore_reader::Store::open(path)?.snapshot();
//! assert_eq!(snapshot.lm()?.order(), 4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Store::follow`] swaps to each new version in the background:
//!
//! ```
//! use std::time::Duration;
//!
//! use gramstore_reader::{Event, Loading, Options};
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");
//! let store = Options::default().loading(Loading::Preload).open(path)?;
//! let _follower = store.follow(Duration::from_secs(1), |event| match event {
//!     Event::Swapped { to, .. } => eprintln!("now serving version {to}"),
//!     Event::Refused { error, .. } => eprintln!("keeping the old version: {error}"),
//!     _ => {}
//! });
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod damage;
mod error;
mod follow;
mod lone;
mod options;
mod process_local;
mod snapshot;
mod store;
mod versions;

pub use error::Error;
pub use follow::{Event, Follower};
pub use gramstore_segments::contexts::{Contexts, Explanation, Method, PhraseError, SharedContext};
pub use gramstore_segments::counts::{BackedOff, Counts};
pub use gramstore_segments::file::Loading;
pub use gramstore_segments::lm::{Batch, LanguageModel, Markers, Score, Sentence, State, WordId};
pub use gramstore_segments::relatedness::Relatedness;
pub use gramstore_segments::vectors::{ScorePart, Similar, VectorExplanation, Vectors, WeighedWord};
pub use gramstore_segments::{FormatError, NotListable};
pub use options::Options;
pub use snapshot::Snapshot;
pub use store::Store;

/// For the other gramstore crates. It changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::damage::{if_whole, is_damage};
    pub use crate::process_local::ProcessLocal;
    pub use crate::snapshot::{SnapshotInternals, kind_in_header, open_segment, verify_segment_file};
    pub use crate::store::forked;
    pub use crate::versions::{described_versions, open_published, read_current, read_descriptor};
}
