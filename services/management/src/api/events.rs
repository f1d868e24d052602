//! `/v1/events/{event_id}`.

use actix_web::{HttpRequest, HttpResponse, http::header, web::Payload};
use millrace_core::DestinationId;
use millrace_runtime::http::ApiResult;
use serde::Deserialize;
use serde_json::json;

use super::{App, access::OwnEvent, input, views::EventView};
use crate::{
    ops::{erasure, timeline::Timeline},
    replay,
};

pub(super) async fn timeline(OwnEvent(timeline): OwnEvent) -> HttpResponse {
    HttpResponse::Ok().json(EventView::new(timeline, true))
}

pub(super) async fn payload(app: App, OwnEvent(timeline): OwnEvent) -> ApiResult {
    let payload = app.context.store.read(move |db| timeline.payload(db)).await?;
    // These are the sender's bytes, which a browser must not take for a page.
    let no_guessing = (header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    Ok(HttpResponse::Ok().content_type("application/json").insert_header(no_guessing).body(payload))
}

pub(super) async fn erase(app: App, OwnEvent(Timeline { event, .. }): OwnEvent) -> ApiResult {
    let retention = app.context.settings.retention();
    app.change(move |db, outgoing| {
        Ok(erasure::erase(db, outgoing, retention, event.pipe, event.id)?)
    })
    .await?;
    Ok(HttpResponse::NoContent().finish())
}

pub(super) async fn resend(
    app: App,
    OwnEvent(seen): OwnEvent,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Input {
        destination_id: Option<DestinationId>,
    }
    let (input, context): (Input, _) = (input::body(&request, body).await?, app.context.clone());
    let queued = app.change(move |db, outgoing| {
        let timeline = Timeline::load(db, seen.event.id)?.ok_or_else(OwnEvent::missing)?;
        replay::resend(db, &context, outgoing, &timeline, input.destination_id)
    });
    let replay = queued.await?;
    Ok(HttpResponse::Accepted().json(json!({"replay_id": replay.id, "deliveries": replay.queued})))
}
