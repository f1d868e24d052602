//! `GET /v1/pipes/{pipe_id}/tail`, as server-sent events.

use std::{convert::Infallible, time::Duration};

use actix_web::{HttpRequest, HttpResponse, http::header};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use millrace_core::{
    DestinationId, EventId, PipeId, Timestamp, TraceContext,
    model::Pipe,
    records::{Event, Outcome, Processed},
};
use millrace_runtime::{
    http::{ApiResult, Router},
    routes,
};
use serde::Serialize;
use serde_json::value::RawValue;
use tokio::time::{Instant, interval_at};

use super::{
    App,
    access::OwnPipe,
    input::Query,
    search::criteria,
    views::{embedded, parameters::Matching},
};
use crate::{ops::search::Criteria, tail::Seen};

pub(super) fn routes(router: &mut Router) {
    routes![router, watch];
}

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

/// Watch a pipe's events as they are processed
#[utoipa::path(
    get,
    path = "/v1/pipes/{pipe_id}/tail",
    tag = "history",
    params(("pipe_id" = PipeId, Path), Matching),
    responses((
        status = 200,
        description = "Server-sent events, without end",
        content_type = "text/event-stream",
        body = String,
    )),
)]
async fn watch(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let is_allowed =
        async |request: &HttpRequest, app: &App| OwnPipe::find(request, app).await.is_ok();
    stream_events(app, &pipe, request, line, is_allowed).await
}

/// Sends what `show` makes of each event that the query asks for, for as long as `is_allowed`.
pub(crate) async fn stream_events(
    app: App,
    pipe: &Pipe,
    request: HttpRequest,
    show: fn(&Processed, &Event) -> Option<String>,
    is_allowed: impl AsyncFn(&HttpRequest, &App) -> bool + Copy + 'static,
) -> ApiResult {
    let mut query = Query::of(&request);
    let criteria = criteria(&mut query);
    query.finish()?;
    let render = Box::new(move |processed: &Processed| {
        let event = wanted(processed, &criteria)?;
        // In JSON or HTML a line break is white space, and here it would end the data.
        let data = show(processed, event)?.replace(['\r', '\n'], " ");
        Some(Bytes::from(format!("id: {}\ndata: {data}\n\n", event.id())))
    });
    let watch = app.tail.watch(&app.context.bus, pipe, render).await?;

    let heartbeats = interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
    let events = stream::unfold(
        (app, request, watch, heartbeats),
        move |(app, request, mut watch, mut heartbeats)| async move {
            let chunk = tokio::select! {
                biased;
                () = app.context.shutdown.cancelled() => return None,
                _ = heartbeats.tick() => is_allowed(&request, &app).await.then(|| Bytes::from(": waiting\n\n"))?,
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

fn wanted<'a>(processed: &'a Processed, criteria: &Criteria) -> Option<&'a Event> {
    processed.event.as_ref().filter(|event| {
        criteria.admits(&event.event_type, processed.outcome())
            && criteria.admits_payload(Some(&event.payload), event.origin.as_deref())
    })
}

fn line(processed: &Processed, event: &Event) -> Option<String> {
    let outcome = processed.outcome();
    let line = Line {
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
    };
    serde_json::to_string(&line).ok()
}
