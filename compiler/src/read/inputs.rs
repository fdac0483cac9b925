//! Turns the user's input paths into shards, each with a detected format.

use std::collections::HashMap;
use std::path::PathBuf;

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::formats::recognise;
use super::parser::{Content, Recognised};
use super::sample::NEARLY_ALL;
use super::shard::{Member, Shard};
use super::sources::{Form, Source, SourceContext, discover};
use crate::error::{Error, Result, grouped};
use crate::message::{Message, message, option, option_with, tokenizer_options};
use crate::options::{Folders, Format, Reading};
use crate::progress::Progress;
use crate::workspace::Workspace;

/// If archives hold more small files than this, small files are bundled into shared shards instead of one each. A
/// shard, the unit of parsing and caching, costs threads, files and an entry in the descriptor of the published store
/// version.
const MAX_SMALL_MEMBERS: usize = 200;
/// If there are more small input files than this, they are bundled into shared shards. It is higher than the limit for
/// archive members, because loose files change one at a time, and a job then parses only the changed one.
const MAX_SMALL_FILES: usize = 2000;
/// The size in bytes up to which an input file counts as small, and may be parsed and cached in a bundle with others.
const SMALL_BYTES: u64 = 1 << 20;
/// The average number of small input files that are bundled into one shard, to be parsed and cached together.
const BUNDLE_FILES: u64 = 512;

/// The minimum number of text files in a folder for an ambiguous file among them to be taken as text too.
const MIN_NEIGHBOURS: usize = 20;

pub(crate) struct Inputs {
    pub(crate) shards: Vec<Shard>,
    /// A KenLM binary or gramstore model file among the inputs, which needs no parsing.
    pub(crate) finished: Option<Source>,
}

/// Expands a build's input paths into files, detects and reports their formats, and groups them into shards to parse.
pub(crate) fn find_inputs(
    workspace: &Workspace,
    inputs: &[PathBuf],
    reading: &Reading,
    folders: &Folders,
) -> Result<Inputs> {
    let progress = workspace.progress;
    let sources = discover(workspace, inputs, reading.encoding, folders)?;
    let is_finished = |source: &Source| source.finished_model().is_some() && reading.format == Format::Auto;
    let (mut finished, others): (Vec<Source>, Vec<Source>) = sources.into_iter().partition(is_finished);
    let shards =
        if others.is_empty() && !finished.is_empty() { Vec::new() } else { find_shards(others, reading, progress)? };
    let Some(model) = finished.pop() else { return Ok(Inputs { shards, finished: None }) };
    let arpa = shards.iter().find(|shard| shard.content() == Content::Weights).map(Shard::name);
    if let Some(other) = finished.pop().map(|source| source.name).or(arpa) {
        let cause = format!("{} is a whole model, and {other} is another", model.name);
        return Err(Error::usage(cause).help("a version has one model; name the one that you mean"));
    }
    if shards.is_empty() {
        check_flags_for_model(&model.name, reading, progress)?;
    }
    progress.note(&format!("{}: binary model", model.name));
    Ok(Inputs { shards, finished: Some(model) })
}

fn find_shards(sources: Vec<Source>, reading: &Reading, progress: &dyn Progress) -> Result<Vec<Shard>> {
    let has_several = sources.len() > 1;
    let wanted: Vec<_> = sources.par_iter().map(|source| is_wanted(source, reading, progress)).collect();
    let mut examined = Vec::new();
    for (source, is_wanted) in sources.into_iter().zip(wanted) {
        if is_wanted? {
            examined.push((source, Ok(None)));
        } else {
            progress.warn(&format!("skipped {}: not a shard of the Web-1T folder; name it to include it", source.name));
        }
    }
    examined.par_iter_mut().for_each(|(source, found)| *found = recognise(source, reading, progress));
    redetect_among_text(&mut examined, reading, progress);

    let mut members = Vec::new();
    for (source, found) in examined {
        match found {
            Ok(Some(parser)) => members.push(Member { source, parser }),
            Ok(None) => progress.warn(&format!("skipped {}: it is empty", source.name)),
            Err(error) if has_several && error.offers_flags() => {
                return Err(error.or_else("a flag applies to all inputs, so leave out those that it does not fit"));
            }
            Err(error) => return Err(error),
        }
    }
    if members.is_empty() {
        return Err(Error::input("the input is empty: it has no n-grams"));
    }
    check_groups(&members)?;
    warn_of_text_among_documents(&members, progress);
    let first = format!("{} reads as {}", members[0].source.name, members[0].parser.name());
    check_flags(&members, &first, reading, progress)?;

    let shards = into_shards(members)?;
    for shard in &shards {
        let parser = shard.parser();
        let columns = parser.columns().map_or(String::new(), |columns| format!(", from {columns}"));
        progress.note(&format!("{}: {}{columns}", shard.name(), parser.name()));
    }
    Ok(shards)
}

/// Repeats format detection for the few files that were not detected as text in a folder where nearly all were.
fn redetect_among_text(examined: &mut [(Source, Recognised)], reading: &Reading, progress: &dyn Progress) {
    let is_text = |found: &Recognised| matches!(found, Ok(Some(parser)) if parser.content() == Content::Text && parser.columns().is_none());
    for group in examined.chunk_by_mut(|(a, _), (b, _)| a.group.is_some() && a.group == b.group) {
        let texts = group.iter().filter(|(_, found)| is_text(found)).count();
        if texts < MIN_NEIGHBOURS || (texts as f64) < NEARLY_ALL * group.len() as f64 {
            continue;
        }
        let mut changed = Vec::new();
        for (source, found) in group.iter_mut().filter(|(_, found)| !is_text(found) && !matches!(found, Ok(None))) {
            source.standing = SourceContext::AmongText;
            *found = recognise(source, reading, progress);
            changed.extend(is_text(found).then_some(&source.name));
        }
        if let Some(first) = changed.first() {
            let files = grouped(changed.len() as u64);
            progress.warn(&format!(
                "{files} short file(s), such as {first}, are read as text because their neighbours are"
            ));
        }
    }
}

/// Returns whether to read an input file. Only a file in a Web 1T corpus that is not named like a shard can be skipped.
/// Fails if it is unclear whether such a file is a shard.
fn is_wanted(source: &Source, reading: &Reading, progress: &dyn Progress) -> Result<bool> {
    if !matches!(source.standing, SourceContext::AmongShards | SourceContext::NearShards) {
        return Ok(true);
    }
    let found = recognise(source, &Reading { format: Format::Auto, ..reading.clone() }, progress);
    let has_counts = matches!(&found, Ok(Some(parser)) if parser.content() == Content::Counts);
    let is_numbered = source.file_name().contains(|c: char| c.is_ascii_digit());
    let is_document = matches!(&*source.extension(), "html" | "htm" | "pdf" | "md");
    let doubt = match source.standing {
        SourceContext::AmongShards if has_counts => return Ok(true),
        SourceContext::AmongShards if is_numbered && !is_document && !matches!(found, Ok(None)) => {
            found?;
            "it is numbered as a shard of the Web-1T folder is, but holds no counts"
        }
        SourceContext::NearShards if has_counts => "it holds counts, but lies outside the folders of the Web-1T shards",
        _ => return Ok(false),
    };
    Err(Error::input(doubt)
        .at(&source.name)
        .help("move it away, or name the folders and files that you mean one by one"))
}

/// Fails if a folder, glob or archive mixes files of n-grams with text files or possible metadata. Otherwise notes and
/// statistics that lie among the data would be counted.
fn check_groups(members: &[Member]) -> Result<()> {
    let is_text = |member: &Member| member.parser.content() == Content::Text;
    let mut first_in_group = HashMap::new();
    for member in members {
        let Some(group) = member.source.group else { continue };
        let first = *first_in_group.entry(group).or_insert(member);
        let both = |is_stray: &dyn Fn(&Member) -> bool| match (is_stray(first), is_stray(member)) {
            (true, false) => Some((&first.source, &member.source)),
            (false, true) => Some((&member.source, &first.source)),
            _ => None,
        };
        if let Some((text, data)) = both(&is_text) {
            let help = match text.form {
                Form::Sheet => "hide or remove the sheets that are no data".into(),
                _ => message!["name the files that you mean; or if all are text, pass ", option_with("format", "text")],
            };
            return Err(Error::input(format!(
                "{} reads as text, but {} beside it holds n-grams",
                text.name, data.name
            ))
            .help(help));
        }
        if let Some((stray, data)) = both(&|member| member.parser.may_be_metadata()) {
            let cause = format!("{} may be counts, or statistics about {} beside it", stray.name, data.name);
            return Err(Error::input(cause).help("name the files that you mean"));
        }
    }
    Ok(())
}

/// Warns if a plain text file lies beside files of documents, such as JSON Lines, since it may be a script or a note
/// that came with the data set.
fn warn_of_text_among_documents(members: &[Member], progress: &dyn Progress) {
    let is_plain = |member: &&Member| member.parser.columns().is_none();
    for group in members.chunk_by(|a, b| a.source.group.is_some() && a.source.group == b.source.group) {
        let texts = group.iter().filter(|member| member.parser.content() == Content::Text);
        let (plain, documents): (Vec<&Member>, Vec<&Member>) = texts.partition(is_plain);
        if let Some((plain, documents)) = plain.first().zip(documents.first()) {
            let [plain, documents] = [plain, documents].map(|member| &member.source.name);
            progress.warn(&format!("{plain} is read as plain text, though {documents} beside it holds documents"));
        }
    }
}

/// Fails if a flag applies to none of the inputs, since the result would not be what the user asked for. The string
/// `found` describes an input for the error message.
fn check_flags(members: &[Member], found: &str, reading: &Reading, progress: &dyn Progress) -> Result<()> {
    let has = |content| members.iter().any(|member| member.parser.content() == content);
    let reject_unused = |flags: Message, wanted: &str| {
        if reading.is_one_of_several {
            return Ok(());
        }
        Err(Error::usage(message![flags, format!(" applies to {wanted}, and no input is one: {found}")]))
    };
    if reading.years.is_some() && !members.iter().any(|member| member.parser.has_years()) {
        return reject_unused(option("years").into(), "Google Books files");
    }
    if reading.columns.is_given() && !members.iter().any(|member| member.parser.columns().is_some()) {
        return reject_unused("a column flag".into(), "a file with such a column");
    }
    // `--tokenize` is accepted with any input, and jobs rely on that.
    let mut rule = tokenizer_options(reading.tokenizer).into_iter().filter(|flag| flag.name != "tokenize");
    if let Some(flag) =
        rule.next().or(reading.split_sentences.then(|| option("split-sentences"))).filter(|_| !has(Content::Text))
    {
        return reject_unused(flag.into(), "a text");
    }
    if has(Content::Text) && has(Content::Counts) {
        progress.warn("some inputs are text and some are counts; the n-grams of the text are added to the counts");
        if !reading.tokenizer.is_plain() {
            progress.warn(
                "only the text is made into tokens as the flags say: the counts, and so queries, are taken as they are",
            );
        }
    }
    Ok(())
}

pub(crate) fn check_flags_for_model(name: &str, reading: &Reading, progress: &dyn Progress) -> Result<()> {
    check_flags(&[], &format!("{name} is a binary model"), reading, progress)
}

fn may_be_bundled(member: &Member) -> bool {
    let Member { source, parser } = member;
    let is_small = (1..=SMALL_BYTES).contains(&source.bytes());
    is_small && parser.content() != Content::Weights && parser.declared_rows().is_none()
}

fn into_shards(members: Vec<Member>) -> Result<Vec<Shard>> {
    let small = || members.iter().filter(|member| may_be_bundled(member));
    let in_archives = small().filter(|member| member.source.is_in_archive()).count();
    let bundles = in_archives > MAX_SMALL_MEMBERS || small().count() > MAX_SMALL_FILES;
    let mut shards: Vec<Shard> = Vec::new();
    for member in members {
        // The names decide where a bundle ends, so that a new file changes one bundle and not all after it.
        let starts_bundle = xxh3_64(member.source.file_name().as_bytes()).is_multiple_of(BUNDLE_FILES);
        let joins = |last: &Shard| match member.parser.is_continuation() {
            true => last.content() == member.parser.content(),
            false => {
                let are_alike = may_be_bundled(&last.members[0]) && last.parser().name() == member.parser.name();
                bundles && may_be_bundled(&member) && are_alike && !starts_bundle
            }
        };
        match shards.last_mut() {
            Some(last) if joins(last) => last.members.push(member),
            _ if member.parser.is_continuation() => {
                let error = Error::input("it looks like part of an ARPA model, but has no \\data\\ header");
                let help = "give the pieces of a model in order, the one with the header first";
                return Err(error
                    .at(&member.source.name)
                    .help(help)
                    .or_else(message!["if it is counts, pass ", option_with("format", "counts")]));
            }
            _ => shards.push(Shard { members: vec![member] }),
        }
    }
    Ok(shards)
}
