//! Opens arbitrary bytes as a KenLM binary, and runs every kind of query on it. The results are not checked.

use std::os::unix::fs::FileExt;

use gramstore_segments::file::{Loading, OpenSegment};
use gramstore_segments::lm::{InspectModel, LanguageModel, Markers, ModelFile};

const SENTENCE: &str = "the store is a folder of zzz versions .";

pub fn open_and_query(bytes: &[u8]) {
    let file = tempfile::tempfile().expect("there is a folder for temporary files");
    file.write_all_at(bytes, 0).expect("it has room");
    let Ok(Some(opened)) = ModelFile::open(&file, Loading::Lazy) else { return };
    let Ok(model) = LanguageModel::open(&opened.segment) else { return };

    let mut batch = model.batch(Markers::BOTH);
    batch.push(SENTENCE);
    assert_eq!(batch.score().len(), 1);
    let mut beam = [model.begin_state(), model.state_after(SENTENCE)];
    for word in SENTENCE.split(' ') {
        model.advance_beam(&mut beam, &[model.word_id(word); 2]);
    }
    for (word, _) in model.next_words(&model.state_after("the"), 3) {
        model.word(word);
    }
    let lexicon = model.lexicon();
    for pattern in [vec![None; model.order()], vec![lexicon.id("the"), None]] {
        let _ = model.list(&pattern, |ids, _| {
            assert!(ids.iter().all(|&id| (id as usize) < model.vocabulary_len()));
            Ok(())
        });
    }
}
