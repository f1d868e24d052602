//! `GET /v1/pipes/{pipe_id}/tail`, as server-sent events.

use std::{convert::Infallible, time::Duration};

use actix_web::{HttpRequest, HttpResponse, http::header};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use millrace_core::{
    DestinationId, EventId, PipeId, Timestamp, TraceContext,
    records::{Outcome, Processed},
};
use millrace_rules::{Document, Filter};
use millrace_runtime::http::ApiResult;
use millrace_store::EventFilter;
use serde::Serialize;
use serde_json::value::RawValue;
use tokio::time::{Instant, interval_at};

use super::{App, access::OwnPipe, input::Query, search::criteria, views::embedded};
use crate::tail::Seen;

/// Keeps proxies from closing a quiet stream. The key is checked again each time.
const HEARTBEAT: Duration = Duration::from_secs(5);

#[derive(Serialize)]
struct Line<'a> {
    event_id: EventId,
    pipe_id: PipeId,
    event_type: Option<&'a str>,
    received_at: Timestamp,
    trace_id: Option<String>,
    outcome: &'static str,
    reason: Option<&'a str>,
    duplicate_of: Option<EventId>,
    destination_ids: Vec<DestinationId>,
    payload: Option<Box<RawValue>>,
}

pub(super) async fn watch(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let (by_row, filter) = criteria(&mut query);
    query.finish()?;
    let render = Box::new(move |processed: &Processed| render(processed, &by_row, filter.as_ref()));
    let watch = app.tail.watch(&app.context.bus, &pipe, render).await?;

    let heartbeats = interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
    let events = stream::unfold(
        (app, request, watch, heartbeats),
        async |(app, request, mut watch, mut heartbeats)| {
            let chunk = tokio::select! {
                biased;
                () = app.context.shutdown.cancelled() => return None,
                _ = heartbeats.tick() => OwnPipe::find(&request, &app).await.map(|_| Bytes::from(": waiting\n\n")).ok()?,
                seen = watch.next() => match seen? {
                    Seen::Event(bytes) => bytes,
                    Seen::Missed(count) => format!("event: missed\ndata: {{\"missed\":{count}}}\n\n").into(),
                },
            };
            Some((chunk, (app, request, watch, heartbeats)))
        },
    );
    Ok(HttpResponse::Ok()
        .content_type("text/event-stream")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .insert_header(("x-accel-buffering", "no"))
        .streaming(
            stream::iter([Bytes::from(": connected\n\n")]).chain(events).map(Ok::<_, Infallible>),
        ))
}

fn render(processed: &Processed, by_row: &EventFilter, filter: Option<&Filter>) -> Option<Bytes> {
    let (event, outcome): (_, Outcome) = (processed.event.as_ref()?, processed.outcome());
    let wanted = by_row.event_type.as_ref().is_none_or(|wanted| *wanted == event.event_type)
        && by_row.outcome.is_none_or(|wanted| wanted == outcome)
        && filter.is_none_or(|filter| filter.matches(&Document::new(&event.payload)));
    let line = wanted.then(|| Line {
        event_id: event.id(),
        pipe_id: event.pipe(),
        event_type: Some(&*event.event_type).filter(|name| !name.is_empty()),
        received_at: event.received(),
        trace_id: TraceContext::from_wire(&processed.trace)
            .as_ref()
            .map(TraceContext::trace_id_hex),
        outcome: outcome.name(),
        reason: Some(&*processed.reason).filter(|reason| !reason.is_empty()),
        duplicate_of: (outcome == Outcome::Duplicate)
            .then(|| EventId::from_wire(&processed.duplicate_of)),
        destination_ids: processed
            .destination_ids
            .iter()
            .map(|id| DestinationId::from_wire(id))
            .collect(),
        payload: Some(&event.payload[..]).filter(|payload| !payload.is_empty()).and_then(embedded),
    })?;
    // In JSON a line break can only be white space, and here it would end the data.
    let data = serde_json::to_string(&line).ok()?.replace(['\r', '\n'], " ");
    Some(format!("id: {}\ndata: {data}\n\n", line.event_id).into())
}
