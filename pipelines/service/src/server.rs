//! Accepts connections, follows the store's published version, and shuts down gracefully.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use gramstore_reader::{Event, Follower};
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpStream;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::connection::{Activity, Watched};
use crate::log::log;
use crate::routes::{Shared, router};
use crate::settings::{Served, Service};

/// The most HTTP connections open at once; more wait to be accepted. With the limit on body size, this bounds the
/// memory of waiting requests.
const MAX_CONNECTIONS: usize = 1000;
/// How long an HTTP connection may take to send a request's complete headers before it is closed.
const HEADER_TIMEOUT: Duration = Duration::from_secs(75);
/// The pause after failing to accept a TCP connection. The likely cause is a lack of file descriptors, so retrying at
/// once would only fill the log.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);
/// Shutdown waits this much longer than the request time limit, so that the last replies are sent.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

fn follow(shared: &Arc<Shared>) -> Option<Follower> {
    let Served::Followed(store, interval) = &shared.service.served else { return None };
    let shared = shared.clone();
    Some(store.follow(*interval, move |event| report(&shared, event)))
}

fn report(shared: &Shared, event: Event) {
    match event {
        Event::Swapped { to, .. } => {
            shared.metrics.swaps.inc();
            log(format!("now serving version {to}"));
        }
        Event::Refused { error, .. } => {
            shared.metrics.refused_versions.inc();
            log(format!("warning: still serving version {}: {error}", shared.version()));
        }
        _ => {}
    }
}

impl Service {
    /// Serves HTTP requests until SIGTERM or SIGINT, then finishes those in progress. Calls the closure `announce` with
    /// the number of the store version being served, once it is ready for both requests and signals.
    pub fn run(self, listener: TcpListener, announce: impl FnOnce(u64) -> Result<()>) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(self.threads).enable_all().build()?;
        let shared = Arc::new(Shared::new(self));
        let follower = follow(&shared);
        let served = runtime.block_on(serve(&shared, listener, announce));
        // Neither holds anything that must be kept, and verifying a large version would delay the stop.
        std::mem::forget(follower);
        runtime.shutdown_background();
        served
    }
}

/// Accepts and serves HTTP connections, limits how many are open at once, and tracks them for a graceful shutdown.
struct Connections {
    http: http1::Builder,
    routes: TowerToHyperService<Router>,
    open: GracefulShutdown,
    slots: Arc<Semaphore>,
    /// Whether new connections must wait until an open one closes.
    is_crowded: Arc<AtomicBool>,
    stall_limit: Duration,
}

impl Connections {
    fn new(shared: &Arc<Shared>) -> Self {
        let mut http = http1::Builder::new();
        // A client may close its side after its request, as `nc` does, and still wait for the reply.
        http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).half_close(true);
        Self {
            http,
            routes: TowerToHyperService::new(router(shared.clone())),
            open: GracefulShutdown::new(),
            slots: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            is_crowded: Arc::default(),
            stall_limit: shared.service.limits.time,
        }
    }

    async fn accept(&self, listener: &tokio::net::TcpListener) -> io::Result<(TcpStream, OwnedSemaphorePermit)> {
        self.is_crowded.store(self.slots.available_permits() == 0, Ordering::Relaxed);
        let slot = self.slots.clone().acquire_owned().await.map_err(io::Error::other)?;
        self.is_crowded.store(false, Ordering::Relaxed);
        let (stream, _) = listener.accept().await?;
        Ok((stream, slot))
    }

    fn serve(&self, stream: TcpStream, slot: OwnedSemaphorePermit) {
        let _ = stream.set_nodelay(true);
        let activity = Activity::new();
        let stream = TokioIo::new(Watched { stream, activity: activity.clone() });
        let routes = self.routes.clone();
        let request_activity = activity.clone();
        let answer = service_fn(move |request| request_activity.clone().during(routes.call(request)));
        let connection = self.open.watch(self.http.serve_connection(stream, answer));
        let is_crowded = self.is_crowded.clone();
        let limit = self.stall_limit;
        tokio::spawn(async move {
            tokio::select! {
                _ = connection => {}
                () = activity.stalled(limit, &is_crowded) => {}
            }
            drop(slot);
        });
    }
}

async fn serve(shared: &Arc<Shared>, listener: TcpListener, announce: impl FnOnce(u64) -> Result<()>) -> Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let connections = Connections::new(shared);
    announce(shared.version())?;
    loop {
        let accepted = tokio::select! {
            accepted = connections.accept(&listener) => accepted,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        };
        match accepted {
            Ok((stream, slot)) => connections.serve(stream, slot),
            Err(error) => {
                log(format!("warning: cannot accept a connection: {error}"));
                connections.is_crowded.store(true, Ordering::Relaxed);
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    shared.is_stopping.store(true, Ordering::Relaxed);
    drop(listener);
    log("stopping");
    tokio::select! {
        () = connections.open.shutdown() => {}
        () = tokio::time::sleep(shared.service.limits.time + SHUTDOWN_GRACE) => {
            log("warning: some connections were cut")
        }
        _ = interrupt.recv() => {}
    }
    Ok(())
}
