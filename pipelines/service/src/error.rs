//! The errors of a request, and their HTTP statuses and JSON replies.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use gramstore_query::{PhraseCause, Unanswerable};
use gramstore_reader::{NotListable, PhraseError};

use crate::messages::{ErrorDetail, ErrorReply};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Invalid,
    Unauthorized,
    WrongHost,
    NoRoute,
    WrongMethod,
    Unsupported,
    TooLarge,
    Internal,
    Timeout,
    Stopping,
}

impl Kind {
    pub(crate) fn status_and_code(self) -> (StatusCode, &'static str) {
        match self {
            Self::Invalid => (StatusCode::BAD_REQUEST, "invalid"),
            Self::Unauthorized => (StatusCode::UNAUTHORIZED, "unauthorized"),
            Self::WrongHost => (StatusCode::FORBIDDEN, "wrong_host"),
            Self::NoRoute => (StatusCode::NOT_FOUND, "not_found"),
            Self::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, "wrong_method"),
            Self::Unsupported => (StatusCode::CONFLICT, "unsupported"),
            Self::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Self::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
            Self::Timeout => (StatusCode::SERVICE_UNAVAILABLE, "timeout"),
            Self::Stopping => (StatusCode::SERVICE_UNAVAILABLE, "stopping"),
        }
    }

    pub(crate) fn with_message(self, message: impl ToString) -> Failure {
        Failure { kind: self, message: message.to_string() }
    }
}

#[derive(Debug)]
pub(crate) struct Failure {
    kind: Kind,
    message: String,
}

impl From<gramstore_reader::Error> for Failure {
    fn from(error: gramstore_reader::Error) -> Self {
        match error {
            gramstore_reader::Error::NoSuchSegment { .. } => Kind::Unsupported.with_message(error),
            // The message has paths, which are not for clients.
            _ => Kind::Internal.with_message("the store cannot be read"),
        }
    }
}

impl From<NotListable> for Failure {
    fn from(error: NotListable) -> Self {
        Kind::Unsupported.with_message(error)
    }
}

impl From<Unanswerable> for Failure {
    fn from(error: Unanswerable) -> Self {
        match error {
            Unanswerable::NoSegment(error) => error.into(),
            Unanswerable::NotListable(error) => error.into(),
        }
    }
}

impl From<PhraseError> for Failure {
    fn from(error: PhraseError) -> Self {
        Kind::Invalid.with_message(format!(
            "{}; use the method \"text\" for more, or \"vector\" if there are vectors",
            error.cause()
        ))
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let (status, code) = self.kind.status_and_code();
        let reply = ErrorReply { error: ErrorDetail { code, message: self.message } };
        let mut response = (status, Json(reply)).into_response();
        if self.kind == Kind::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
