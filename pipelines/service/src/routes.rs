//! Routes requests: checks the host and the token, applies the limits, and chooses the thread that answers.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::Instant;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{DefaultBodyLimit, FromRequest, MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use gramstore_query::{Monitor, Queries};
use gramstore_reader::Snapshot;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use crate::answers::{Budget, Query};
use crate::error::{Failure, Kind, Result};
use crate::log::log;
use crate::messages::{
    CountRequest, Health, MatchRequest, NextRequest, RelatedRequest, Reply, SampleRequest, ScoreRequest, Segment,
    SimilarRequest,
};
use crate::metrics::{self, Metrics};
use crate::settings::Service;
use crate::{describe, hosts, openapi, page};

/// The largest body of a score or count request that is answered directly on the async runtime, which is faster than
/// handing it to a worker thread.
const MAX_INLINE_BODY_BYTES: usize = 1 << 12;
/// The HTTP routes that need no bearer token, since they reveal none of the store's content.
const OPEN_ROUTES: [&str; 4] = ["/", "/healthz", "/readyz", "/openapi.json"];

pub(crate) struct Shared {
    pub(crate) service: Service,
    pub(crate) metrics: Metrics,
    pub(crate) is_stopping: AtomicBool,
    workers: Arc<Semaphore>,
    host_warning: Once,
}

type App = State<Arc<Shared>>;

impl Shared {
    pub(crate) fn new(service: Service) -> Self {
        Self {
            workers: Arc::new(Semaphore::new(service.threads)),
            service,
            metrics: Metrics::new(),
            is_stopping: false.into(),
            host_warning: Once::new(),
        }
    }

    pub(crate) fn version(&self) -> u64 {
        self.service.served.snapshot().version()
    }

    fn accepts_host(&self, request: &Request) -> bool {
        let Service { hosts: allowed, token, .. } = &self.service;
        if !allowed.is_empty() {
            return hosts::is_allowed(request, allowed);
        }
        if token.is_none()
            && !self.host_warning.is_completed()
            && let Some(name) = hosts::foreign_name(request)
        {
            self.host_warning.call_once(|| warn_unlisted_host(name));
        }
        true
    }

    fn admits(&self, request: &Request) -> bool {
        let Some(token) = &self.service.token else { return true };
        // Comparing digests hides the token's length too.
        bearer_token(request).is_some_and(|given| Sha256::digest(given)[..].ct_eq(&Sha256::digest(token)[..]).into())
    }

    /// Runs the closure that answers a request on a blocking thread, after taking a permit from the semaphore that
    /// limits concurrent work. The permit is held until the work ends, even if the client disconnects.
    async fn run_on_worker<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let permit = self.workers.clone().acquire_owned().await.map_err(|error| Kind::Internal.with_message(error))?;
        let task = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work()
        });
        task.await.map_err(|_| Kind::Internal.with_message("the query failed unexpectedly"))?
    }
}

fn warn_unlisted_host(name: &str) {
    /// The most characters of a request's host name to show in a logged warning. No DNS name is longer.
    const MAX_SHOWN: usize = 260;
    let name: String = name.chars().take(MAX_SHOWN).collect();
    log(format!(
        "warning: serving a request for the host {name:?}. Unless that is a proxy of yours, a web page may be reading the store\n  \
         help: name the service's hosts with --allow-host, which refuses all others"
    ));
}

fn bearer_token(request: &Request) -> Option<&str> {
    let value = request.headers().get(header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, token) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

pub(crate) fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route(ScoreRequest::PATH, post(query::<ScoreRequest>))
        .route(CountRequest::PATH, post(query::<CountRequest>))
        .route(NextRequest::PATH, post(query::<NextRequest>))
        .route(SampleRequest::PATH, post(query::<SampleRequest>))
        .route(MatchRequest::PATH, post(query::<MatchRequest>))
        .route(RelatedRequest::PATH, post(query::<RelatedRequest>))
        .route(SimilarRequest::PATH, post(query::<SimilarRequest>))
        .route("/v1/versions", get(versions))
        .route("/v1/segments", get(segments))
        .route("/healthz", get(liveness))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics_text))
        .route("/openapi.json", get(async || json_response(format!("{:#}\n", openapi::description()).into())))
        .route("/", get(async || page::response()))
        .fallback(async || Kind::NoRoute.with_message("there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Kind::WrongMethod.with_message("queries take POST, and the other routes GET")
        })
        .layer(DefaultBodyLimit::max(shared.service.limits.body))
        .layer(middleware::from_fn_with_state(shared.clone(), guard))
        .with_state(shared)
}

async fn guard(State(shared): App, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("other", MatchedPath::as_str);
    let mut response = if !shared.accepts_host(&request) {
        Kind::WrongHost.with_message("the Host of the request is not one that --allow-host names").into_response()
    } else if OPEN_ROUTES.contains(&route) || shared.admits(&request) {
        next.run(request).await
    } else {
        Kind::Unauthorized.with_message("send the header Authorization: Bearer TOKEN").into_response()
    };
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    shared.metrics.observe(route, response.status().as_str(), start.elapsed());
    response
}

fn json_response(body: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], body).into_response()
}

async fn query<Q: Query>(State(shared): App, request: Request) -> Result<Response> {
    let limits = shared.service.limits;
    let budget = Budget { limits, deadline: Instant::now() + limits.time };
    let reply = tokio::time::timeout_at(budget.deadline.into(), read_and_answer::<Q>(&shared, request, budget)).await;
    reply.map_err(|_| budget.timed_out())?.map(json_response)
}

async fn read_and_answer<Q: Query>(shared: &Shared, request: Request, budget: Budget) -> Result<Vec<u8>> {
    let body = Bytes::from_request(request, &()).await.map_err(|rejection| unreadable(&rejection, &budget))?;
    let snapshot = shared.service.served.snapshot();
    if Q::IS_LIGHT && body.len() <= MAX_INLINE_BODY_BYTES {
        answer::<Q>(&body, &snapshot, &budget)
    } else {
        shared.run_on_worker(move || answer::<Q>(&body, &snapshot, &budget)).await
    }
}

fn unreadable(rejection: &BytesRejection, budget: &Budget) -> Failure {
    match rejection.status() {
        StatusCode::PAYLOAD_TOO_LARGE => {
            Kind::TooLarge.with_message(format!("the body has more than {} bytes", budget.limits.body))
        }
        _ => Kind::Invalid.with_message(rejection.body_text()),
    }
}

/// Parses a request body, answers it, and returns the JSON body of the reply.
fn answer<Q: Query>(body: &[u8], snapshot: &Snapshot, budget: &Budget) -> Result<Vec<u8>> {
    let text = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(body);
    // Serde would also take the fields in an array.
    if !text.trim_ascii_start().starts_with(b"{") {
        return Err(Kind::Invalid.with_message("the body is not a JSON object"));
    }
    let query: Q = serde_json::from_slice(text).map_err(|error| Kind::Invalid.with_message(error))?;
    let monitor = Monitor::default();
    let results = query.answer(Queries::new(snapshot).monitored(&monitor), budget)?;
    let warnings = Vec::from_iter(monitor.take_warnings().into_iter().map(Into::into));
    let warnings = (!warnings.is_empty()).then_some(warnings);
    serde_json::to_vec(&Reply { version: snapshot.version(), results, warnings })
        .map_err(|error| Kind::Internal.with_message(error))
}

async fn versions(State(shared): App) -> Result<Response> {
    let version = shared.version();
    let store = shared.service.store.clone();
    let limit = shared.service.limits.results;
    let results = shared.run_on_worker(move || describe::versions(&store, limit)).await?;
    Ok(Json(Reply { version, results, warnings: None }).into_response())
}

async fn segments(State(shared): App) -> Json<Reply<Segment>> {
    let snapshot = shared.service.served.snapshot();
    Json(Reply { version: snapshot.version(), results: describe::segments(&snapshot), warnings: None })
}

async fn liveness(State(shared): App) -> Json<Health> {
    Json(Health { status: "alive", version: shared.version() })
}

async fn readiness(State(shared): App) -> Result<Json<Health>> {
    if shared.is_stopping.load(Ordering::Relaxed) {
        return Err(Kind::Stopping.with_message("the service is stopping"));
    }
    Ok(Json(Health { status: "ready", version: shared.version() }))
}

async fn metrics_text(State(shared): App) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], shared.metrics.render(shared.version()))
}
