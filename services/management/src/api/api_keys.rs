//! `/v1/api-keys`.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{ApiKeyId, model::ApiKey};
use millrace_runtime::http::{ApiError, ApiResult};
use serde_json::{Value, json};

use super::{
    App,
    access::{WorkspaceCaller, path_id},
    input::{self, Query},
    page,
};
use crate::ops::api_keys as ops;

fn view(key: &ApiKey) -> Value {
    json!({
        "api_key_id": key.id,
        "api_key_name": key.name,
        "api_key_prefix": key.prefix,
        "api_key_status": if key.revoked_at.is_some() { "revoked" } else { "active" },
        "api_key_scope": key.scope,
        "api_key_pipe_ids": key.pipes,
        "api_key_created_ts": key.created_at,
    })
}

fn named(request: &HttpRequest) -> ApiResult<ApiKeyId> {
    path_id(request, "api_key_id").ok_or_else(ops::not_found)
}

pub(super) async fn list(
    app: App,
    WorkspaceCaller(caller): WorkspaceCaller,
    request: HttpRequest,
) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    query.finish()?;
    let mut keys = app
        .context
        .store
        .read(move |db| db.api_keys(caller.workspace, page.after, page.to_fetch()))
        .await?;
    let next = page.cut(&mut keys, |key| key.id);
    Ok(page::respond("api_keys", keys.iter().map(view).collect(), next))
}

pub(super) async fn create(
    app: App,
    WorkspaceCaller(caller): WorkspaceCaller,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let fields = input::fields(&request, body).await?;
    let (key, secret) = app.change(move |db, _| ops::create(db, caller.workspace, fields)).await?;
    let mut created = view(&key);
    created["api_key"] = secret.reveal().into();
    Ok(HttpResponse::Created().json(created))
}

pub(super) async fn get(
    app: App,
    WorkspaceCaller(caller): WorkspaceCaller,
    request: HttpRequest,
) -> ApiResult {
    let id = named(&request)?;
    let key = app.context.store.read(move |db| ops::find(db, caller.workspace, id)).await?;
    Ok(HttpResponse::Ok().json(view(&key)))
}

pub(super) async fn update(
    app: App,
    WorkspaceCaller(caller): WorkspaceCaller,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let (id, fields) = (named(&request)?, input::fields(&request, body).await?);
    let changed = app.change(move |db, outgoing| {
        let key = ops::find(db, caller.workspace, id)?;
        ops::update(db, outgoing, key, fields)
    });
    Ok(HttpResponse::Ok().json(view(&changed.await?)))
}

pub(super) async fn revoke(
    app: App,
    WorkspaceCaller(caller): WorkspaceCaller,
    request: HttpRequest,
) -> ApiResult {
    let id = named(&request)?;
    if id == caller.id {
        return Err(ApiError::bad_request(
            "cannot_revoke_current_key",
            "A key cannot revoke itself; use another",
        ));
    }
    app.change(move |db, outgoing| {
        let key = ops::find(db, caller.workspace, id)?;
        ops::revoke(db, outgoing, key)
    })
    .await?;
    Ok(HttpResponse::NoContent().finish())
}
