//! Turning a request's payloads into events, each with its id, type and span.

use std::{sync::Arc, time::SystemTime};

use bytes::Bytes;
use millrace_bus::Topic;
use millrace_core::{EventId, Timestamp, TraceContext, records::Event};
use millrace_rules::Document;
use millrace_runtime::{
    Accepted,
    config::PipeConfig,
    http::{ApiError, ApiResult},
    telemetry::{Span, SpanKind},
};

use crate::Ingestor;

const MAX_EVENT_TYPE_BYTES: usize = 256;

/// What all the events of one request share.
pub(crate) struct Submission {
    pub pipe: Arc<PipeConfig>,
    pub event_type: Option<String>,
    pub idempotency_key: Option<Bytes>,
    pub client_ip: String,
    pub caller: Option<TraceContext>,
    pub started: SystemTime,
}

pub(crate) struct Prepared {
    pub ids: Vec<EventId>,
    pub events: Vec<Accepted>,
    /// The only event's `ingest` span, or the span that the events' own traces link to.
    pub request_span: Span,
}

impl Submission {
    pub(crate) fn prepare(&self, ingestor: &Ingestor, payloads: Vec<Bytes>) -> ApiResult<Prepared> {
        let (context, pipe) = (&ingestor.context, &self.pipe.pipe);
        let (received_at, alone) = (Timestamp::now(), payloads.len() == 1);
        let start = |name, kind, parent| {
            let mut span = context.tracer.start_at(name, kind, parent, Some(self.started));
            span.set_pipe(pipe.workspace, pipe.id);
            span.set_topic(&context.bus, "send", Topic::Events);
            span
        };
        let name = if alone { "ingest" } else { "POST /v1/ingest/{pipe_id}" };
        let mut request_span = start(name, SpanKind::Server, self.caller);
        let (mut ids, mut events) =
            (Vec::with_capacity(payloads.len()), Vec::with_capacity(payloads.len()));
        let mut event = Event {
            workspace_id: pipe.workspace.to_wire(),
            pipe_id: pipe.id.to_wire(),
            received_at: received_at.millis(),
            idempotent: self.idempotency_key.is_some(),
            client_ip: self.client_ip.clone(),
            ..Event::default()
        };
        for (position, payload) in (0..).zip(payloads) {
            let id = match &self.idempotency_key {
                Some(key) => EventId::derive(pipe.id, key, position),
                None => EventId::generate(received_at),
            };
            let document = Document::new(&payload);
            event.event_type = self.type_of(&document, position)?;
            (event.event_id, event.payload) = (id.to_wire(), payload.clone());

            let mut own_span = (!alone).then(|| start("ingest", SpanKind::Producer, None));
            let request = request_span.context();
            own_span.iter_mut().for_each(|span| span.link(request));
            let span = own_span.as_mut().unwrap_or(&mut request_span);
            span.set_event(id, &event.event_type);
            events.push(ingestor.intake.prepare(&self.pipe, &event, &document, span.context()));
            ids.push(id);
        }
        if !alone {
            request_span.set("messaging.batch.message_count", || ids.len() as i64);
        }
        Ok(Prepared { ids, events, request_span })
    }

    fn type_of(&self, document: &Document, position: u32) -> ApiResult<String> {
        let found = self.event_type.clone().or_else(|| self.pipe.rules.event_type(document));
        let event_type = found.unwrap_or_default();
        if event_type.len() <= MAX_EVENT_TYPE_BYTES && !event_type.contains(char::is_control) {
            return Ok(event_type);
        }
        let source = match self.event_type {
            Some(_) => "The X-Event-Type header".to_owned(),
            None => {
                let field = &self.pipe.pipe.settings.pipe_event_type_field;
                format!("The field `{field}` (pipe_event_type_field) of event {}", position + 1)
            }
        };
        Err(ApiError::bad_request(
            "invalid_payload",
            format!(
                "{source} is not an event type: one has at most {MAX_EVENT_TYPE_BYTES} bytes and no \
                 control characters"
            ),
        ))
    }
}
