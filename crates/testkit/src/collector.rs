//! An OTLP collector that keeps the spans it is sent.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Result;
use opentelemetry_proto::tonic::{
    collector::trace::v1::{
        ExportTraceServiceRequest, ExportTraceServiceResponse,
        trace_service_server::{TraceService, TraceServiceServer},
    },
    common::v1::{KeyValue, any_value::Value},
    trace::v1::status::StatusCode,
};
use parking_lot::Mutex;
use prost::Message;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::transport::{Server, server::TcpIncoming};

use crate::{
    Receiver, Reply,
    host::free_address,
    listener::{bind, spawn_until},
};

#[derive(Clone, Copy, Debug)]
pub enum Protocol {
    Http,
    Grpc,
}

/// Ids are in hexadecimal, and attributes are text.
#[derive(Clone, Debug)]
pub struct Span {
    pub service: String,
    pub name: String,
    pub trace_id: String,
    pub span_id: String,
    /// Empty for a root.
    pub parent_id: String,
    pub attributes: BTreeMap<String, String>,
    /// Trace and span ids.
    pub links: Vec<(String, String)>,
    pub failed: bool,
}

impl Span {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.get(name).map(String::as_str)
    }
}

/// Speaks both protocols, each at its own address.
pub struct Collector {
    spans: Spans,
    http: Receiver,
    grpc_url: String,
    _grpc: DropGuard,
}

impl Collector {
    pub fn start() -> Result<Self> {
        let spans = Spans::default();
        let kept = spans.clone();
        let http = Receiver::answering(move |hook| {
            match ExportTraceServiceRequest::decode(hook.body.clone()) {
                Ok(request) if hook.target == "/v1/traces" => kept.keep(request),
                _ => return Reply::status(400),
            }
            Reply::ok().header("content-type", "application/x-protobuf")
        });
        let (address, stop) = (free_address()?, CancellationToken::new());
        let incoming = TcpIncoming::from(bind(address)?);
        let service = TraceServiceServer::new(spans.clone());
        spawn_until(&stop, Server::builder().serve_with_incoming(service, incoming));
        Ok(Self { spans, http, grpc_url: format!("http://{address}"), _grpc: stop.drop_guard() })
    }

    /// The variables that make a service export here, promptly.
    pub fn variables(&self, protocol: Protocol) -> [(&'static str, String); 3] {
        let (name, url) = match protocol {
            Protocol::Http => ("http/protobuf", self.http.url_of("")),
            Protocol::Grpc => ("grpc", self.grpc_url.clone()),
        };
        [
            ("OTEL_EXPORTER_OTLP_PROTOCOL", name.to_owned()),
            ("OTEL_EXPORTER_OTLP_ENDPOINT", url),
            ("OTEL_BSP_SCHEDULE_DELAY", "100".to_owned()),
        ]
    }

    pub fn spans(&self) -> Vec<Span> {
        self.spans.0.lock().clone()
    }

    pub fn trace(&self, trace_id: &str) -> Vec<Span> {
        self.spans.0.lock().iter().filter(|span| span.trace_id == trace_id).cloned().collect()
    }
}

#[derive(Clone, Default)]
struct Spans(Arc<Mutex<Vec<Span>>>);

impl Spans {
    fn keep(&self, request: ExportTraceServiceRequest) {
        for batch in request.resource_spans {
            let mut resource = as_text(batch.resource.unwrap_or_default().attributes);
            let service = resource.remove("service.name").unwrap_or_default();
            let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
            self.0.lock().extend(spans.map(|span| {
                Span {
                    service: service.clone(),
                    name: span.name,
                    trace_id: hex::encode(span.trace_id),
                    span_id: hex::encode(span.span_id),
                    parent_id: hex::encode(span.parent_span_id),
                    attributes: as_text(span.attributes),
                    links: (span.links.into_iter())
                        .map(|link| (hex::encode(link.trace_id), hex::encode(link.span_id)))
                        .collect(),
                    failed: span.status.is_some_and(|status| status.code() == StatusCode::Error),
                }
            }));
        }
    }
}

fn as_text(attributes: Vec<KeyValue>) -> BTreeMap<String, String> {
    let entries = attributes.into_iter().map(|attribute| {
        let text = match attribute.value.and_then(|any| any.value) {
            Some(Value::StringValue(text)) => text,
            Some(Value::IntValue(number)) => number.to_string(),
            other => format!("{other:?}"),
        };
        (attribute.key, text)
    });
    entries.collect()
}

#[tonic::async_trait]
impl TraceService for Spans {
    async fn export(
        &self,
        request: tonic::Request<ExportTraceServiceRequest>,
    ) -> Result<tonic::Response<ExportTraceServiceResponse>, tonic::Status> {
        self.keep(request.into_inner());
        Ok(tonic::Response::new(ExportTraceServiceResponse::default()))
    }
}
