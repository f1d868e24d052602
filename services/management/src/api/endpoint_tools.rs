//! The routes under a destination: its secret, a test, and its attempts.

use std::time::{Duration, Instant};

use actix_web::{HttpRequest, HttpResponse, http::header, web::Payload};
use millrace_core::{
    DeliveryId, EventId, Period, Timestamp,
    model::{Destination, KeyScope},
    records::Delivery,
};
use millrace_runtime::{
    http::{ApiError, ApiResult},
    telemetry::SpanKind,
};
use millrace_sinks::{Sink, Verdict};
use millrace_store::Window;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    App,
    access::{Caller, OwnDestination},
    input::{self, Query},
    page,
    views::AttemptView,
};
use crate::ops::destinations as ops;

const DEFAULT_GRACE: Duration = Duration::from_hours(24);
const TEST_EVENT_TYPE: &str = "millrace.test";

fn secret_of(destination: &Destination) -> ApiResult {
    let view = ops::sink_config(destination)?.secret();
    let view = view.ok_or_else(|| {
        ApiError::not_found("not_found", "This type of destination signs nothing")
    })?;
    let secret = json!({"secret": view.secret, "public_key": view.public_key});
    Ok(HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(secret))
}

pub(super) async fn secret(
    caller: Caller,
    OwnDestination(destination): OwnDestination,
) -> ApiResult {
    caller.require(KeyScope::Admin)?;
    secret_of(&destination)
}

pub(super) async fn rotate_secret(
    app: App,
    OwnDestination(seen): OwnDestination,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Input {
        grace: Option<Period>,
        secret: Option<String>,
    }
    let input: Input = input::body(&request, body).await?;
    let grace = input.grace.map_or(DEFAULT_GRACE, |period| period.0);
    let rotated = app.change(move |db, outgoing| {
        let destination = ops::find(db, seen.pipe, seen.id)?;
        ops::rotate_secret(db, outgoing, destination, input.secret.as_deref(), grace)
    });
    secret_of(&rotated.await?)
}

/// Sends once, now, whatever the destination's state. It is no event of the pipe, and is not kept.
pub(super) async fn test(
    app: App,
    OwnDestination(destination): OwnDestination,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Input {
        event_type: Option<String>,
        payload: Option<Value>,
    }
    let input: Input = input::body(&request, body).await?;
    let (now, event_type) =
        (Timestamp::now(), input.event_type.unwrap_or_else(|| TEST_EVENT_TYPE.to_owned()));
    let payload = input
        .payload
        .unwrap_or_else(|| json!({"type": event_type, "test": true, "timestamp": now}));
    let id = EventId::generate(now);
    let delivery = Delivery {
        delivery_id: DeliveryId::derive(id, now, destination.id, None).to_wire(),
        destination_id: destination.id.to_wire(),
        event_type,
        payload: payload.to_string().into(),
        received_at: now.millis(),
        ..Delivery::default()
    };
    let sink = Sink::new(&ops::sink_config(&destination)?, &app.context.egress)
        .map_err(ApiError::internal)?;
    let mut span = app.context.tracer.start("destination.test", SpanKind::Client, None);
    span.set("millrace.destination.id", || destination.id.to_string());
    let started = Instant::now();
    let reply = sink.send(&id.to_string(), &[delivery], Some(span.context())).await;
    Ok(HttpResponse::Ok().json(json!({
        "success": reply.verdict == Verdict::Delivered,
        "event_id": id,
        "status_code": reply.status,
        "duration_ms": started.elapsed().as_millis() as u64,
        "response": reply.status.map(|_| String::from_utf8_lossy(&reply.body)),
        "error": reply.error,
    })))
}

pub(super) async fn attempts(
    app: App,
    OwnDestination(destination): OwnDestination,
    request: HttpRequest,
) -> ApiResult {
    let mut query = Query::of(&request);
    let (window, success) = (page::by_time(&mut query), query.flag("success"));
    query.finish()?;
    let (limit, window) = (window.limit, Window { limit: window.limit + 1, ..window });
    let mut attempts =
        app.context.store.read(move |db| db.attempts(destination.id, &window, success)).await?;
    let next = (attempts.len() > limit).then(|| page::encode(&attempts[limit - 1].cursor()));
    attempts.truncate(limit);
    Ok(page::respond("attempts", attempts.into_iter().map(AttemptView::from).collect(), next))
}
