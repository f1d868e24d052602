//! The routes under a destination: its secret, a test, and its attempts.

use std::time::{Duration, Instant};

use actix_web::{HttpRequest, HttpResponse, http::header, web::Payload};
use millrace_core::{
    DeliveryId, EventId, Period, Timestamp,
    model::{Destination, KeyScope},
    records::Delivery,
};
use millrace_runtime::{
    http::{ApiError, ApiResult, Router},
    routes,
    telemetry::SpanKind,
};
use millrace_store::Window;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::{
    App,
    access::{Caller, OwnDestination},
    input::{self, Query},
    page,
    views::{
        AttemptView,
        parameters::{Between, Paged},
    },
};
use crate::ops::{
    destinations as ops,
    fields::{Fields, parse},
};

const DEFAULT_GRACE: Duration = Duration::from_hours(24);
const TEST_EVENT_TYPE: &str = "millrace.test";

pub(super) fn routes(router: &mut Router) {
    routes![router, secret, rotate_secret, test, attempts];
}

#[derive(Serialize, ToSchema)]
pub(crate) struct SigningSecret {
    pub secret: String,
    /// What receivers verify with, when the secret is an ed25519 key.
    pub public_key: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SecretRotation {
    /// How long the old secret signs too. A day by default.
    grace: Option<Period>,
    /// Generated if absent.
    secret: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DestinationTest {
    event_type: Option<String>,
    /// By default the catalogue's example for `event_type`, if it has one.
    payload: Option<Value>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct DestinationTestResult {
    pub success: bool,
    pub event_id: EventId,
    pub status_code: Option<u16>,
    pub duration_ms: u64,
    pub response: Option<String>,
    pub error: Option<String>,
    /// What else a table or a bucket has shown.
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    pub findings: Map<String, Value>,
}

#[derive(Serialize, ToSchema)]
struct AttemptList {
    attempts: Vec<AttemptView>,
    next_cursor: Option<String>,
}

fn signs_nothing() -> ApiError {
    ApiError::not_found("not_found", "This type of destination signs nothing")
}

pub(crate) fn secret_of(destination: &Destination) -> ApiResult<SigningSecret> {
    let view = ops::sink_config(destination)?.secret().ok_or_else(signs_nothing)?;
    Ok(SigningSecret { secret: view.secret, public_key: view.public_key })
}

fn uncached(secret: SigningSecret) -> HttpResponse {
    HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(secret)
}

/// Get a webhook's signing secret
#[utoipa::path(
    get, path = "/v1/pipes/{pipe_id}/destinations/{destination_id}/secret", tag = "destinations",
    responses((status = 200, description = "For an admin key only", body = SigningSecret)),
)]
async fn secret(caller: Caller, OwnDestination(destination): OwnDestination) -> ApiResult {
    caller.require(KeyScope::Admin)?;
    secret_of(&destination).map(uncached)
}

/// Replace a webhook's signing secret
#[utoipa::path(
    post, path = "/v1/pipes/{pipe_id}/destinations/{destination_id}/secret/rotate",
    tag = "destinations",
    request_body = Option<SecretRotation>,
    responses((status = 200, description = "The new secret", body = SigningSecret)),
)]
async fn rotate_secret(
    app: App,
    OwnDestination(seen): OwnDestination,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    secret_of(&seen)?;
    rotate(&app, seen, input::fields(&request, body).await?).await.map(uncached)
}

/// `fields` may hold `grace` and `secret`.
pub(crate) async fn rotate(
    app: &App,
    seen: Destination,
    fields: Fields,
) -> ApiResult<SigningSecret> {
    let input: SecretRotation = parse(fields.into())?;
    let grace = input.grace.map_or(DEFAULT_GRACE, |period| period.0);
    let rotated = app.change(move |db, outgoing| {
        let destination = ops::find(db, seen.pipe, seen.id)?;
        ops::rotate_secret(db, outgoing, destination, input.secret.as_deref(), grace)
    });
    secret_of(&rotated.await?)
}

/// Try a destination out
///
/// Sends once, now, whatever the destination's state. It is no event of the pipe, and is not kept.
#[utoipa::path(
    post, path = "/v1/pipes/{pipe_id}/destinations/{destination_id}/test", tag = "destinations",
    request_body = Option<DestinationTest>,
    responses((status = 200, description = "Also if it failed", body = DestinationTestResult)),
)]
async fn test(
    app: App,
    OwnDestination(destination): OwnDestination,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let fields = input::fields(&request, body).await?;
    Ok(HttpResponse::Ok().json(try_out(&app, &destination, fields).await?))
}

/// The destination need not be saved. `fields` may hold `event_type` and `payload`.
pub(crate) async fn try_out(
    app: &App,
    destination: &Destination,
    fields: Fields,
) -> ApiResult<DestinationTestResult> {
    let mut input: DestinationTest = parse(fields.into())?;
    if input.payload.is_none()
        && let Some(name) = input.event_type.clone()
    {
        let workspace = destination.workspace;
        let kind = app.context.store.read(move |db| db.event_type(workspace, &name)).await?;
        input.payload = kind.and_then(|kind| kind.example(0).cloned()).map(Value::Object);
    }
    let delivery = test_delivery(destination, input);
    let (pipe, config) = ops::compiled(&app.context, destination.clone()).await?;
    let mut span = app.context.tracer.start("destination.test", SpanKind::Client, None);
    span.set("millrace.destination.id", || destination.id.to_string());
    let started = Instant::now();
    let (reply, findings) = config.test(&pipe, &delivery, span.context()).await;
    let error = reply.problem().map(str::to_owned);
    Ok(DestinationTestResult {
        success: error.is_none(),
        event_id: delivery.event(),
        status_code: reply.status,
        duration_ms: started.elapsed().as_millis() as u64,
        response: reply.status.map(|_| String::from_utf8_lossy(&reply.body).into_owned()),
        error,
        findings,
    })
}

fn test_delivery(destination: &Destination, input: DestinationTest) -> Delivery {
    let (now, event_type) =
        (Timestamp::now(), input.event_type.unwrap_or_else(|| TEST_EVENT_TYPE.to_owned()));
    let example = || json!({"type": event_type, "test": true, "timestamp": now});
    Delivery {
        delivery_id: DeliveryId::derive(EventId::generate(now), now, destination.id, None)
            .to_wire(),
        workspace_id: destination.workspace.to_wire(),
        pipe_id: destination.pipe.to_wire(),
        destination_id: destination.id.to_wire(),
        payload: input.payload.unwrap_or_else(example).to_string().into(),
        event_type,
        received_at: now.millis(),
        ..Delivery::default()
    }
}

/// List a destination's attempts
#[utoipa::path(
    get, path = "/v1/pipes/{pipe_id}/destinations/{destination_id}/attempts", tag = "destinations",
    params(
        Paged, Between,
        ("success" = Option<bool>, Query, description = "Only those that succeeded, or failed"),
    ),
    responses((status = 200, description = "Newest first", body = AttemptList)),
)]
async fn attempts(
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
    let next_cursor = page::cut(&mut attempts, limit, |attempt| attempt.cursor());
    let attempts = attempts.into_iter().map(AttemptView::from).collect();
    Ok(HttpResponse::Ok().json(AttemptList { attempts, next_cursor }))
}
