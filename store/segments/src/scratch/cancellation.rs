//! Cooperative cancellation, for work that must end while the process goes on.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// A request to abandon some work, shared by all clones of the token. The work polls the token at each array, file or
/// chunk of input, and fails once the token is cancelled.
#[derive(Clone, Default)]
pub struct CancellationToken(Arc<Node>);

#[derive(Default)]
struct Node {
    is_cancelled: AtomicBool,
    parent: Option<CancellationToken>,
}

impl CancellationToken {
    /// Returns a token for a part of the work. Cancelling `self` cancels the child too, but not the other way round.
    pub fn child_token(&self) -> Self {
        Self(Arc::new(Node { is_cancelled: AtomicBool::new(false), parent: Some(self.clone()) }))
    }

    /// Cancels this token, its clones and its descendants. Does not wait for the work to end.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Ordering::Relaxed);
    }

    /// Returns whether this token or one of its ancestors has been cancelled.
    #[inline]
    pub fn is_cancelled(&self) -> bool {
        std::iter::successors(Some(self), |token| token.0.parent.as_ref())
            .any(|token| token.0.is_cancelled.load(Ordering::Relaxed))
    }

    /// Returns an error if the token has been cancelled. The error's kind is not `Interrupted`, since readers and
    /// writers retry after that kind.
    #[inline]
    pub fn check(&self) -> io::Result<()> {
        if self.is_cancelled() { Err(io::Error::other("the work was stopped")) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cancellation_reaches_clones_and_descendants_only() {
        let root = CancellationToken::default();
        let [child, sibling] = [root.child_token(), root.child_token()];
        let grandchild = sibling.child_token();
        child.clone().cancel();
        assert!(child.check().is_err());
        assert!([&root, &sibling, &grandchild].iter().all(|token| token.check().is_ok()));
        root.cancel();
        assert!(grandchild.is_cancelled() && root.child_token().is_cancelled());
    }
}
