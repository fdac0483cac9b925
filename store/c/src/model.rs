//! A model, and its words.

use std::ffi::c_char;
use std::sync::Arc;

use gramstore_reader::{LanguageModel, Snapshot};
use gramstore_segments::lm::{FlatStates, InspectModel, MAX_FLAT_STATE_LEN};

use crate::pointers::{check_disjoint, item, place, take_back, text};
use crate::status::{Failure, Outcome, Status, guarded};

/// The most that `state_len` can be: 2, and 3 for each word of a history, of which there are up to 31.
pub const GRAMSTORE_LONGEST_STATE: usize = 95;
const _: () = assert!(GRAMSTORE_LONGEST_STATE == MAX_FLAT_STATE_LEN);

/// The language model of one version. Its word ids and states mean nothing to another.
pub struct Model(pub(crate) Arc<Snapshot>);

impl Model {
    pub(crate) fn of(snapshot: Arc<Snapshot>) -> Outcome<Self> {
        snapshot.lm()?;
        Ok(Self(snapshot))
    }
}

/// The pointer is null or valid.
#[inline(always)]
pub(crate) unsafe fn lm_of<'a>(model: *const Model) -> Outcome<&'a LanguageModel> {
    // SAFETY: the caller vouches for it.
    Ok(unsafe { item("model", model) }?.0.lm()?)
}

/// What there is to know of a model.
#[repr(C)]
pub struct Info {
    /// The version of its store, or 1 for a file.
    pub version: u64,
    /// The length of the longest n-gram.
    pub order: u32,
    /// A state is an array of this many `uint32_t`. States with the same bytes give the same scores to all that follows.
    pub state_len: u32,
    /// A bound above every word id.
    pub vocabulary_size: u32,
    /// The id of `<unk>`.
    pub unknown: u32,
    /// The id of `</s>`.
    pub sentence_end: u32,
}

/// Fills `*info`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_model_info(model: *const Model, info: *mut Info) -> Status {
    guarded(|| {
        // SAFETY: the pointers are null or valid.
        let (Model(snapshot), info) = unsafe { (item("model", model)?, place("info", info)?) };
        let lm = snapshot.lm()?;
        info.write(Info {
            version: snapshot.version(),
            order: lm.order() as u32,
            state_len: lm.flat_len() as u32,
            vocabulary_size: lm.vocabulary_len() as u32,
            unknown: lm.unknown().index() as u32,
            sentence_end: lm.sentence_end().index() as u32,
        });
        Ok(())
    })
}

/// The id of a word of `len` bytes, which is taken as it is. A word that the model lacks has the id of `<unk>`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_word_id(
    model: *const Model,
    word: *const c_char,
    len: usize,
    id: *mut u32,
) -> Status {
    guarded(|| {
        // SAFETY: the pointers are null or valid.
        let (lm, word) = unsafe { (lm_of(model)?, text("word", word, Some(len))?) };
        let found = lm.word_id(word).index() as u32;
        // SAFETY: the pointer is null or valid, and the word is not read again.
        unsafe { place("id", id) }?.write(found);
        Ok(())
    })
}

/// The bytes of the word with an id. They do not end in a NUL, and are valid until the model is closed. `word` and `len`
/// must not overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_word(
    model: *const Model,
    id: u32,
    word: *mut *const c_char,
    len: *mut usize,
) -> Status {
    guarded(|| {
        check_disjoint(("word", word, 1), ("len", len, 1))?;
        // SAFETY: the pointers are null or valid, and the outputs are disjoint.
        let (lm, word, len) = unsafe { (lm_of(model)?, place("word", word)?, place("len", len)?) };
        lm.check_has_words().map_err(|error| Failure::new(Status::GramstoreLacking, error))?;
        lm.word_at(id)?;
        let bytes = lm.lexicon().bytes(id);
        word.write(bytes.as_ptr().cast());
        len.write(bytes.len());
        Ok(())
    })
}

/// Frees a model, which may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_model_close(model: *mut Model) {
    // SAFETY: the model is null or open.
    guarded(|| unsafe { take_back(model) });
}
