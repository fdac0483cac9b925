//! From a request to its answer: the token, the limits and the threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{DefaultBodyLimit, FromRequest, MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use crate::answers::{Budget, Query};
use crate::error::{Kind, Result};
use crate::messages::{CountRequest, Health, MatchRequest, NextRequest, RelatedRequest, Reply, ScoreRequest, Segment};
use crate::metrics::{self, Metrics};
use crate::{Service, describe, openapi, page};

/// A light request of this size takes less time than handing it to another thread and back.
const SMALL_BODY: usize = 1 << 12;
/// These tell nothing of the store's content, so they need no token.
const OPEN_ROUTES: [&str; 4] = ["/", "/healthz", "/readyz", "/openapi.json"];

pub(crate) struct Shared {
    pub(crate) service: Service,
    pub(crate) metrics: Metrics,
    pub(crate) is_stopping: AtomicBool,
    workers: Arc<Semaphore>,
}

type App = State<Arc<Shared>>;

impl Shared {
    pub(crate) fn new(service: Service) -> Self {
        Self {
            workers: Arc::new(Semaphore::new(service.threads)),
            service,
            metrics: Metrics::new(),
            is_stopping: false.into(),
        }
    }

    fn version(&self) -> u64 {
        self.service.served.snapshot().version()
    }

    fn admits(&self, request: &Request) -> bool {
        let Some(token) = &self.service.token else { return true };
        let given = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        // Comparing digests hides the token's length too.
        given.is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer")
                && Sha256::digest(given.trim())[..].ct_eq(&Sha256::digest(token)[..]).into()
        })
    }

    /// Runs `work` off the threads that serve connections. Its turn lasts until it ends, even if its client has gone.
    async fn in_turn<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let turn = self.workers.clone().acquire_owned().await.map_err(|error| Kind::Internal.because(error))?;
        let done = tokio::task::spawn_blocking(move || (work(), turn).0).await;
        done.map_err(|_| Kind::Internal.because("the query failed unexpectedly"))?
    }
}

pub(crate) fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route(ScoreRequest::PATH, post(query::<ScoreRequest>))
        .route(CountRequest::PATH, post(query::<CountRequest>))
        .route(NextRequest::PATH, post(query::<NextRequest>))
        .route(MatchRequest::PATH, post(query::<MatchRequest>))
        .route(RelatedRequest::PATH, post(query::<RelatedRequest>))
        .route("/v1/versions", get(versions))
        .route("/v1/segments", get(segments))
        .route("/healthz", get(async |State(shared): App| Json(Health { status: "alive", version: shared.version() })))
        .route("/readyz", get(readiness))
        .route(
            "/metrics",
            get(async |State(shared): App| {
                ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], shared.metrics.render(shared.version()))
            }),
        )
        .route("/openapi.json", get(async || json_response(format!("{:#}\n", openapi::description()).into())))
        .route("/", get(async || page::response()))
        .fallback(async || Kind::NoRoute.because("there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || Kind::WrongMethod.because("queries take POST, and the other routes GET"))
        .layer(DefaultBodyLimit::max(shared.service.limits.body))
        .layer(middleware::from_fn_with_state(shared.clone(), guard))
        .with_state(shared)
}

async fn guard(State(shared): App, request: Request, next: Next) -> Response {
    let (start, matched) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let route = matched.as_ref().map_or("other", MatchedPath::as_str);
    let mut response = match OPEN_ROUTES.contains(&route) || shared.admits(&request) {
        true => next.run(request).await,
        false => Kind::Unauthorized.because("send the header Authorization: Bearer TOKEN").into_response(),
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
    let unreadable = |rejection: BytesRejection| match rejection.status() {
        StatusCode::PAYLOAD_TOO_LARGE => {
            Kind::TooLarge.because(format!("the body has more than {} bytes", limits.body))
        }
        _ => Kind::Invalid.because(rejection.body_text()),
    };
    let reply = async {
        let body = Bytes::from_request(request, &()).await.map_err(unreadable)?;
        let (is_small, snapshot) = (body.len() <= SMALL_BODY, shared.service.served.snapshot());
        let answer = move || {
            let text = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body);
            // Serde would also take the fields in an array.
            if !text.trim_ascii_start().starts_with(b"{") {
                return Err(Kind::Invalid.because("the body is not a JSON object"));
            }
            let query: Q = serde_json::from_slice(text).map_err(|error| Kind::Invalid.because(error))?;
            let reply = Reply { version: snapshot.version(), results: query.answer(&snapshot, &budget)? };
            serde_json::to_vec(&reply).map_err(|error| Kind::Internal.because(error))
        };
        if Q::IS_LIGHT && is_small { answer() } else { shared.in_turn(answer).await }
    };
    tokio::time::timeout_at(budget.deadline.into(), reply).await.map_err(|_| budget.spent())?.map(json_response)
}

async fn versions(State(shared): App) -> Result<Response> {
    let (version, store, most) = (shared.version(), shared.service.store.clone(), shared.service.limits.results);
    let results = shared.in_turn(move || describe::versions(&store, most)).await?;
    Ok(Json(Reply { version, results }).into_response())
}

async fn segments(State(shared): App) -> Json<Reply<Segment>> {
    let snapshot = shared.service.served.snapshot();
    Json(Reply { version: snapshot.version(), results: describe::segments(&snapshot) })
}

async fn readiness(State(shared): App) -> Result<Json<Health>> {
    match shared.is_stopping.load(Ordering::Relaxed) {
        true => Err(Kind::Stopping.because("the service is stopping")),
        false => Ok(Json(Health { status: "ready", version: shared.version() })),
    }
}
