//! Query a gramstore store from a Rust program, and switch to new versions without a pause. This crate needs no C++,
//! Arrow or RocksDB, and never writes to the store.
//!
//! A *store* is a folder of numbered, immutable *versions*, one of which is *published*. A version consists of
//! memory-mapped files called *segments*: a language model, n-gram counts, contexts and word vectors, each optional.
//! The contexts are the word before and the word after each occurrence of a phrase, from which relatedness is scored.
//!
//! # Scoring sentences
//!
//! A [`Store`] opens the published version and hands out [`Snapshot`]s. A snapshot answers from one version until it is
//! dropped, even if `gramstore gc` removes that version meanwhile. Take a snapshot for each request:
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
//! # In a decoder
//!
//! A decoder scores one word at a time, and keeps the preceding words in a [`State`]. Word ids and states are valid
//! only for the snapshot that made them:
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
//! In a beam search, advance all hypotheses in one call, so that their cache misses overlap. Hypotheses with equal
//! states get the same scores from then on, and may be merged:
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
//! # Relatedness and similar words
//!
//! A version that was built with [`Vectors`] scores how related two texts of any length are, and lists similar words:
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
//! # Model files
//!
//! [`Store::open`] also takes a KenLM binary, or a file from `gramstore export --to model`. Such a file acts as a store
//! with one version, which has only a language model:
//!
//! ```
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/kenlm/probing.bin");
//! let snapshot = gramstore_reader::Store::open(path)?.snapshot();
//! assert_eq!(snapshot.lm()?.order(), 4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Following new versions
//!
//! [`Store::follow`] starts a thread that switches to each newly published version:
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
mod model_file;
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

/// Items for the other gramstore crates. They change without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::damage::{is_damage, none_if_damaged};
    pub use crate::process_local::ProcessLocal;
    pub use crate::snapshot::{SnapshotInternals, kind_in_header, open_segment, verify_segment_file};
    pub use crate::store::clone_after_fork;
    pub use crate::versions::{open_published, read_current, read_descriptor, versions_on_disk};
}
