//! `/v1/workspaces`.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_runtime::http::ApiResult;
use millrace_store::Workspace;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{App, access::Operator, input, input::Query, page};
use crate::ops;

fn view(workspace: &Workspace) -> Value {
    json!({
        "workspace_id": workspace.id,
        "workspace_name": workspace.name,
        "workspace_created_ts": workspace.created_at,
    })
}

pub(super) async fn list(app: App, _: Operator, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    query.finish()?;
    let mut rows =
        app.context.store.read(move |db| db.workspaces(page.after, page.to_fetch())).await?;
    let next = page.cut(&mut rows, |workspace| workspace.id);
    Ok(page::respond("workspaces", rows.iter().map(view).collect(), next))
}

pub(super) async fn create(
    app: App,
    _: Operator,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Input {
        workspace_name: String,
    }
    let input: Input = input::body(&request, body).await?;
    let (workspace, key) =
        app.change(move |db, _| ops::workspaces::create(db, &input.workspace_name)).await?;
    let mut created = view(&workspace);
    created["api_key"] = key.reveal().into();
    Ok(HttpResponse::Created().json(created))
}
