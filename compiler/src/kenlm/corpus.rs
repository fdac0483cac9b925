//! Reads a training text as KenLM's `lmplz` does. NUL bytes separate words too, a blank line is an empty sentence, and
//! only a newline ends a sentence.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use gramstore_segments::text::{BEGIN, END, Fields, UNKNOWN, is_separator};
use gramstore_segments::{MAX_WORDS, Words};

use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::read::{Key, TextReader, verbatim};
use crate::stage::Interner;
use crate::workspace::Workspace;

/// The special words `<unk>`, `<s>` and `</s>`, in the order of their word ids.
const MARKERS: [&str; 3] = [UNKNOWN, BEGIN, END];
const BEGIN_ID: u32 = 1;
const END_ID: u32 = 2;

pub(super) struct Corpus {
    /// The training text's vocabulary, escaped so that any bytes are valid UTF-8: `<unk>`, `<s>` and `</s>`, then the
    /// words in order of first appearance.
    pub(super) words: Words,
    /// The whole training text as word ids in a temporary file, including `<s>` and `</s>`.
    pub(super) tokens: TokenFile,
    /// The number of tokens in the training text, excluding `<s>` and `</s>`.
    pub(super) word_count: u64,
    /// Whether the training text's last line has no newline, and so no `</s>`.
    pub(super) ends_within_sentence: bool,
}

/// A text stored as word ids in a temporary file. It is read in blocks rather than mapped, so a long text needs no
/// address space.
pub(super) struct TokenFile {
    file: File,
    /// The number of word ids (tokens) in the temporary file that holds a text.
    pub(super) len: usize,
}

impl TokenFile {
    /// Reads a text's word ids back from their temporary file, and passes them to a callback in order, a block at a
    /// time.
    pub(super) fn for_each_block(&self, mut visit: impl FnMut(&[u32]) -> Result<()>) -> Result<()> {
        const BLOCK_TOKENS: usize = 1 << 16;
        let mut buffer = vec![0; BLOCK_TOKENS];
        for start in (0..self.len).step_by(BLOCK_TOKENS) {
            let block = &mut buffer[..BLOCK_TOKENS.min(self.len - start)];
            self.file.read_exact_at(bytemuck::cast_slice_mut(block), (start * size_of::<u32>()) as u64)?;
            visit(block)?;
        }
        Ok(())
    }
}

/// Passes a training text to a callback in blocks that end between words, with NUL bytes replaced by spaces.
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
    /// The word ids of the block of text being read, buffered until they are appended to the temporary token file.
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

    /// Interns the words in a byte range of a block of training text, which must have no newline, and appends their
    /// ids.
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

    fn read_block(&mut self, block: &[u8], out: &mut File) -> Result<()> {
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
    let mut file = workspace.scratch.file()?;
    for_each_block(text, |block| reader.read_block(block, &mut file))?;
    let tokens = TokenFile { len: file.metadata()?.len() as usize / size_of::<u32>(), file };
    let Reader { interner, word_count, is_in_sentence, .. } = reader;
    Ok(Corpus { words: interner.into_words(), tokens, word_count, ends_within_sentence: is_in_sentence })
}
