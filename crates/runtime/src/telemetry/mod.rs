//! Logs, and spans exported over OTLP as the standard `OTEL_*` variables direct.

mod export;
mod span;

use std::{io::IsTerminal, time::Duration};

use anyhow::Result;
pub use opentelemetry::trace::SpanKind;
use opentelemetry::trace::TracerProvider as _;
use opentelemetry_sdk::trace::SdkTracerProvider;
pub use span::{Span, Tracer, adopt_parent};
use tokio::runtime::Handle;
use tracing_subscriber::{
    EnvFilter, Layer, filter::filter_fn, fmt, layer::SubscriberExt, util::SubscriberInitExt,
};

use crate::settings::LogFormat;

/// The target of the `tracing` spans that are exported.
pub const EXPORTED: &str = "millrace::exported";
const DEFAULT_LOG_LEVELS: &str = "info,actix_server=warn,actix_http=off,fjall=warn,lsm_tree=warn";

pub(crate) struct Telemetry {
    /// One for each service, since a provider has one `service.name`. Empty without an endpoint.
    providers: Vec<(&'static str, SdkTracerProvider)>,
}

impl Telemetry {
    pub(crate) fn install(
        format: LogFormat,
        services: &[&'static str],
        runtime: &Handle,
    ) -> Result<Self> {
        let providers = export::providers(services, runtime)?;
        let levels =
            EnvFilter::try_from_default_env().unwrap_or_else(|_| DEFAULT_LOG_LEVELS.into());
        let logs = fmt::layer().with_writer(std::io::stderr);
        let logs = match format {
            LogFormat::Text => {
                logs.with_target(false).with_ansi(std::io::stderr().is_terminal()).boxed()
            }
            LogFormat::Json => logs.json().flatten_event(true).boxed(),
        };
        // Only management, which comes last, has spans that go through `tracing`.
        let requests = providers.last().map(|(_, provider)| {
            tracing_opentelemetry::layer()
                .with_tracer(provider.tracer("millrace"))
                .with_location(false)
                .with_threads(false)
                .with_tracked_inactivity(false)
                .with_filter(filter_fn(|metadata| metadata.target() == EXPORTED))
        });
        tracing_subscriber::registry().with(logs.with_filter(levels)).with(requests).try_init()?;
        Ok(Self { providers })
    }

    pub(crate) fn tracer(&self, service: &str) -> Tracer {
        let provider = self.providers.iter().find(|(name, _)| *name == service);
        Tracer::new(provider.map(|(_, provider)| provider.tracer("millrace")))
    }

    /// Sends what is queued, without letting a dead collector hold up the exit.
    pub(crate) fn flush(self) {
        std::thread::scope(|scope| {
            for (_, provider) in &self.providers {
                scope.spawn(|| provider.shutdown_with_timeout(Duration::from_secs(2)));
            }
        });
    }
}
