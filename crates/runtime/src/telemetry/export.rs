//! Building the OTLP exporters.

use std::{env, time::Duration};

use anyhow::{Context, Result, bail};
use opentelemetry::KeyValue;
use opentelemetry_otlp::{
    Protocol, SpanExporter, WithExportConfig, WithTonicConfig,
    tonic_types::transport::ClientTlsConfig,
};
use opentelemetry_sdk::{
    Resource,
    trace::{BatchConfigBuilder, BatchSpanProcessor, SdkTracerProvider},
};
use tokio::runtime::Handle;

/// A provider for each service, or none when no collector is configured.
pub(super) fn providers(
    services: &[&'static str],
    runtime: &Handle,
) -> Result<Vec<(&'static str, SdkTracerProvider)>> {
    let disabled =
        variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"));
    let wanted = match variable("OTEL_TRACES_EXPORTER").as_deref() {
        None => for_traces("ENDPOINT").is_some(),
        Some("otlp") => true,
        Some("none") => false,
        Some(other) => bail!("OTEL_TRACES_EXPORTER is `{other}`, but must be `otlp` or `none`"),
    };
    if disabled || !wanted {
        return Ok(Vec::new());
    }
    // Fails only if a provider is installed already.
    let _ = (*millrace_sinks::egress::tls::crypto_provider()).clone().install_default();
    services.iter().map(|service| Ok((*service, provider(service, runtime)?))).collect()
}

fn provider(service: &'static str, runtime: &Handle) -> Result<SdkTracerProvider> {
    // The SDK's queue is too short for one request with thousands of events.
    let mut batches = BatchConfigBuilder::default();
    if variable("OTEL_BSP_MAX_QUEUE_SIZE").is_none() {
        batches = batches.with_max_queue_size(16_384);
    }
    if variable("OTEL_BSP_SCHEDULE_DELAY").is_none() {
        batches = batches.with_scheduled_delay(Duration::from_secs(1));
    }
    let processor =
        BatchSpanProcessor::builder(exporter(runtime)?).with_batch_config(batches.build());

    let mut resource = Resource::builder()
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    let attributes = variable("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    if variable("OTEL_SERVICE_NAME").is_none() && !attributes.contains("service.name=") {
        resource = resource.with_service_name(service);
    }
    let provider = SdkTracerProvider::builder().with_span_processor(processor.build());
    Ok(provider.with_resource(resource.build()).build())
}

fn exporter(runtime: &Handle) -> Result<SpanExporter> {
    let over_http = |protocol| SpanExporter::builder().with_http().with_protocol(protocol).build();
    let built = match for_traces("PROTOCOL").as_deref() {
        None | Some("http/protobuf") => over_http(Protocol::HttpBinary),
        Some("http/json") => over_http(Protocol::HttpJson),
        Some("grpc") => {
            let _entered = runtime.enter();
            let mut builder = SpanExporter::builder().with_tonic();
            if for_traces("ENDPOINT").is_some_and(|endpoint| endpoint.starts_with("https:")) {
                builder = builder.with_tls_config(ClientTlsConfig::new().with_enabled_roots());
            }
            builder.build()
        }
        Some(other) => bail!(
            "OTEL_EXPORTER_OTLP_PROTOCOL is `{other}`, but must be `grpc`, `http/protobuf` or `http/json`"
        ),
    };
    built.context("the OTEL_EXPORTER_OTLP_* variables cannot be used")
}

fn for_traces(setting: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{setting}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{setting}")))
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}
