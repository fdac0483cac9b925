//! The HTTP service.

mod clients;
mod routes;
