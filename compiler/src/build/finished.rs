//! An input that is a finished model: a KenLM binary, or our model file. It is published as it is, unless the options ask for
//! another layout.

use std::io;
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::Input;
use gramstore_segments::file::{Kind, Loading, OpenSegment, SegmentFile};
use gramstore_segments::lm::{LanguageModel, ModelFile};

use crate::error::{Error, Result};
use crate::read::Source;
use crate::stage::hash_of;
use crate::workspace::Workspace;

pub(super) struct Finished {
    source: Source,
    /// Stands for its bytes.
    pub(super) digest: String,
}

pub(super) struct Opened {
    pub(super) file: ModelFile,
    pub(super) model: LanguageModel,
}

impl Finished {
    pub(super) fn identify(source: Source) -> Result<Self> {
        let digest = hash_of(source.digest(&false.into())?);
        Ok(Self { source, digest })
    }

    pub(super) fn name(&self) -> &str {
        &self.source.name
    }

    pub(super) fn open(&self, workspace: &Workspace) -> Result<Opened> {
        open(workspace, &self.source)
    }

    /// Its line in the version, and a folder of staged files, which is empty as nothing was parsed. `segment` is the file
    /// that it has become.
    pub(super) fn record(&self, output: &Path, segment: &Path) -> Result<(Input, PathBuf)> {
        let model = SegmentFile::open(segment, Kind::Lm, Loading::Lazy).and_then(|file| LanguageModel::open(&file));
        let rows = model.map_err(Error::io)?.ngram_counts().iter().sum();
        let folder = output.join("finished-model");
        std::fs::create_dir(&folder)?;
        let input = Input {
            name: self.name().to_owned(),
            format: "binary model".to_owned(),
            staged: self.digest.clone(),
            rows,
        };
        Ok((input, folder))
    }
}

/// Maps a copy, which nothing else can change or cut, and checks all of it that can be checked.
pub(super) fn open(workspace: &Workspace, source: &Source) -> Result<Opened> {
    workspace.progress.step("copying the model", None);
    let mut copy = workspace.scratch.file()?;
    let bytes = source.finished_model().expect("only finished models come here");
    source.unless_changed(
        io::copy(&mut io::BufReader::with_capacity(1 << 20, bytes.reader()), &mut copy).map_err(Error::from),
    )?;
    let failed = |error| Error::input(error).at(&source.name);
    let file = ModelFile::open(&copy, Loading::Lazy).map_err(failed)?;
    let file = file.ok_or_else(|| Error::input("the file changed while it was read").at(&source.name))?;
    file.segment.verify().map_err(failed)?;
    let model = LanguageModel::open(&file.segment).map_err(failed)?;
    Ok(Opened { file, model })
}
