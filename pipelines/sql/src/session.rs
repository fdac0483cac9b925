//! A blocking interface to a DataFusion context for one store.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder, SessionStateDefaults};
use datafusion::prelude::{SQLOptions, SessionConfig, SessionContext};
use futures::TryStreamExt;
use gramstore_reader::Snapshot;
use gramstore_tables::Version;
use gramstore_tables::functions::{Monitor, Warning};
use tokio::runtime::Runtime;

use crate::catalog::StoreCatalog;
use crate::error::to_user_error;
use crate::files::{append_warnings, infer_compression, register_text_formats};
use crate::functions;
use crate::guard::check_no_store_writes;
use crate::overflow::{CheckedArithmetic, ConstantOverflow, checked_sum};
use crate::script::{Statement, parse_one};
use crate::similar::Similar;

/// The stack size of the worker threads. DataFusion's planner has large stack frames when it is not optimised.
const STACK_BYTES: usize = 64 << 20;

/// The threads, memory and spill folder that a SQL session may use.
pub struct Resources {
    pub threads: usize,
    /// The memory limit for a SQL session's sorts, joins and aggregations, in bytes.
    pub memory: usize,
    /// The folder to which SQL queries spill data that does not fit in memory, or `None` for DataFusion's default.
    pub temp: Option<PathBuf>,
}

/// Whether Ctrl-C during a SQL statement ends the whole process, or cancels only that statement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CtrlC {
    EndsProcess,
    /// Ctrl-C cancels the statement. The signal handler stays installed, so Ctrl-C no longer ends the process
    /// afterwards.
    EndsStatement,
}

/// A SQL session on one store.
pub struct Session {
    context: SessionContext,
    options: SQLOptions,
    store: PathBuf,
    monitor: Arc<Monitor>,
    /// The Tokio runtime that executes the SQL session's queries. `None` only while the session is being dropped.
    runtime: Option<Runtime>,
}

impl Drop for Session {
    /// Shuts down the SQL session's Tokio runtime without waiting, because the table scan of a finished query may still
    /// be searching for its next row.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Session {
    /// Opens a SQL session whose unqualified table names refer to the given open version of a store.
    pub fn open(store: &Path, snapshot: Arc<Snapshot>, resources: &Resources) -> Result<Self> {
        let version = Version { lists_all_versions: true, ..Version::new(store.to_owned(), snapshot) };
        Self::new(version, None, SQLOptions::new(), resources)
    }

    /// Opens a read-only SQL session for a job's gates, the checks that a new version must pass to be published.
    /// Unqualified table names refer to the version `new`, and the schema `previous` has the tables of the version
    /// `previous`.
    pub fn for_gates(new: Version, previous: Version, resources: &Resources) -> Result<Self> {
        let options = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
        Self::new(new, Some(previous), options, resources)
    }

    fn new(version: Version, previous: Option<Version>, options: SQLOptions, resources: &Resources) -> Result<Self> {
        let config = SessionConfig::new()
            .with_target_partitions(resources.threads)
            .with_information_schema(true)
            .with_create_default_catalog_and_schema(false)
            .with_default_catalog_and_schema("gramstore", "public");
        let mut environment = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(FairSpillPool::new(resources.memory)))
            // DataFusion would stop at 100 GiB, however large the disk is.
            .with_max_temp_directory_size(u64::MAX);
        if let Some(folder) = &resources.temp {
            environment = environment.with_temp_file_path(folder);
        }
        let planners = [functions::signed_differences(), Arc::new(ConstantOverflow)];
        let planners = planners.into_iter().chain(SessionStateDefaults::default_expr_planners());
        let mut state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(environment.build_arc().map_err(to_user_error)?)
            .with_default_features()
            .with_expr_planners(planners.collect())
            .with_analyzer_rule(Arc::new(CheckedArithmetic))
            .build();
        register_text_formats(&mut state).map_err(to_user_error)?;
        let context = SessionContext::new_with_state(state);
        context.register_udaf(checked_sum());
        let monitor = Arc::default();
        functions::all(&version.snapshot, &monitor).for_each(|function| context.register_udf(function));
        context.register_udtf(Similar::NAME, Arc::new(Similar(version.snapshot.clone())));
        let store = version.store.clone();
        context.register_catalog("gramstore", Arc::new(StoreCatalog::new(version, previous)));
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(resources.threads)
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()?;
        Ok(Self { context: context.enable_url_table(), options, store, monitor, runtime: Some(runtime) })
    }

    /// Returns the warnings that SQL functions such as `logprob` have raised since the last call. Call it after each
    /// statement.
    pub fn take_warnings(&self) -> Vec<Warning> {
        let warnings = self.monitor.take_warnings();
        self.monitor.start_input();
        warnings
    }

    fn wait<T>(&self, ctrl_c: CtrlC, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.runtime.as_ref().expect("the session has not been dropped").block_on(async {
            tokio::select! {
                result = work => result,
                _ = tokio::signal::ctrl_c(), if ctrl_c == CtrlC::EndsStatement => bail!("interrupted"),
            }
        })
    }

    /// Plans a SQL statement and starts running it. Its rows are read from the returned [`Results`].
    pub fn execute(&self, mut statement: Statement, ctrl_c: CtrlC) -> Result<Results<'_>> {
        infer_compression(&mut statement.0);
        let store = self.store.clone();
        let context = self.context.clone();
        let options = self.options;
        let start = async move {
            let plan = context.state().statement_to_plan(statement.0).await?;
            options.verify_plan(&plan)?;
            check_no_store_writes(&plan, &store)?;
            let warnings = append_warnings(&plan)?;
            Ok((context.execute_logical_plan(plan).await?.execute_stream().await?, warnings))
        };
        // As a spawned task, planning runs on a worker's large stack, and is cancelled when its handle is dropped.
        let task = async { SpawnedTask::spawn(start).join().await?.map_err(to_user_error) };
        let (stream, plan_warnings) = self.wait(ctrl_c, task)?;
        Ok(Results { session: self, stream, plan_warnings, ctrl_c })
    }

    /// Runs a SQL query, and fails unless it returns exactly one row with the single value `true`.
    pub fn assert(&self, query: &str) -> Result<()> {
        const EXPECTED: &str = "expected one row with one boolean";
        let mut results = self.execute(parse_one(query)?, CtrlC::EndsProcess)?;
        let mut values = Vec::new();
        // A second row is already a failure, so stop reading there.
        while values.len() < 2
            && let Some(batch) = results.next_batch()?
        {
            let [column] = batch.columns() else { bail!("{EXPECTED}, found {} columns", batch.num_columns()) };
            let Some(column) = column.as_boolean_opt() else { bail!("{EXPECTED}, found {}", column.data_type()) };
            values.extend(column);
        }
        match values[..] {
            [Some(true)] => Ok(()),
            [Some(false)] => bail!("it gave false"),
            [None] => bail!("it gave null"),
            [] => bail!("{EXPECTED}, found no rows"),
            _ => bail!("{EXPECTED}, found more rows"),
        }
    }
}

/// The result rows of one running SQL statement, as a stream of record batches. Dropping it cancels the statement.
pub struct Results<'a> {
    session: &'a Session,
    stream: SendableRecordBatchStream,
    plan_warnings: Vec<String>,
    ctrl_c: CtrlC,
}

impl Results<'_> {
    pub fn schema(&self) -> SchemaRef {
        self.stream.schema()
    }

    /// Returns the warnings found while planning the SQL statement, such as for a `COPY` into a folder that already has
    /// files.
    pub fn plan_warnings(&self) -> &[String] {
        &self.plan_warnings
    }

    /// Waits for the next batch of a SQL statement's result rows. Returns `None` after the last one.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        self.session.wait(self.ctrl_c, async { self.stream.try_next().await.map_err(to_user_error) })
    }
}
