//! `/v1/templates`.

use actix_web::HttpResponse;
use millrace_core::model::{FieldType, PipeTemplate};
use millrace_rules::{METADATA_COLUMNS, TEMPLATES, TemplateInfo};
use millrace_runtime::{http::Router, routes};
use serde::Serialize;
use utoipa::ToSchema;

use super::access::Caller;

pub(super) fn routes(router: &mut Router) {
    routes![router, list];
}

#[derive(Serialize, ToSchema)]
struct TemplateList {
    templates: Vec<TemplateView>,
    /// Always null.
    next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct TemplateView {
    id: PipeTemplate,
    name: PipeTemplate,
    description: &'static str,
    /// What it reads from a payload.
    fields: Vec<TemplateField>,
    added_fields: Vec<TemplateField>,
}

#[derive(Serialize, ToSchema)]
struct TemplateField {
    name: &'static str,
    #[serde(rename = "type")]
    kind: FieldType,
}

fn view(info: TemplateInfo) -> TemplateView {
    let field = |&(name, kind): &(&'static str, FieldType)| TemplateField { name, kind };
    let metadata = METADATA_COLUMNS.iter().filter(|_| info.with_metadata);
    TemplateView {
        id: info.template,
        name: info.template,
        description: info.description,
        fields: info.inputs.iter().map(field).collect(),
        added_fields: info.outputs.iter().chain(metadata).map(field).collect(),
    }
}

/// List the values of `pipe_template`
#[utoipa::path(
    get, path = "/v1/templates",
    responses((status = 200, description = "Every template", body = TemplateList)),
)]
async fn list(_: Caller) -> HttpResponse {
    HttpResponse::Ok()
        .json(TemplateList { templates: TEMPLATES.map(view).into(), next_cursor: None })
}
