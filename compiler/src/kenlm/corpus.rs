//! Reads a text as `lmplz` does. NUL bytes separate words too, a blank line is an empty sentence, and only a newline ends a
//! sentence.

use std::io::{self, Write};

use gramstore_segments::scratch::{Array, ArrayFile, Scratch};
use gramstore_segments::text::{BEGIN, END, Fields, UNKNOWN, is_separator};
use gramstore_segments::{MAX_WORDS, Words};

use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::read::{Key, TextReader, verbatim};
use crate::stage::Interner;
use crate::workspace::Workspace;

/// The marker words, in the order of their ids.
const MARKERS: [&str; 3] = [UNKNOWN, BEGIN, END];
const BEGIN_ID: u32 = 1;
const END_ID: u32 = 2;

pub(super) struct Corpus {
    /// The [escaped](verbatim) vocabulary: the markers, then the words in order of first appearance.
    pub(super) words: Words,
    /// The word ids of the text, including sentence markers.
    pub(super) tokens: Array<u32>,
    /// The number of tokens, excluding sentence markers.
    pub(super) word_count: u64,
}

/// Passes the text to `visit` in blocks that end between words, with NUL bytes replaced by spaces.
pub(super) fn for_each_block(text: &mut TextReader, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    while let Some(mut block) = text.next_words(|byte| byte == 0 || is_separator(byte))? {
        for byte in &mut block {
            *byte = if *byte == 0 { b' ' } else { *byte };
        }
        visit(&block).map_err(|error| error.at(text.name()))?;
    }
    Ok(())
}

struct Reader<'a> {
    workspace: &'a Workspace<'a>,
    skips_markers: bool,
    has_skipped: bool,
    interner: Interner,
    /// The word ids of the current block.
    tokens: Vec<u32>,
    is_in_sentence: bool,
    line: u64,
    word_count: u64,
}

impl Reader<'_> {
    fn push(&mut self, id: u32) {
        if !self.is_in_sentence {
            self.tokens.push(BEGIN_ID);
        }
        self.tokens.push(id);
        self.is_in_sentence = id != END_ID;
    }

    #[cold]
    fn handle_marker(&mut self, marker: &str) -> Result<()> {
        if !self.skips_markers {
            let error = Error::input(format!("line {} has {marker}, which the text must not have", grouped(self.line)));
            return Err(error.help(message![
                "with ",
                option("skip_symbols"),
                ", <s>, </s> and <unk> count as white space"
            ]));
        }
        if !self.has_skipped {
            self.workspace.progress.warn(&format!("the text has {marker}; <s>, </s> and <unk> count as white space"));
        }
        self.has_skipped = true;
        Ok(())
    }

    /// Interns the words of `block[words]`, which must have no newline, and appends their ids.
    fn read_words(&mut self, block: &[u8], words: std::ops::Range<usize>, is_plain: bool) -> Result<()> {
        let mut fields = Fields::new(&block[words.clone()]);
        while let Some(field) = fields.next_range() {
            let (tail, len) = (&block[words.start + field.start..], field.len());
            let id = if is_plain || verbatim::is_plain(&tail[..len]) {
                self.interner.intern_key(Key::new(tail, len), &tail[..len])
            } else {
                self.interner.intern(&verbatim::escaped(&tail[..len]))
            };
            match MARKERS.get(id as usize) {
                Some(marker) => self.handle_marker(marker)?,
                None => {
                    self.push(id);
                    self.word_count += 1;
                }
            }
        }
        Ok(())
    }

    fn read_block(&mut self, block: &[u8], out: &mut ArrayFile) -> Result<()> {
        let is_plain = verbatim::is_plain(block);
        let mut start = 0;
        for newline in memchr::memchr_iter(b'\n', block) {
            self.read_words(block, start..newline, is_plain)?;
            self.push(END_ID);
            self.line += 1;
            start = newline + 1;
        }
        self.read_words(block, start..block.len(), is_plain)?;
        if self.interner.len() >= MAX_WORDS {
            return Err(Error::limit(format!(
                "the text has more than {} distinct words",
                grouped(MAX_WORDS as u64 - 1)
            )));
        }
        out.write_all(bytemuck::cast_slice(&self.tokens))?;
        self.tokens.clear();
        self.workspace.progress.advance(block.len() as u64);
        Ok(())
    }
}

fn map_tokens(file: ArrayFile, scratch: &Scratch) -> io::Result<Array<u32>> {
    match file.size()? as usize / size_of::<u32>() {
        0 => scratch.array(0),
        len => Array::from_file(file, len),
    }
}

pub(super) fn read_corpus(workspace: &Workspace, text: &mut TextReader, skips_markers: bool) -> Result<Corpus> {
    workspace.progress.step("reading the text", Some(0));
    let mut interner = Interner::default();
    for marker in MARKERS {
        interner.intern(marker);
    }
    let mut reader = Reader {
        workspace,
        skips_markers,
        has_skipped: false,
        interner,
        tokens: Vec::new(),
        is_in_sentence: false,
        line: 1,
        word_count: 0,
    };
    let mut file = workspace.scratch.array_file()?;
    for_each_block(text, |block| reader.read_block(block, &mut file))?;
    let tokens = map_tokens(file, &workspace.scratch)?;
    Ok(Corpus { words: reader.interner.into_words(), tokens, word_count: reader.word_count })
}
