//! The routes that take events in.

use std::{sync::Arc, time::SystemTime};

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::{StatusCode, header},
    web::{Data, Payload},
};
use bytes::Bytes;
use millrace_core::{
    EventId, PipeId,
    model::{KeyScope, PipeStatus},
};
use millrace_runtime::{
    config::PipeConfig,
    http::{self, ApiError, ApiResult, RequestId},
};
use serde::Serialize;
use serde_json::json;

use crate::{
    Ingestor,
    admission::{SMALL_BYTES, off_the_worker},
    body::{self, BodyError, BodyHeaders},
    submission::{Form, Prepared, Submission},
};

#[derive(Serialize)]
struct Receipt<'a> {
    accepted: bool,
    pipe_id: PipeId,
    pipe_name: &'a str,
    records_count: usize,
    request_id: RequestId,
    message: &'static str,
    event_ids: &'a [EventId],
}

pub(crate) async fn post(
    form: Form,
    ingestor: Data<Ingestor>,
    request: HttpRequest,
    payload: Payload,
) -> HttpResponse {
    let request_id = RequestId::generate();
    let mut response =
        accept(form, &ingestor, &request, payload, request_id).await.unwrap_or_else(|error| {
            ApiError { request_id: Some(request_id), ..error }.error_response()
        });
    response.headers_mut().insert(RequestId::HEADER, request_id.header_value());
    response
}

/// For someone who opens the URL in a browser.
pub(crate) async fn explain(ingestor: Data<Ingestor>, request: HttpRequest) -> ApiResult {
    let id = pipe_id(&request)?;
    http::require_lease(&ingestor.context.config).await?;
    active_pipe(&ingestor, id).await?;
    let message =
        "Send events to this URL with POST: a JSON object, an array of them, or JSON Lines";
    Ok(HttpResponse::Ok().json(json!({"pipe_id": id, "message": message})))
}

async fn accept(
    form: Form,
    ingestor: &Data<Ingestor>,
    request: &HttpRequest,
    payload: Payload,
    request_id: RequestId,
) -> ApiResult {
    let (context, started) = (&ingestor.context, SystemTime::now());
    let pipe = authorize(ingestor, request).await?;
    let client_ip = (pipe.pipe.settings.pipe_add_ingest_ip)
        .then(|| http::client_address(request, &context.settings.trusted_proxy_cidr))
        .flatten();
    let submission = Submission {
        form,
        pipe: pipe.clone(),
        event_type: event_type(request)?,
        idempotency_key: (request.headers().get("idempotency-key"))
            .map(|key| Bytes::copy_from_slice(key.as_bytes())),
        client_ip: client_ip.map(|address| address.to_string()).unwrap_or_default(),
        caller: http::caller_trace(request),
        started,
    };
    let limit = context.settings.max_request_bytes;
    let raw = http::read_body(request, payload, limit, "--max-request-bytes").await?;
    let (Prepared { ids, events, mut request_span }, _room) =
        unpack(ingestor, request, raw, submission).await?;

    let published = ingestor.intake.publish(events).await;
    request_span.set("http.request.method", || "POST");
    request_span.set("http.route", || form.route());
    request_span.set("http.response.status_code", || if published.is_ok() { 202 } else { 503 });
    if let Err(error) = published {
        tracing::warn!(pipe_id = %pipe.pipe.id, "events were refused: {error}");
        request_span.fail(&error.to_string());
        return Err(ApiError::broker_unavailable());
    }
    context.metrics.events_accepted.inc_by(ids.len() as u64);
    Ok(HttpResponse::Accepted().json(Receipt {
        accepted: true,
        pipe_id: pipe.pipe.id,
        pipe_name: &pipe.pipe.settings.pipe_name,
        records_count: ids.len(),
        request_id,
        message: "Records accepted for processing",
        event_ids: &ids,
    }))
}

async fn authorize(ingestor: &Ingestor, request: &HttpRequest) -> ApiResult<Arc<PipeConfig>> {
    let id = pipe_id(request)?;
    http::require_lease(&ingestor.context.config).await?;
    let key = http::authenticate(request, &ingestor.context).await?;
    let pipe = active_pipe(ingestor, id).await?;
    if pipe.pipe.workspace != key.workspace {
        return Err(no_active_pipe());
    }
    if !key.scope.allows(KeyScope::Ingest) || !key.reaches(id) {
        return Err(ApiError::forbidden("This API key may not send events to this pipe"));
    }
    if pipe.pipe.is_system() {
        return Err(ApiError::forbidden("Only Millrace itself sends events to `_system`"));
    }
    Ok(pipe)
}

fn pipe_id(request: &HttpRequest) -> ApiResult<PipeId> {
    request.match_info().query("pipe_id").parse().map_err(|_| ApiError::invalid_pipe_id())
}

async fn active_pipe(ingestor: &Ingestor, id: PipeId) -> ApiResult<Arc<PipeConfig>> {
    let pipe = ingestor.context.config.pipe(id).await?;
    pipe.filter(|pipe| pipe.pipe.settings.pipe_status == PipeStatus::Active)
        .ok_or_else(no_active_pipe)
}

fn no_active_pipe() -> ApiError {
    ApiError::not_found("pipe_not_found", "There is no pipe with that id, or it is paused")
}

/// Small plain JSON is handled in place. Anything else may unfold into much more.
async fn unpack<'a>(
    ingestor: &'a Data<Ingestor>,
    request: &HttpRequest,
    raw: Bytes,
    submission: Submission,
) -> ApiResult<(Prepared, Option<tokio::sync::SemaphorePermit<'a>>)> {
    let limits = ingestor.context.settings.limits();
    let text_of = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    let (content_type, content_encoding) =
        (text_of(header::CONTENT_TYPE), text_of(header::CONTENT_ENCODING));
    let plain = content_encoding.is_none() && matches!(raw.first(), Some(b'{' | b'['));
    if plain && raw.len() <= SMALL_BYTES {
        let headers = BodyHeaders { content_type, content_encoding };
        let text = body::decode(raw, &headers, &limits)?;
        return Ok((submission.read(ingestor, text, &headers)?, None));
    }

    let owned = Arc::new([content_type, content_encoding].map(|value| value.map(str::to_owned)));
    fn borrowed([content_type, content_encoding]: &[Option<String>; 2]) -> BodyHeaders<'_> {
        BodyHeaders {
            content_type: content_type.as_deref(),
            content_encoding: content_encoding.as_deref(),
        }
    }
    let (turn, headers) = (ingestor.admission.turn_to_unpack().await?, owned.clone());
    let text = off_the_worker(move || Ok(body::decode(raw, &borrowed(&headers), &limits)?)).await?;
    let room = ingestor.admission.room_for(&text).await?;
    drop(turn);
    let shared = ingestor.clone();
    let prepared = off_the_worker(move || submission.read(&shared, text, &borrowed(&owned)));
    Ok((prepared.await?, Some(room)))
}

fn event_type(request: &HttpRequest) -> ApiResult<Option<String>> {
    let Some(value) = request.headers().get("x-event-type") else { return Ok(None) };
    let text = str::from_utf8(value.as_bytes()).map_err(|_| {
        ApiError::bad_request("invalid_payload", "The X-Event-Type header is not UTF-8")
    })?;
    Ok((!text.is_empty()).then(|| text.to_owned()))
}

impl From<BodyError> for ApiError {
    fn from(error: BodyError) -> Self {
        let status = StatusCode::from_u16(error.status).unwrap_or(StatusCode::BAD_REQUEST);
        Self::new(status, error.code, error.message)
    }
}
