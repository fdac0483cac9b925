//! Assigns the ids that words have in a KenLM binary.

use crate::error::BuildError;
use crate::lm::kenlm::Structure;
use crate::lm::kenlm::words::hash_word;
use crate::text::UNKNOWN;

/// The vocabulary of a KenLM binary that is being written.
pub struct Numbering {
    /// The KenLM id of each word, indexed by the model's word id.
    pub ids: Vec<u32>,
    /// The hash of each word, in KenLM id order, starting at id 1.
    pub(super) hashes: Vec<u64>,
    /// The NUL-terminated words, in id order, that end the KenLM binary. Empty if it is written without their text.
    pub(super) text: Vec<u8>,
}

impl Numbering {
    /// Assigns KenLM ids to the vocabulary's words, which are in the order of the model's ids and include `<unk>`.
    /// Fails if two words have the same hash, or if the text is kept and a word contains a NUL byte.
    pub fn new(words: &[impl AsRef<[u8]>], structure: Structure, keeps_text: bool) -> Result<Self, BuildError> {
        let word = |id: usize| words[id].as_ref();
        let shown = |id: usize| format!("{:?}", String::from_utf8_lossy(word(id)));
        let known = (0..words.len()).filter(|&id| word(id) != UNKNOWN.as_bytes());
        let mut hashed: Vec<(u64, usize)> = known.map(|id| (hash_word(word(id)), id)).collect();
        hashed.sort_unstable();
        if let Some(pair) = hashed.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            let [first, second] = [pair[0].1, pair[1].1].map(shown);
            return Err(BuildError::Limit(format!(
                "KenLM cannot distinguish {first} from {second}, which have the same hash"
            )));
        }
        if matches!(structure, Structure::Probing { .. }) {
            // The model has its frequent words first, which keeps their weights together.
            hashed.sort_unstable_by_key(|&(_, id)| id);
        }

        let mut ids = vec![0; words.len()];
        for (&(_, id), new_id) in hashed.iter().zip(1..) {
            ids[id] = new_id;
        }
        let mut text = Vec::new();
        if keeps_text {
            if let Some(id) = (0..words.len()).find(|&id| word(id).contains(&0)) {
                return Err(BuildError::Limit(format!(
                    "KenLM cannot hold the word {}, which has a NUL byte",
                    shown(id)
                )));
            }
            for word in [UNKNOWN.as_bytes()].into_iter().chain(hashed.iter().map(|&(_, id)| word(id))) {
                text.extend_from_slice(word);
                text.push(0);
            }
        }
        Ok(Self { ids, hashes: hashed.into_iter().map(|(hash, _)| hash).collect(), text })
    }
}
