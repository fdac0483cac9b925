//! The model handle, its properties, and conversion between words and ids.

use std::ffi::c_char;
use std::sync::Arc;

use gramstore_reader::{LanguageModel, Snapshot};
use gramstore_segments::lm::{FlatStates, InspectModel, MAX_FLAT_STATE_LEN};

use crate::pointers::{check_disjoint, free_handle, input, output, text};
use crate::status::{CallResult, Failure, Status, catch_errors};

/// The maximum `state_len` of any model, so an array of this many `uint32_t` holds any state. A state has 2 elements,
/// plus 3 for each of up to 31 words of history.
pub const GRAMSTORE_LONGEST_STATE: usize = 95;
const _: () = assert!(GRAMSTORE_LONGEST_STATE == MAX_FLAT_STATE_LEN);

/// A handle to the language model of one version. Its word ids and states are not valid for another version or model.
/// Free it with `gramstore_model_close`.
pub struct Model(pub(crate) Arc<Snapshot>);

impl Model {
    /// Wraps a snapshot. Fails if the snapshot has no language model.
    pub(crate) fn new(snapshot: Arc<Snapshot>) -> CallResult<Self> {
        snapshot.lm()?;
        Ok(Self(snapshot))
    }
}

/// Borrows the language model behind a handle. `model` must be null, which is an error, or an open handle.
#[inline(always)]
pub(crate) unsafe fn borrow_lm<'a>(model: *const Model) -> CallResult<&'a LanguageModel> {
    // SAFETY: the caller guarantees that `model` is null or valid.
    Ok(unsafe { input("model", model) }?.0.lm()?)
}

/// The properties of a model, as filled in by `gramstore_model_info`.
#[repr(C)]
pub struct Info {
    /// The store version that the model belongs to, or 1 for a model file.
    pub version: u64,
    /// The number of words in the model's longest n-grams.
    pub order: u32,
    /// The number of `uint32_t` in a state. Two states with the same bytes give the same scores to all following words.
    pub state_len: u32,
    /// The number of word ids. Every id is less than this.
    pub vocabulary_size: u32,
    /// The id of `<unk>`, which stands for every word that is not in the vocabulary.
    pub unknown: u32,
    /// The id of the end-of-sentence marker `</s>`.
    pub sentence_end: u32,
}

/// Writes the model's properties, such as its order and the length of its states, to `*info`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_model_info(model: *const Model, info: *mut Info) -> Status {
    catch_errors(|| {
        // SAFETY: the pointers are null or valid.
        let (Model(snapshot), info) = unsafe { (input("model", model)?, output("info", info)?) };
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

/// Looks up a word of `len` bytes and writes its id to `*id`. The word is not tokenized or lower-cased. A word that is
/// not in the vocabulary gets the id of `<unk>`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_word_id(
    model: *const Model,
    word: *const c_char,
    len: usize,
    id: *mut u32,
) -> Status {
    catch_errors(|| {
        // SAFETY: the pointers are null or valid.
        let (lm, word) = unsafe { (borrow_lm(model)?, text("word", word, Some(len))?) };
        let found = lm.word_id(word).index() as u32;
        // SAFETY: the pointer is null or valid, and the word is not read again.
        unsafe { output("id", id) }?.write(found);
        Ok(())
    })
}

/// Looks up the text of the word `id`, and writes its address to `*word` and its length in bytes to `*len`. The text is
/// not NUL-terminated, and is valid until the model is closed. `word` and `len` must not overlap.
///
/// Returns `GRAMSTORE_LACKING` if the model does not store the text of its words.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_word(
    model: *const Model,
    id: u32,
    word: *mut *const c_char,
    len: *mut usize,
) -> Status {
    catch_errors(|| {
        check_disjoint(("word", word, 1), ("len", len, 1))?;
        // SAFETY: the pointers are null or valid, and the outputs are disjoint.
        let (lm, word, len) = unsafe { (borrow_lm(model)?, output("word", word)?, output("len", len)?) };
        lm.check_has_words().map_err(|error| Failure::new(Status::GramstoreLacking, error))?;
        lm.word_at(id)?;
        let bytes = lm.lexicon().bytes(id);
        word.write(bytes.as_ptr().cast());
        len.write(bytes.len());
        Ok(())
    })
}

/// Frees a model. Does nothing if `model` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_model_close(model: *mut Model) {
    // SAFETY: the model is null or open.
    catch_errors(|| unsafe { free_handle(model) });
}
