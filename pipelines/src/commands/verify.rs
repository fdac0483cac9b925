use anyhow::Result;
use clap::Args;
use gramstore_manifest::History;
use gramstore_reader::Options;
use gramstore_schemas::paths::StorePaths;
use serde_json::json;

use crate::arguments::Source;
use crate::output::{Output, tell};

/// Check every checksum and structure of all kept versions, or of the one that --at names
#[derive(Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    output: Output,
}

impl Verify {
    /// A store that was copied without its manifest is whole, but one with a damaged manifest is not.
    fn versions(&self) -> Result<Vec<u64>> {
        let store = &self.source.store;
        let history = if StorePaths::new(store).manifest().exists() {
            History::from_manifest(store)?
        } else {
            History::from_descriptors(store)?
        };
        let listed = history.versions.iter().map(|descriptor| descriptor.version);
        Ok(listed.chain([history.current]).collect::<std::collections::BTreeSet<_>>().into_iter().collect())
    }

    pub(crate) fn run(self) -> Result<()> {
        let check = |version: u64| Options::default().verify(true).open_version(&self.source.store, version).err();
        let mut results: Vec<_> = self
            .source
            .at
            .map_or_else(|| self.versions(), |version| Ok(vec![version]))?
            .into_iter()
            .map(|version| (version, check(version)))
            .collect();
        // A version that `gc` took away meanwhile is not damaged.
        if self.source.at.is_none() && results.iter().any(|(_, error)| error.is_some()) {
            let kept = self.versions()?;
            results.retain(|(version, _)| kept.contains(version));
        }
        let errors = || results.iter().filter_map(|(version, error)| Some((version, error.as_ref()?)));
        for (&version, error) in errors() {
            let descriptor = StorePaths::new(&self.source.store).descriptor(version);
            match error {
                gramstore_reader::Error::NoSuchVersion { .. } => {
                    tell(format!("version {version}: {} is missing", descriptor.display()))
                }
                _ => tell(format!("version {version}: {error}")),
            }
        }
        // The exit status is the result, so a closed pipe must not turn it into success.
        let printed = self.output.print(results.iter().map(|(version, error)| {
            let json =
                json!({"version": version, "ok": error.is_none(), "error": error.as_ref().map(ToString::to_string)});
            (format!("version {version}\t{}", if error.is_none() { "ok" } else { "damaged" }), json)
        }));
        let help = "build again from the same input, or let gramstore repair drop the damaged versions";
        anyhow::ensure!(
            errors().next().is_none(),
            "{} of {} versions failed\n  help: {help}",
            errors().count(),
            results.len()
        );
        printed
    }
}
