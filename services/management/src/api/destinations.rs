//! `/v1/pipes/{pipe_id}/destinations`.

use std::time::Duration;

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{
    DestinationId, PipeId, Timestamp,
    model::{Destination, DestinationSettings, DestinationStatus, DestinationType},
};
use millrace_runtime::http::ApiResult;
use millrace_store::{AttemptCounts, Health};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    App,
    access::{OwnDestination, OwnPipe},
    input::{self, Query},
    page,
};
use crate::ops::destinations::{self as ops, Draft};

const HEALTH_WINDOW: Duration = Duration::from_hours(24);

#[derive(Serialize)]
pub(super) struct DestinationView {
    destination_id: DestinationId,
    pipe_id: PipeId,
    destination_type: DestinationType,
    destination_status: DestinationStatus,
    destination_status_reason: Option<String>,
    destination_config: Value,
    #[serde(flatten)]
    settings: DestinationSettings,
    destination_created_ts: Timestamp,
    destination_updated_ts: Timestamp,
}

pub(super) fn view(destination: Destination) -> ApiResult<DestinationView> {
    Ok(DestinationView {
        destination_config: ops::sink_config(&destination)?.redacted(),
        destination_id: destination.id,
        pipe_id: destination.pipe,
        destination_type: destination.kind,
        destination_status: destination.status,
        destination_status_reason: destination.status_reason,
        settings: destination.settings,
        destination_created_ts: destination.created_at,
        destination_updated_ts: destination.updated_at,
    })
}

fn health_view(status: DestinationStatus, health: &Health, counts: AttemptCounts) -> Value {
    // A breaker lives in memory, so after a restart only a later success shows that it is closed.
    let open_until = health
        .breaker_open_until
        .filter(|_| health.last_delivery_at < Some(health.breaker_changed_at));
    let state = match status {
        DestinationStatus::Blocked => "blocked",
        DestinationStatus::Disabled => "disabled",
        DestinationStatus::Active if open_until.is_some() => "breaker_open",
        DestinationStatus::Active if health.failing_since.is_some() => "failing",
        DestinationStatus::Active if health.last_delivery_at.is_some() => "healthy",
        DestinationStatus::Active => "idle",
    };
    let per_attempt =
        |total: i64| (counts.attempts > 0).then(|| total as f64 / counts.attempts as f64);
    json!({
        "state": state,
        "attempts": counts.attempts,
        "success_rate": per_attempt(counts.successes),
        "mean_latency_ms": per_attempt(counts.duration_ms).map(|mean| (mean * 10.0).round() / 10.0),
        "last_attempt_at": health.last_attempt_at,
        "last_delivery_at": health.last_delivery_at,
        "last_error": health.last_error,
        "failing_since": health.failing_since,
        "breaker_open_until": open_until,
    })
}

pub(super) async fn listed(app: &App, pipe: PipeId) -> ApiResult<Vec<Destination>> {
    let mut destinations = app.context.store.read(move |db| db.destinations(pipe)).await?;
    destinations.retain(|destination| !destination.replay_only);
    Ok(destinations)
}

pub(super) async fn list(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    query.finish()?;
    let mut destinations = listed(&app, pipe.id).await?;
    destinations.retain(|destination| destination.id > page.after);
    let next = page.cut(&mut destinations, |destination| destination.id);
    Ok(page::respond(
        "destinations",
        destinations.into_iter().map(view).collect::<ApiResult<_>>()?,
        next,
    ))
}

pub(super) async fn create(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let draft = Draft::new(&pipe, input::fields(&request, body).await?, &app.context.egress)?;
    draft.check_addresses(&app.context.egress).await?;
    let created =
        app.change(move |db, outgoing| ops::create(db, outgoing, draft.destination)).await?;
    Ok(HttpResponse::Created().json(view(created)?))
}

pub(super) async fn get(app: App, OwnDestination(destination): OwnDestination) -> ApiResult {
    let (id, status) = (destination.id, destination.status);
    let health = app.context.store.read(move |db| {
        let health = db.health(&[id])?.remove(&id).unwrap_or_default();
        ApiResult::Ok(health_view(
            status,
            &health,
            db.attempt_counts(id, Timestamp::now() - HEALTH_WINDOW)?,
        ))
    });
    let health = health.await?;
    Ok(HttpResponse::Ok().json(json!({"destination": view(destination)?, "health": health})))
}

pub(super) async fn update(
    app: App,
    OwnDestination(seen): OwnDestination,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let (fields, egress) = (input::fields(&request, body).await?, app.context.egress.clone());
    // DNS is asked outside the transaction, which then applies the change to the latest version.
    Draft::changed(seen.clone(), fields.clone(), &egress)?.check_addresses(&egress).await?;
    let changed = app.change(move |db, outgoing| {
        let draft = Draft::changed(ops::find(db, seen.pipe, seen.id)?, fields, &egress)?;
        ops::update(db, outgoing, draft.destination)
    });
    Ok(HttpResponse::Ok().json(json!({"destination": view(changed.await?)?})))
}

pub(super) async fn set_status(
    app: App,
    OwnDestination(seen): OwnDestination,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    #[derive(Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Chosen {
        Active,
        Blocked,
    }
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Input {
        destination_status: Chosen,
    }
    let status = match input::body::<Input>(&request, body).await?.destination_status {
        Chosen::Active => DestinationStatus::Active,
        Chosen::Blocked => DestinationStatus::Blocked,
    };
    app.change(move |db, outgoing| {
        let destination = ops::find(db, seen.pipe, seen.id)?;
        ops::set_status(db, outgoing, destination, status)
    })
    .await?;
    Ok(HttpResponse::Ok().json(json!({"destination_status": status})))
}

pub(super) async fn delete(app: App, OwnDestination(destination): OwnDestination) -> ApiResult {
    app.change(move |db, outgoing| ops::delete(db, outgoing, &destination)).await?;
    Ok(HttpResponse::NoContent().finish())
}
