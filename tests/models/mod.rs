//! Language models: estimation, layouts, adaptation and sampling.

mod adapting;
mod estimation;
mod layouts;
mod sampling;
