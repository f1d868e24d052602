//! Turning a request's body into events, each with its id, type and span.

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

use crate::{
    Ingestor,
    body::{self, BodyHeaders, Item},
};

const MAX_EVENTS: usize = 250_000;
const MAX_EVENT_TYPE_BYTES: usize = 256;
const MAX_IDEMPOTENCY_KEY_BYTES: usize = 1024;

/// How a route's body holds its events.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Plain,
    Typed,
}

impl Form {
    pub(crate) const fn route(self) -> &'static str {
        match self {
            Self::Plain => "/v1/ingest/{pipe_id}",
            Self::Typed => "/v1/pipes/{pipe_id}/events",
        }
    }

    fn span_name(self) -> &'static str {
        match self {
            Self::Plain => "POST /v1/ingest/{pipe_id}",
            Self::Typed => "POST /v1/pipes/{pipe_id}/events",
        }
    }
}

/// What all the events of one request share.
pub(crate) struct Submission {
    pub form: Form,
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
    pub(crate) fn read(
        &self,
        ingestor: &Ingestor,
        text: Bytes,
        headers: &BodyHeaders,
    ) -> ApiResult<Prepared> {
        let limits = ingestor.context.settings.limits();
        match self.form {
            Form::Plain => {
                let payloads = body::split(text, headers, &limits, MAX_EVENTS)?;
                self.prepare(ingestor, payloads.into_iter().map(Item::from))
            }
            Form::Typed => {
                self.prepare(ingestor, body::typed(&text, &limits, MAX_EVENTS)?.into_iter())
            }
        }
    }

    fn prepare(
        &self,
        ingestor: &Ingestor,
        items: impl ExactSizeIterator<Item = Item>,
    ) -> ApiResult<Prepared> {
        let (context, pipe) = (&ingestor.context, &self.pipe.pipe);
        let (received_at, alone) = (Timestamp::now(), items.len() == 1);
        let start = |name, kind, parent| {
            let mut span = context.tracer.start_at(name, kind, parent, Some(self.started));
            span.set_pipe(pipe.workspace, pipe.id);
            span.set_topic(&context.bus, "send", Topic::Events);
            span
        };
        let name = if alone { "ingest" } else { self.form.span_name() };
        let mut request_span = start(name, SpanKind::Server, self.caller);
        let (mut ids, mut events) =
            (Vec::with_capacity(items.len()), Vec::with_capacity(items.len()));
        let mut event = Event {
            workspace_id: pipe.workspace.to_wire(),
            pipe_id: pipe.id.to_wire(),
            received_at: received_at.millis(),
            client_ip: self.client_ip.clone(),
            ..Event::default()
        };
        for (position, item) in (0..).zip(items) {
            let derived = self.derived_id(&item, position)?;
            let id = derived.unwrap_or_else(|| EventId::generate(received_at));
            let document = Document::new(&item.payload);
            event.event_type = self.type_of(item.event_type, &document, position)?;
            (event.event_id, event.idempotent) = (id.to_wire(), derived.is_some());
            event.payload = item.payload.clone();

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

    /// An event's own key names it wherever it stands in the request. An empty key is refused:
    /// ignoring it would hide that the sender's retries are not safe.
    fn derived_id(&self, item: &Item, position: u32) -> ApiResult<Option<EventId>> {
        let own = item.idempotency_key.as_ref().map(|key| (key, 0));
        let Some((key, position)) =
            own.or(self.idempotency_key.as_ref().map(|key| (key, position)))
        else {
            return Ok(None);
        };
        if !(1..=MAX_IDEMPOTENCY_KEY_BYTES).contains(&key.len()) {
            let name =
                if own.is_some() { "An `idempotency_key`" } else { "The Idempotency-Key header" };
            let message = format!("{name} must have 1 to {MAX_IDEMPOTENCY_KEY_BYTES} bytes");
            return Err(ApiError::bad_request("invalid_idempotency_key", message));
        }
        Ok(Some(EventId::derive(self.pipe.pipe.id, key, position)))
    }

    fn type_of(
        &self,
        own: Option<String>,
        document: &Document,
        position: u32,
    ) -> ApiResult<String> {
        let found = own
            .or_else(|| self.event_type.clone())
            .or_else(|| self.pipe.rules.event_type(document));
        let event_type = found.unwrap_or_default();
        if event_type.len() <= MAX_EVENT_TYPE_BYTES && !event_type.contains(char::is_control) {
            return Ok(event_type);
        }
        let source = match (self.form, &self.event_type) {
            (Form::Typed, _) => format!("events.{position}.event_type"),
            (Form::Plain, Some(_)) => "The X-Event-Type header".to_owned(),
            (Form::Plain, None) => {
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
