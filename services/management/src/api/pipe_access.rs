//! `/v1/pipes/{pipe_id}/limits` and `/v1/pipes/{pipe_id}/allowed-origins`.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{
    OriginId, PipeId, Timestamp,
    model::{AllowedOrigin, PipeLimits},
};
use millrace_runtime::{
    http::{ApiResult, Router},
    routes,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    App,
    access::{OwnPipe, path_id},
    input::{self, Query},
    page,
    views::parameters::Paged,
};
use crate::ops::{
    fields::{Fields, parse},
    pipe_access as ops,
};

pub(super) fn routes(router: &mut Router) {
    routes![router, limits, set_limits, remove_limits];
    routes![router, list_origins, add_origin, origin, change_origin, remove_origin];
}

#[derive(Serialize, ToSchema)]
struct LimitsOfPipe {
    limits: Option<PipeLimits>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct AllowedOriginView {
    pipe_allowed_origin_id: OriginId,
    pipe_id: PipeId,
    origin_domain: String,
    origin_created_ts: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct AllowedOriginList {
    allowed_origins: Vec<AllowedOriginView>,
    next_cursor: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AllowedOriginInput {
    #[schema(pattern = "^https?://[a-zA-Z0-9.-]+(:[0-9]+)?$", example = "https://app.example.com")]
    origin_domain: String,
}

pub(super) fn view(pipe_id: PipeId, origin: &AllowedOrigin) -> AllowedOriginView {
    AllowedOriginView {
        pipe_allowed_origin_id: origin.id,
        pipe_id,
        origin_domain: origin.domain.clone(),
        origin_created_ts: origin.created_at,
    }
}

pub(crate) fn named(request: &HttpRequest) -> ApiResult<OriginId> {
    path_id(request, "origin_id").ok_or_else(ops::origin_not_found)
}

/// Read a pipe's limits
#[utoipa::path(
    get, path = "/v1/pipes/{pipe_id}/limits", tag = "limits",
    responses((status = 200, description = "Null if it has none", body = LimitsOfPipe)),
)]
async fn limits(OwnPipe(pipe): OwnPipe) -> ApiResult {
    Ok(HttpResponse::Ok().json(LimitsOfPipe { limits: pipe.access.limits }))
}

/// Set a pipe's limits
#[utoipa::path(
    put, path = "/v1/pipes/{pipe_id}/limits", tag = "limits", request_body = PipeLimits,
    responses((status = 200, description = "The limits", body = LimitsOfPipe)),
)]
async fn set_limits(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let limits = Some(input::whole_body::<PipeLimits>(&request, body).await?);
    app.change(move |db, outgoing| ops::set_limits(db, outgoing, pipe.id, limits)).await?;
    Ok(HttpResponse::Ok().json(LimitsOfPipe { limits }))
}

/// Remove a pipe's limits
#[utoipa::path(
    delete, path = "/v1/pipes/{pipe_id}/limits", tag = "limits",
    responses((status = 204, description = "It has none now")),
)]
async fn remove_limits(app: App, OwnPipe(pipe): OwnPipe) -> ApiResult {
    app.change(move |db, outgoing| ops::set_limits(db, outgoing, pipe.id, None)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// List the origins whose pages may send to a pipe
#[utoipa::path(
    get, path = "/v1/pipes/{pipe_id}/allowed-origins", tag = "allowed origins", params(Paged),
    responses((status = 200, description = "Oldest first", body = AllowedOriginList)),
)]
async fn list_origins(OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    query.finish()?;
    let mut origins = pipe.access.origins;
    origins.retain(|origin| origin.id > page.after);
    let next_cursor = page.cut(&mut origins, |origin| origin.id);
    let allowed_origins = origins.iter().map(|origin| view(pipe.id, origin)).collect();
    Ok(HttpResponse::Ok().json(AllowedOriginList { allowed_origins, next_cursor }))
}

/// Allow an origin
#[utoipa::path(
    post, path = "/v1/pipes/{pipe_id}/allowed-origins", tag = "allowed origins",
    request_body = AllowedOriginInput,
    responses((status = 201, description = "As a browser spells it", body = AllowedOriginView)),
)]
async fn add_origin(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let fields = input::fields(&request, body).await?;
    Ok(HttpResponse::Created().json(save(&app, pipe.id, None, fields).await?))
}

/// Read an allowed origin
#[utoipa::path(
    get, path = "/v1/pipes/{pipe_id}/allowed-origins/{origin_id}", tag = "allowed origins",
    responses((status = 200, description = "The origin", body = AllowedOriginView)),
)]
async fn origin(OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let origins = &pipe.access.origins;
    Ok(HttpResponse::Ok().json(view(pipe.id, &origins[ops::position(origins, named(&request)?)?])))
}

/// Change an allowed origin
#[utoipa::path(
    patch, path = "/v1/pipes/{pipe_id}/allowed-origins/{origin_id}", tag = "allowed origins",
    request_body = AllowedOriginInput,
    responses((status = 200, description = "The origin", body = AllowedOriginView)),
)]
async fn change_origin(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let (id, fields) = (named(&request)?, input::fields(&request, body).await?);
    Ok(HttpResponse::Ok().json(save(&app, pipe.id, Some(id), fields).await?))
}

/// Remove an allowed origin
#[utoipa::path(
    delete, path = "/v1/pipes/{pipe_id}/allowed-origins/{origin_id}", tag = "allowed origins",
    responses((status = 204, description = "It is gone")),
)]
async fn remove_origin(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let id = named(&request)?;
    app.change(move |db, outgoing| ops::remove_origin(db, outgoing, pipe.id, id)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Adds an origin, or changes the one with the id `existing`.
pub(crate) async fn save(
    app: &App,
    pipe: PipeId,
    existing: Option<OriginId>,
    fields: Fields,
) -> ApiResult<AllowedOriginView> {
    let AllowedOriginInput { origin_domain } = parse(fields.into())?;
    let saved = app
        .change(move |db, outgoing| ops::save_origin(db, outgoing, pipe, existing, &origin_domain));
    Ok(view(pipe, &saved.await?))
}
