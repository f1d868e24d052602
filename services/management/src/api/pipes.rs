//! `/v1/pipes`.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{
    PipeId, Timestamp, WorkspaceId,
    model::{Pipe, PipeSettings},
};
use millrace_runtime::http::ApiResult;
use millrace_store::PipeQuery;
use serde::Serialize;
use serde_json::json;

use super::{
    App,
    access::{Caller, OwnPipe, WorkspaceCaller},
    destinations,
    input::{self, Query},
    page,
};
use crate::ops::pipes as ops;

#[derive(Serialize)]
struct PipeView {
    pipe_id: PipeId,
    workspace_id: WorkspaceId,
    #[serde(flatten)]
    settings: PipeSettings,
    pipe_created_ts: Timestamp,
    pipe_updated_ts: Timestamp,
}

fn view(pipe: Pipe) -> PipeView {
    PipeView {
        pipe_id: pipe.id,
        workspace_id: pipe.workspace,
        settings: pipe.settings,
        pipe_created_ts: pipe.created_at,
        pipe_updated_ts: pipe.updated_at,
    }
}

pub(super) async fn list(app: App, Caller(key): Caller, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    let wanted = PipeQuery {
        workspace: key.workspace,
        name: query.get("pipe_name"),
        among: key.pipes.clone(),
        include_system: query.flag("include_system").unwrap_or_default(),
        after: page.after,
        limit: page.to_fetch(),
    };
    query.finish()?;
    let mut pipes = app.context.store.read(move |db| db.pipes(&wanted)).await?;
    let next = page.cut(&mut pipes, |pipe| pipe.id);
    Ok(page::respond("pipes", pipes.into_iter().map(view).collect(), next))
}

pub(super) async fn create(
    app: App,
    WorkspaceCaller(key): WorkspaceCaller,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let fields = input::fields(&request, body).await?;
    let pipe = app.change(move |db, _| ops::create(db, key.workspace, fields)).await?;
    Ok(HttpResponse::Created().json(view(pipe)))
}

pub(super) async fn get(app: App, OwnPipe(pipe): OwnPipe) -> ApiResult {
    let listed = destinations::listed(&app, pipe.id).await?;
    let destinations = listed.into_iter().map(destinations::view).collect::<ApiResult<Vec<_>>>()?;
    Ok(HttpResponse::Ok().json(json!({"pipe": view(pipe), "destinations": destinations})))
}

pub(super) async fn update(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let fields = input::fields(&request, body).await?;
    let (pipe, warnings) =
        app.change(move |db, outgoing| ops::update(db, outgoing, pipe.id, fields)).await?;
    Ok(HttpResponse::Ok().json(json!({"pipe": view(pipe), "warnings": warnings})))
}

pub(super) async fn delete(app: App, OwnPipe(pipe): OwnPipe) -> ApiResult {
    app.change(move |db, outgoing| ops::delete(db, outgoing, pipe.id)).await?;
    Ok(HttpResponse::NoContent().finish())
}
