//! Reads a store's versions and runs, even while a build is running.

use std::path::Path;

use gramstore_reader::internal::{read_current, read_descriptor, versions_on_disk};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use crate::error::Result;
use crate::manifest::Manifest;
use crate::run::Run;

/// A store's history: its current version, the versions that it still keeps, and the records of its builds.
pub struct History {
    pub current: u64,
    /// The descriptors of the versions that the store still keeps, oldest first.
    pub versions: Vec<Descriptor>,
    pub runs: Vec<Run>,
}

impl History {
    /// Reads a store's versions and build records from its manifest, and checks them against the `CURRENT` file, which
    /// names the published version.
    pub fn from_manifest(store: &Path) -> Result<Self> {
        let paths = StorePaths::new(store);
        // For its error, if this is no store.
        read_current(&paths)?;
        let manifest = Manifest::inspect(&paths)?;
        // Read again under the lock, which a writer holds from its commit until the rename.
        let current = read_current(&paths)?;
        let versions = manifest.versions()?;
        if versions.iter().all(|descriptor| descriptor.version != current) {
            let cause = format!("it does not know version {current}, which {} names", paths.current().display());
            return Err(manifest.error(cause));
        }
        // These two are read only to find damage.
        manifest.unfinished_switch(Some(current))?;
        manifest.references()?;
        Ok(Self { current, versions, runs: manifest.runs()? })
    }

    /// Returns the records of all builds of a store, even if it has not published a version yet.
    pub fn runs(store: &Path) -> Result<Vec<Run>> {
        Manifest::inspect(&StorePaths::new(store))?.runs()
    }

    /// Reads a store's versions from their descriptor files, for a store that was copied without its manifest. The
    /// result has no build records.
    pub fn from_descriptors(store: &Path) -> Result<Self> {
        let paths = StorePaths::new(store);
        let versions = versions_on_disk(&paths)?
            .into_iter()
            .map(|version| read_descriptor(&paths, version))
            .collect::<Result<_, _>>()?;
        Ok(Self { current: read_current(&paths)?, versions, runs: Vec::new() })
    }
}
