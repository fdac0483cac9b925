//! The names of tables: `counts` in the version that was opened, and `v3.counts` in version 3.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{CatalogProvider, MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::plan_err;
use datafusion::error::Result;
use gramstore_reader::Options;
use gramstore_tables::Version;

use crate::external;
use crate::scan::StoreTable;

#[derive(Debug)]
pub(crate) struct StoreCatalog {
    public: Arc<VersionSchema>,
    previous: Option<Arc<VersionSchema>>,
    store: std::path::PathBuf,
}

impl StoreCatalog {
    pub(crate) fn new(version: Version, previous: Option<Version>) -> Self {
        let store = version.store.clone();
        let public = Arc::new(VersionSchema { version: Ok(version), users: Some(MemorySchemaProvider::new()) });
        Self {
            public,
            previous: previous.map(|version| Arc::new(VersionSchema { version: Ok(version), users: None })),
            store,
        }
    }
}

impl CatalogProvider for StoreCatalog {
    /// Listing every version's tables too would bury these.
    fn schema_names(&self) -> Vec<String> {
        vec!["public".to_owned()]
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        match name {
            "public" => Some(self.public.clone()),
            "previous" => Some(self.previous.clone()?),
            _ => {
                let snapshot = Options::default().open_version(&self.store, name.strip_prefix('v')?.parse().ok()?);
                let version = snapshot.map(|snapshot| Version::new(self.store.clone(), Arc::new(snapshot)));
                Some(Arc::new(VersionSchema { version: version.map_err(|error| error.to_string()), users: None }))
            }
        }
    }
}

struct VersionSchema {
    /// Or why it does not open.
    version: Result<Version, String>,
    /// The views and tables that the user has made.
    users: Option<MemorySchemaProvider>,
}

impl fmt::Debug for VersionSchema {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:?}", self.version.as_ref().map(|version| version.snapshot.version()))
    }
}

impl VersionSchema {
    fn own_names(&self) -> Vec<&'static str> {
        self.version.as_ref().map_or(Vec::new(), Version::table_names)
    }

    fn users(&self, name: &str) -> Result<&MemorySchemaProvider> {
        match &self.users {
            Some(users) if !self.own_names().contains(&name) => Ok(users),
            _ => plan_err!("the tables of the store cannot be changed"),
        }
    }
}

#[async_trait]
impl SchemaProvider for VersionSchema {
    fn table_names(&self) -> Vec<String> {
        self.own_names()
            .into_iter()
            .map(str::to_owned)
            .chain(self.users.iter().flat_map(|users| users.table_names()))
            .collect()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(users) = self.users.as_ref().filter(|users| users.table_exist(name)) {
            return users.table(name).await;
        }
        let version = self.version.as_ref().map_err(|cause| external(anyhow::anyhow!("{cause}")))?;
        let label = format!("v{}.{name}", version.snapshot.version());
        Ok(version.table(name).map_err(external)?.map(|table| Arc::new(StoreTable { label, table }) as _))
    }

    fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<Option<Arc<dyn TableProvider>>> {
        self.users(&name)?.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.users(name)?.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.table_names().iter().any(|known| known == name)
    }
}
