//! Runs queries with a timeout, and cancels them all after the first failure.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};
use gramstore_remote::without_secrets;
use tokio::sync::watch;

use crate::address::Address;
use crate::plans::{Plan, SETTINGS};
#[cfg(feature = "ballista")]
use crate::scheduler::{self, Scheduler};

pub(crate) fn message(error: anyhow::Error) -> String {
    format!("the cluster failed: {}", without_secrets(&format!("{error:#}")))
}

#[derive(Clone)]
enum Workers {
    Embedded,
    #[cfg(feature = "ballista")]
    Ballista(Box<Scheduler>),
}

#[derive(Clone)]
pub(crate) struct Runner {
    /// The DataFusion context, which holds the tables and plans the queries.
    pub(crate) context: SessionContext,
    workers: Workers,
    timeout: Duration,
    /// A channel with the message of the first query failure; setting it cancels all queries. Each running query holds
    /// a receiver until it ends.
    failure: watch::Sender<Option<String>>,
}

impl Runner {
    /// Creates a runner of SQL queries, on the Ballista scheduler at a given address or on DataFusion in this process.
    /// The session name must be unique to this build.
    #[cfg_attr(not(feature = "ballista"), expect(unused_variables))]
    pub(crate) async fn new(address: &Address, session: &str, timeout: Duration) -> Result<Self> {
        let (workers, mut config) = match address {
            #[cfg(feature = "ballista")]
            Address::Scheduler(address) => {
                (Workers::Ballista(Scheduler::connect(address, session, &SETTINGS).await?.into()), scheduler::config())
            }
            _ => (Workers::Embedded, SessionConfig::new()),
        };
        for (key, value) in SETTINGS {
            config.options_mut().set(key, value)?;
        }
        let context = SessionContext::new_with_config(config);
        Ok(Self { context, workers, timeout, failure: watch::Sender::new(None) })
    }

    /// Cancels all running queries by recording the given error as the build's failure, unless one is already recorded.
    /// Returns the message of the first failure.
    fn fail(&self, error: anyhow::Error) -> String {
        self.failure.send_modify(|first| _ = first.get_or_insert(message(error)));
        self.failure.borrow().clone().unwrap_or_default()
    }

    /// Cancels the running queries, and waits until they have ended.
    pub(crate) async fn close(&self) {
        self.fail(anyhow!("the build has ended"));
        self.failure.closed().await;
    }

    /// Runs a SQL query, writes its result as one Parquet file at a given URL, and returns the result's schema.
    pub(crate) async fn run(self, query: String, url: String, group_rows: usize) -> Result<SchemaRef, String> {
        let mut failure = self.failure.subscribe();
        let plan = Plan::new(&self.context, &query, url, group_rows).await.map_err(|error| self.fail(error))?;
        let schema = Arc::clone(&plan.schema);
        if failure.borrow().is_none() {
            self.execute(plan, self.cancelled(&mut failure)).await.map_err(|error| self.fail(error))?;
        }
        failure.borrow().clone().map_or(Ok(schema), Err)
    }

    /// Completes when a running query should be cancelled: another has failed, or its timeout has expired. Without the
    /// timeout, a Ballista job that gets stuck without failing would keep the store locked for ever.
    async fn cancelled(&self, failure: &mut watch::Receiver<Option<String>>) {
        if tokio::time::timeout(self.timeout, failure.changed()).await.is_err() {
            let help = "look at the scheduler's log, or raise --cluster-timeout";
            self.fail(anyhow!("a query took more than {:?}\n  help: {help}", self.timeout));
        }
    }

    async fn execute(&self, plan: Plan, cancelled: impl Future<Output = ()>) -> Result<()> {
        match &self.workers {
            #[cfg(feature = "ballista")]
            Workers::Ballista(scheduler) => scheduler.clone().run(plan.writing, cancelled).await,
            Workers::Embedded => tokio::select! {
                ended = SpawnedTask::spawn(collect(plan.writing, self.context.task_ctx())) => Ok(ended?.map(drop)?),
                () = cancelled => Ok(()),
            },
        }
    }
}
