//! Jobs on a Ballista scheduler. They are planned here, which leaves it the least to do.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{CancelJobParams, ExecuteQueryParams, GetJobStatusResult, KeyValuePair};
use ballista_core::utils::{GrpcClientConfig, create_grpc_client_connection};
use ballista_core::version::insert_version_header;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::physical_plan_to_bytes;
use tonic::transport::Channel;
use tonic::{Request, Streaming};

/// Ballista would else make a stage of its own of the small side of each join.
const NO_BROADCASTS: (&str, &str) = ("ballista.optimizer.broadcast_join_threshold_bytes", "0");
/// How long a scheduler may take to name a job and to cancel it.
const PATIENCE: Duration = Duration::from_secs(5);

/// It keeps plans to what Ballista can send to its executors.
pub(crate) fn config() -> SessionConfig {
    SessionConfig::new_with_ballista()
}

#[derive(Clone)]
pub(crate) struct Scheduler {
    client: SchedulerGrpcClient<Channel>,
    session: String,
    settings: Vec<KeyValuePair>,
}

impl Scheduler {
    pub(crate) async fn connect(address: &str, session: &str, settings: &[(&str, &str)]) -> Result<Self> {
        let channel = create_grpc_client_connection(format!("http://{address}"), &GrpcClientConfig::default()).await?;
        let pair = |&(key, value): &(&str, &str)| KeyValuePair { key: key.to_owned(), value: Some(value.to_owned()) };
        let settings = settings.iter().chain([&NO_BROADCASTS]).map(pair).collect();
        Ok(Self { client: SchedulerGrpcClient::new(channel), session: session.to_owned(), settings })
    }

    /// Runs a plan to its end, or cancels it once `given_up` is ready.
    pub(crate) async fn run(mut self, plan: Arc<dyn ExecutionPlan>, given_up: impl Future<Output = ()>) -> Result<()> {
        let mut request = Request::new(ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(physical_plan_to_bytes(plan)?.into())),
            session_id: self.session,
            settings: self.settings,
            operation_id: String::new(),
        });
        insert_version_header(request.metadata_mut());
        let mut job = Job { news: self.client.execute_query_push(request).await?.into_inner(), id: None };
        tokio::select! {
            ended = job.end() => ended,
            () = given_up => tokio::time::timeout(PATIENCE, job.cancel(&mut self.client)).await?,
        }
    }
}

struct Job {
    news: Streaming<GetJobStatusResult>,
    /// It comes with the first news.
    id: Option<String>,
}

impl Job {
    async fn next_status(&mut self) -> Result<Option<Status>> {
        let news = self.news.message().await?.context("the scheduler has hung up")?;
        let Some(job) = news.status else { return Ok(None) };
        self.id = Some(job.job_id);
        Ok(job.status)
    }

    async fn end(&mut self) -> Result<()> {
        loop {
            match self.next_status().await? {
                Some(Status::Successful(_)) => return Ok(()),
                Some(Status::Failed(failed)) => bail!("{}", failed.error),
                Some(Status::Queued(_) | Status::Running(_)) | None => {}
            }
        }
    }

    async fn cancel(&mut self, client: &mut SchedulerGrpcClient<Channel>) -> Result<()> {
        let job_id = loop {
            match &self.id {
                Some(id) => break id.clone(),
                None => self.next_status().await?,
            };
        };
        client.cancel_job(CancelJobParams { job_id }).await?;
        Ok(())
    }
}
