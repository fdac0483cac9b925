//! Connections, the follower of the store, and the stop.

use std::fmt::Display;
use std::io::{self, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;
use gramstore_reader::{Event, Follower};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;

use crate::routes::{Shared, router};
use crate::settings::{Served, Service};

/// With the limit on a body, this bounds the memory of waiting requests. More connections wait to be accepted.
const MOST_CONNECTIONS: usize = 1000;
/// A connection that sends no whole headers for this long is closed.
const IDLE: Duration = Duration::from_secs(75);
/// Accepting most likely fails for want of a file descriptor, and trying again at once would only fill the log.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);
/// A stop waits this much longer than a request may take, so that the last answers are sent too.
const SENDING_TIME: Duration = Duration::from_secs(1);

fn log(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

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
    /// Serves until SIGTERM or SIGINT, and then finishes the requests that it has. `announce` gets the first version
    /// once both requests and signals are taken.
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

async fn serve(shared: &Arc<Shared>, listener: TcpListener, announce: impl FnOnce(u64) -> Result<()>) -> Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let routes = router(shared.clone());
    let connections = GracefulShutdown::new();
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE);
    announce(shared.version())?;
    loop {
        let accept = async {
            let place = places.clone().acquire_owned().await;
            let accepted = listener.accept().await;
            (place, accepted)
        };
        let (place, accepted) = tokio::select! {
            accepted = accept => accepted,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        };
        match accepted {
            Ok((stream, _)) => {
                let _ = stream.set_nodelay(true);
                let connection = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes.clone()));
                let connection = connections.watch(connection);
                tokio::spawn(async move {
                    let _ = connection.await;
                    drop(place);
                });
            }
            Err(error) => {
                log(format!("warning: cannot accept a connection: {error}"));
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    shared.is_stopping.store(true, Ordering::Relaxed);
    drop(listener);
    log("stopping");
    tokio::select! {
        () = connections.shutdown() => {}
        () = tokio::time::sleep(shared.service.limits.time + SENDING_TIME) => log("warning: some connections were cut"),
        _ = interrupt.recv() => {}
    }
    Ok(())
}
