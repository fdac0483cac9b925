//! Reading what a store holds, also while a build runs.

use std::path::Path;

use gramstore_reader::internal::{read_current, read_descriptor};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use crate::disk::list;
use crate::error::Result;
use crate::manifest::{Manifest, Run};

/// The versions that have a descriptor file, from the oldest on.
pub(crate) fn described_versions(paths: &StorePaths) -> Result<Vec<u64>> {
    let mut numbers: Vec<u64> =
        list(&paths.versions())?.iter().filter_map(|path| StorePaths::version_of(path)).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

pub struct History {
    pub current: u64,
    /// From the oldest on.
    pub versions: Vec<Descriptor>,
    pub runs: Vec<Run>,
}

impl History {
    /// Reads the manifest, and checks it against `CURRENT`.
    pub fn from_manifest(store: &Path) -> Result<Self> {
        let paths = StorePaths::new(store);
        read_current(&paths)?;
        let manifest = Manifest::inspect(&paths)?;
        // Read again under the lock, which a writer holds from its commit until the rename.
        let (current, versions) = (read_current(&paths)?, manifest.versions()?);
        if versions.iter().all(|descriptor| descriptor.version != current) {
            return Err(manifest
                .error(format!("it does not know version {current}, which {} names", paths.current().display())));
        }
        manifest.unfinished_switch(Some(current))?;
        manifest.references()?;
        Ok(Self { current, versions, runs: manifest.runs()? })
    }

    /// Reads the descriptors instead, for a store that was copied without its manifest.
    pub fn from_descriptors(store: &Path) -> Result<Self> {
        let paths = StorePaths::new(store);
        let versions = described_versions(&paths)?
            .into_iter()
            .map(|version| read_descriptor(&paths, version))
            .collect::<Result<_, _>>()?;
        Ok(Self { current: read_current(&paths)?, versions, runs: Vec::new() })
    }
}
