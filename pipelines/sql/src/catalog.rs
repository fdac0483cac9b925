//! Resolves SQL table names: `counts` refers to the store version that was opened, and `v3.counts` to version 3.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{CatalogProvider, MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::plan_err;
use datafusion::error::Result;
use gramstore_reader::Options;
use gramstore_tables::Version;

use crate::error::external;
use crate::scan::StoreTable;

/// The DataFusion catalog of a store. Its schemas are `public` for the opened version, `vN` for version N, and
/// `previous` in the SQL checks (gates) that a job runs before it publishes.
#[derive(Debug)]
pub(crate) struct StoreCatalog {
    public: Arc<VersionSchema>,
    previous: Option<Arc<VersionSchema>>,
    store: PathBuf,
}

impl StoreCatalog {
    pub(crate) fn new(version: Version, previous: Option<Version>) -> Self {
        let store = version.store.clone();
        let public = VersionSchema { version: Ok(version), user_tables: Some(MemorySchemaProvider::new()) };
        let previous = previous.map(|version| VersionSchema::read_only(Ok(version)));
        Self { public: Arc::new(public), previous: previous.map(Arc::new), store }
    }

    fn open_version(&self, number: u64) -> Result<Version, String> {
        let snapshot = Options::default().open_version(&self.store, number).map_err(|error| error.to_string())?;
        Ok(Version::new(self.store.clone(), Arc::new(snapshot)))
    }
}

impl CatalogProvider for StoreCatalog {
    /// Lists only the SQL schema `public`, because the tables of all the store's versions would swamp `SHOW TABLES`.
    fn schema_names(&self) -> Vec<String> {
        vec!["public".to_owned()]
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        match name {
            "public" => Some(self.public.clone()),
            "previous" => Some(self.previous.clone()?),
            _ => {
                let number = name.strip_prefix('v')?.parse().ok()?;
                Some(Arc::new(VersionSchema::read_only(self.open_version(number))))
            }
        }
    }
}

/// The SQL schema with the tables of one published version of a store.
struct VersionSchema {
    /// The store version whose tables this SQL schema exposes, or the error message if it failed to open.
    version: Result<Version, String>,
    /// The views and tables that the user has created, or `None` if the schema is read-only.
    user_tables: Option<MemorySchemaProvider>,
}

impl fmt::Debug for VersionSchema {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:?}", self.version.as_ref().map(|version| version.snapshot.version()))
    }
}

impl VersionSchema {
    fn read_only(version: Result<Version, String>) -> Self {
        Self { version, user_tables: None }
    }

    fn builtin_names(&self) -> Vec<&'static str> {
        self.version.as_ref().map_or(Vec::new(), Version::table_names)
    }

    /// Returns the SQL schema's set of user-created tables, in order to create or drop the table `name`. Fails if the
    /// schema is read-only, or if `name` is a built-in table.
    fn writable(&self, name: &str) -> Result<&MemorySchemaProvider> {
        match &self.user_tables {
            Some(tables) if !self.builtin_names().contains(&name) => Ok(tables),
            _ => plan_err!("the tables of the store cannot be changed"),
        }
    }
}

#[async_trait]
impl SchemaProvider for VersionSchema {
    fn table_names(&self) -> Vec<String> {
        let user_names = self.user_tables.iter().flat_map(|tables| tables.table_names());
        self.builtin_names().into_iter().map(str::to_owned).chain(user_names).collect()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(tables) = self.user_tables.as_ref().filter(|tables| tables.table_exist(name)) {
            return tables.table(name).await;
        }
        let version = self.version.as_ref().map_err(|cause| external(anyhow::anyhow!("{cause}")))?;
        let label = format!("v{}.{name}", version.snapshot.version());
        Ok(version.table(name).map_err(external)?.map(|table| Arc::new(StoreTable { label, table }) as _))
    }

    fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<Option<Arc<dyn TableProvider>>> {
        self.writable(&name)?.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.writable(name)?.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.table_names().iter().any(|known| known == name)
    }
}
