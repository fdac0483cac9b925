//! Runs jobs on a Ballista scheduler. They are planned locally, to minimize the scheduler's work.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::execute_query_result::Result as Submission;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{CancelJobParams, ExecuteQueryParams, GetJobStatusParams, KeyValuePair};
use ballista_core::utils::{GrpcClientConfig, create_grpc_client_connection};
use ballista_core::version::insert_version_header;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::physical_plan_to_bytes;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};
use tonic::Request;
use tonic::transport::Channel;

/// The setting that disables broadcast joins, for which Ballista would make the small side a separate stage.
const NO_BROADCASTS: (&str, &str) = ("ballista.optimizer.broadcast_join_threshold_bytes", "0");
/// How long a scheduler may take to cancel a job.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(5);
/// Sets how often the status of a Ballista job is polled: at intervals of its age divided by this number. Only one job
/// at a time is polled this way, and the others every `MAX_POLL_INTERVAL`.
const POLLS_PER_AGE: u32 = 4;
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(50);
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Returns a session configuration that restricts plans to what Ballista can send to its executors.
pub(crate) fn config() -> SessionConfig {
    SessionConfig::new_with_ballista()
}

#[derive(Clone)]
pub(crate) struct Scheduler {
    client: SchedulerGrpcClient<Channel>,
    session: String,
    settings: Vec<KeyValuePair>,
    /// The mutex that lets only one Ballista job at a time poll its status frequently. A build step waits for all its
    /// jobs, possibly hundreds, so watching one at a time is enough.
    turn: Arc<Mutex<()>>,
}

impl Scheduler {
    pub(crate) async fn connect(address: &str, session: &str, settings: &[(&str, &str)]) -> Result<Self> {
        let channel = create_grpc_client_connection(format!("http://{address}"), &GrpcClientConfig::default()).await?;
        let pair = |&(key, value): &(&str, &str)| KeyValuePair { key: key.to_owned(), value: Some(value.to_owned()) };
        let settings = settings.iter().chain([&NO_BROADCASTS]).map(pair).collect();
        Ok(Self {
            client: SchedulerGrpcClient::new(channel),
            session: session.to_owned(),
            settings,
            turn: Arc::default(),
        })
    }

    /// Submits a query plan to the Ballista scheduler and waits for the job to end. Cancels the job if the future
    /// `cancelled` completes first.
    pub(crate) async fn run(mut self, plan: Arc<dyn ExecutionPlan>, cancelled: impl Future<Output = ()>) -> Result<()> {
        let mut request = Request::new(ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(physical_plan_to_bytes(plan)?.into())),
            session_id: self.session,
            settings: self.settings,
            operation_id: String::new(),
        });
        insert_version_header(request.metadata_mut());
        // The request that pushes the news of a job names it only at its end, which is too late to cancel it.
        let id = match self.client.execute_query(request).await?.into_inner().result {
            Some(Submission::Success(submitted)) => submitted.job_id,
            refusal => bail!("the scheduler has refused a query: {refusal:?}"),
        };
        let mut job = Job { client: self.client, id };
        tokio::select! {
            ended = job.end(&self.turn) => ended,
            () = cancelled => timeout(CANCEL_TIMEOUT, job.cancel()).await?,
        }
    }
}

struct Job {
    client: SchedulerGrpcClient<Channel>,
    id: String,
}

impl Job {
    async fn status(&mut self) -> Result<Status> {
        let reply = self.client.get_job_status(GetJobStatusParams { job_id: self.id.clone() }).await?;
        Ok(reply.into_inner().status.and_then(|job| job.status).unwrap_or(Status::Queued(Default::default())))
    }

    async fn has_ended(&mut self) -> Result<bool> {
        match self.status().await? {
            Status::Successful(_) => Ok(true),
            Status::Failed(failed) => bail!("{}", failed.error),
            Status::Queued(_) | Status::Running(_) => Ok(false),
        }
    }

    async fn end(&mut self, turn: &Mutex<()>) -> Result<()> {
        let mut in_line = pin!(turn.lock());
        let _turn = loop {
            match timeout(MAX_POLL_INTERVAL, &mut in_line).await {
                Ok(turn) => break turn,
                Err(_) if self.has_ended().await? => return Ok(()),
                Err(_) => {}
            }
        };
        let start = Instant::now();
        while !self.has_ended().await? {
            sleep((start.elapsed() / POLLS_PER_AGE).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL)).await;
        }
        Ok(())
    }

    async fn cancel(&mut self) -> Result<()> {
        // The scheduler ignores this for a job that it has not yet planned.
        while matches!(self.status().await?, Status::Queued(_)) {
            sleep(MIN_POLL_INTERVAL).await;
        }
        self.client.cancel_job(CancelJobParams { job_id: self.id.clone() }).await?;
        Ok(())
    }
}
