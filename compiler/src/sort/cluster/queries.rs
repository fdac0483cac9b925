//! Makes tables on the engine of a workspace.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;

use super::files::{Derived, Shared, TableWriter};
use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::workspace::Workspace;

const TRIES: usize = 3;

#[derive(Clone, Copy)]
pub(crate) struct Cluster<'a> {
    engine: &'a dyn Engine,
    workspace: &'a Workspace<'a>,
}

/// One piece of SQL for each position from 1, with `separator` between them.
pub(crate) fn for_positions(order: usize, separator: &str, piece: impl Fn(usize) -> String) -> String {
    (1..=order).map(piece).collect::<Vec<_>>().join(separator)
}

impl<'a> Cluster<'a> {
    /// `None` for a build on this machine alone.
    pub(crate) fn of(workspace: &'a Workspace<'a>) -> Option<Self> {
        workspace.engine.map(|engine| Self { engine, workspace })
    }

    /// Makes one round trip, so that a cluster that cannot see the tables fails before anything is parsed.
    pub(crate) fn probe(self) -> Result<()> {
        let help =
            "the scheduler needs an executor, and both must reach --cluster-dir under the same name as this process";
        self.round_trip().map_err(|error| error.help(help))
    }

    fn round_trip(self) -> Result<()> {
        let batch = RecordBatch::try_from_iter([("w1", Arc::new(UInt32Array::from(vec![1])) as ArrayRef)])?;
        let mut writer = self.writer("probe", batch.schema());
        writer.write(&batch)?;
        let table = writer.finish()?;
        let probed = self.derive("probed", &format!("SELECT w1 FROM {table}"))?;
        probed.read(|_| Ok(()))?;
        if probed.rows > 0 { Ok(()) } else { Err(Error::cluster("the cluster does not see the files of this build")) }
    }

    /// Runs a step again if its rows do not add up.
    pub(crate) fn checked<T>(self, step: impl Fn() -> Result<T>) -> Result<T> {
        for _ in 1..TRIES {
            match step() {
                Err(error) if error.kind() == ErrorKind::WrongResult => {
                    self.workspace.progress.warn(&format!("{}; running that step again", error.message()));
                }
                result => return result,
            }
        }
        step()
    }

    fn new_table(self, purpose: &str) -> Shared<'a> {
        let name = format!("{purpose}_{}", self.workspace.fresh_number());
        Shared { engine: self.engine, folder: self.workspace.temp, name }
    }

    pub(super) fn add(self, purpose: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<Shared<'a>> {
        self.new_table(purpose).fill(schema, files)
    }

    pub(crate) fn derive(self, purpose: &str, query: &str) -> Result<Derived<'a>> {
        let table = self.new_table(purpose);
        let rows = self.engine.derive(&table.name, &[query.to_owned()]).map_err(Error::cluster)?;
        Ok(Derived { table, rows })
    }

    /// The rows of all queries, whose columns have the same names and types.
    pub(crate) fn union(self, purpose: &str, queries: &[String]) -> Result<Shared<'a>> {
        let table = self.new_table(purpose);
        self.engine.derive(&table.name, queries).map_err(Error::cluster)?;
        Ok(table)
    }

    pub(crate) fn writer(self, purpose: &str, schema: SchemaRef) -> TableWriter<'a> {
        TableWriter::new(self.new_table(purpose), schema)
    }
}
