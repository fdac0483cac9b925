//! Prometheus metrics. Every label has few values, and none comes from a client.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub(crate) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels<const N: usize> = [(&'static str, String); N];

pub(crate) struct Metrics {
    registry: Registry,
    requests: Family<Labels<2>, Counter>,
    seconds: Family<Labels<1>, Histogram, fn() -> Histogram>,
    version: Gauge,
    pub(crate) swaps: Counter,
    pub(crate) refused_versions: Counter,
}

/// Returns a Prometheus histogram for request durations, with buckets from 15 µs, the time of a small query, to 16 s,
/// beyond the default time limit.
fn duration_histogram() -> Histogram {
    Histogram::new(exponential_buckets(1.0 / 65536.0, 4.0, 11))
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("gramstore"),
            requests: Family::default(),
            seconds: Family::new_with_constructor(duration_histogram),
            version: Gauge::default(),
            swaps: Counter::default(),
            refused_versions: Counter::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("requests", "Requests by route and status", metrics.requests.clone());
        registry.register(
            "request_duration_seconds",
            "The time from a request's headers to its answer",
            metrics.seconds.clone(),
        );
        registry.register("version", "The version being served", metrics.version.clone());
        registry.register("swaps", "Moves to another version", metrics.swaps.clone());
        registry.register(
            "refused_versions",
            "Published versions that could not be served",
            metrics.refused_versions.clone(),
        );
        metrics
    }

    pub(crate) fn observe(&self, route: &str, status: &str, time: Duration) {
        self.requests.get_or_create(&[("route", route.to_owned()), ("status", status.to_owned())]).inc();
        self.seconds.get_or_create(&[("route", route.to_owned())]).observe(time.as_secs_f64());
    }

    pub(crate) fn render(&self, version: u64) -> String {
        self.version.set(version as i64);
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)
            .expect("a string takes all that is written");
        text
    }
}
