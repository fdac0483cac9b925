//! Builds one language model without a store.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::file::{Kind, Loading, SegmentFile};
use gramstore_segments::lm::ModelFile;

use super::compile::compile_in;
use super::standalone::reopen;
use crate::error::{Error, Result, grouped, printable};
use crate::options::{Folders, Mirror, Options};
use crate::workspace::{Resources, Workspace};

/// Returns a warning that lists the first malformed input lines, since the file that records them is deleted with the
/// working folder.
fn bad_lines_warning(rejected: &Path) -> Result<String> {
    const MAX_SHOWN: u64 = 5;
    let mut shown = String::new();
    let mut count = 0;
    for entry in BufReader::new(File::open(rejected)?).split(b'\n') {
        let entry = entry?;
        count += 1;
        if count <= MAX_SHOWN {
            let entry = String::from_utf8_lossy(&entry);
            let place_and_cause: Vec<String> = entry.split('\t').take(2).map(printable).collect();
            shown += &format!("\n  {}", place_and_cause.join(": "));
        }
    }
    let which = if count > MAX_SHOWN { ", the first of them" } else { "" };
    Ok(format!("{} bad line(s) were left out{which}:{shown}", grouped(count)))
}

/// Builds a language model without a store, identical to the one that a build with the same options would publish. The
/// result is memory-mapped and outlives the working folder. Messages omit the folder prefix `own_folder` from the paths
/// of inputs.
pub fn train(options: &Options, own_folder: Option<&Path>, resources: &Resources) -> Result<ModelFile> {
    let options = &Options { segments: vec![SegmentKind::Lm], ..options.clone() };
    let mirror = own_folder.map(|folder| Mirror { folder: folder.to_owned(), prefix: "", originals: None });
    let folders = Folders { mirror, ..Folders::all_in(resources.folder) };
    let workspace = &Workspace::from_resources(resources)?;
    let compiled = compile_in(workspace, options, &folders, None)?.into_new();
    if let Some(rejected) = &compiled.rejected {
        resources.progress.warn(&bad_lines_warning(rejected)?);
    }
    let built = compiled.segments.into_iter().next().expect("the model was asked for");
    let segment = SegmentFile::open(&built.path, Kind::Lm, Loading::Lazy).map_err(Error::io)?;
    let model = ModelFile { segment, settings: built.segment.options };
    // As a model file it has the checksum of its saved copies, which then take its states.
    let file = workspace.scratch.file()?;
    ModelFile::write(model.sections(), &model.settings, &file)?;
    reopen(&file, Loading::Preload)
}
