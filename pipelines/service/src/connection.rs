//! Detects stalled clients, so that they do not hold connection slots. hyper limits only the time to send headers.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;

/// How often an HTTP connection that has made no progress within its time limit checks again whether it must close.
const RECHECK_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone, Copy)]
struct State {
    /// When the HTTP connection last made progress: it was accepted, a reply became ready, or the client read some of a
    /// reply.
    last_progress: Instant,
    /// Whether a request on this connection is being read or answered. That has its own time limit, so it does not
    /// count as a stall.
    is_working: bool,
    /// Whether the last write to the client's socket would have blocked: there is more of a reply to send, and the
    /// client is not reading it.
    is_blocked: bool,
}

/// Tracks whether an HTTP connection is answering a request, blocked on a write or idle, and when it last made
/// progress, so that a stalled client can be disconnected.
pub(crate) struct Activity(Mutex<State>);

impl Activity {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new(State { last_progress: Instant::now(), is_working: false, is_blocked: false })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) async fn during<T>(self: Arc<Self>, request: impl Future<Output = T>) -> T {
        self.state().is_working = true;
        let reply = request.await;
        let mut state = self.state();
        state.is_working = false;
        state.last_progress = Instant::now();
        reply
    }

    /// Waits until an HTTP connection should be closed, because its client has read none of a reply for the duration
    /// `limit`. A reply that fits the socket buffers appears to be read, so while other clients wait for a connection
    /// slot, being idle that long also counts.
    pub(crate) async fn stalled(&self, limit: Duration, is_crowded: &AtomicBool) {
        loop {
            let State { last_progress, is_working, is_blocked } = *self.state();
            let deadline = last_progress + limit;
            if Instant::now() < deadline {
                tokio::time::sleep_until(deadline).await;
            } else if !is_working && (is_blocked || is_crowded.load(Ordering::Relaxed)) {
                return;
            } else {
                tokio::time::sleep(RECHECK_INTERVAL).await;
            }
        }
    }

    fn note_write(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        let mut state = self.state();
        state.is_blocked = written.is_pending();
        if written.is_ready() {
            state.last_progress = Instant::now();
        }
        written
    }
}

/// A TCP stream that records in its [`Activity`] whether writes make progress.
pub(crate) struct Watched {
    pub(crate) stream: TcpStream,
    pub(crate) activity: Arc<Activity>,
}

impl AsyncRead for Watched {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Watched {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.activity.note_write(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        self.activity.note_write(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
