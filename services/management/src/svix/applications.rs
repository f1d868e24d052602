//! Applications and streams, which are pipes.

use std::{collections::HashMap, sync::Arc};

use actix_web::{HttpRequest, HttpResponse, http::StatusCode, web::Payload};
use millrace_core::{
    PipeId, Timestamp,
    model::Pipe,
    records::{Change, Outgoing},
};
use millrace_runtime::{
    http::{ApiError, ApiResult},
    svix::{
        Face, SvixId,
        fields::{self, Absent},
        spell,
    },
};
use millrace_store::{ApplicationQuery, Db};
use serde_json::{Value, json};

use super::{
    App,
    access::{Application, Caller, Need, face_of, in_path},
    page::Paging,
    query::Query,
};
use crate::{
    api::input,
    ops::{fields::Fields, pipes as ops},
};

fn view(application: &Application) -> Value {
    let Pipe { settings, created_at, updated_at, .. } = &application.pipe;
    let rate = whole_rate(settings.pipe_destination_rate_limit);
    json!({
        "id": application.id(),
        "uid": settings.pipe_uid,
        "name": settings.pipe_label.as_ref().unwrap_or(&settings.pipe_name),
        "throttleRate": rate,
        "rateLimit": rate,
        "metadata": settings.pipe_metadata,
        "createdAt": created_at,
        "updatedAt": updated_at,
    })
}

/// The SDKs read a rate as a 16-bit whole number.
pub(super) fn whole_rate(rate: Option<f64>) -> Option<u16> {
    rate.map(|rate| rate.ceil() as u16)
}

pub(super) async fn list(app: App, request: HttpRequest) -> ApiResult {
    let caller = Caller::with(&app, &request, Need::VIEW_WORKSPACE).await?;
    let (query, face, workspace) = (Query::of(&request), face_of(&request), caller.workspace());
    let paging = Paging::from(&query, false)?;
    let past = paging.past_uuid(face.pipe_prefix(), workspace.as_bytes())?;
    let wanted = ApplicationQuery {
        workspace,
        name_prefix: (Face::Stream.pipe_prefix(), face == Face::Stream),
        among: if let Caller::Key(key) = &caller { key.pipes.clone() } else { None },
        with_destinations: query.flag("exclude_apps_with_no_endpoints", false)?,
        all_active: query.flag("exclude_apps_with_disabled_endpoints", false)?,
        past: past.map(|uuid| PipeId::from_wire(&uuid)),
        descending: paging.descending,
        limit: paging.to_fetch(),
    };
    let found = app.context.store.read(move |db| {
        let pipes = db.applications(&wanted)?;
        let ids: Vec<_> = pipes.iter().map(|pipe| pipe.id).collect();
        ApiResult::Ok((pipes, Arc::new(db.imported_ids(&ids)?)))
    });
    let (pipes, imported_ids) = found.await?;
    let row = |pipe: Pipe| {
        let place = spell(face.pipe_prefix(), pipe.id.as_bytes());
        let (caller, imported_ids) = (caller.clone(), imported_ids.clone());
        (place, view(&Application { pipe, caller, face, imported_ids }))
    };
    Ok(paging.page(pipes.into_iter().map(row).collect()).respond())
}

/// With `imported`, a well-formed id, the application goes by that id.
pub(super) fn insert(
    db: &mut Db,
    outgoing: &mut Outgoing,
    (caller, face): (Caller, Face),
    body: &Fields,
    imported: Option<&str>,
) -> ApiResult<Application> {
    let workspace = caller.whole_workspace()?;
    let imported = imported.and_then(|text| Some((text, SvixId::read(face.pipe_prefix(), text)?)));
    let id = imported.map_or_else(PipeId::generate, |(_, id)| {
        PipeId::from_wire(&id.imported_uuid(workspace.as_bytes()))
    });
    let fields = fields::new_application(face, id, body)?;
    let pipe = ops::create_as(db, outgoing, id, workspace, fields)?;
    let mut imported_ids = HashMap::new();
    if let Some((text, _)) = imported {
        // The id may have been asked for, or have been imported and deleted before.
        outgoing.changes.push(Change::pipe(id));
        db.expire_portal_tokens(id, &[], Timestamp::default())?;
        db.save_imported_id(id, id.as_bytes(), text)?;
        imported_ids.insert(id.as_bytes().to_vec(), text.to_owned());
    }
    Ok(Application { pipe, caller, face, imported_ids: Arc::new(imported_ids) })
}

fn revise(
    db: &mut Db,
    outgoing: &mut Outgoing,
    application: Application,
    body: &Fields,
    absent: Absent,
) -> ApiResult<Application> {
    let fields = fields::application(application.face, body, absent)?;
    let is_limited = application.caller.whole_workspace().is_err();
    let (pipe, _) = ops::update(db, outgoing, application.pipe.id, fields, is_limited)?;
    Ok(Application { pipe, ..application })
}

pub(super) async fn create(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let (caller, face) = (Caller::with(&app, &request, Need::ADMINISTER).await?, face_of(&request));
    caller.whole_workspace()?;
    let get_if_exists = Query::of(&request).flag("get_if_exists", false)?;
    let body = input::fields(&request, body).await?;
    let created = app.change(move |db, outgoing| {
        fields::application(face, &body, Absent::Cleared)?;
        let existing = match body.get("uid").and_then(Value::as_str) {
            Some(uid) => Application::lookup(db, caller.clone(), face, uid)?,
            None => None,
        };
        match existing {
            Some(existing) if get_if_exists => Ok((StatusCode::OK, existing)),
            Some(_) => Err(ApiError::new(StatusCode::CONFLICT, "conflict", "That uid is taken")),
            None => Ok((StatusCode::CREATED, insert(db, outgoing, (caller, face), &body, None)?)),
        }
    });
    let (status, application) = created.await?;
    Ok(HttpResponse::build(status).json(view(&application)))
}

pub(super) async fn get(app: App, request: HttpRequest) -> ApiResult {
    Ok(HttpResponse::Ok().json(view(&Application::named_by(&app, &request, Need::VIEW).await?)))
}

pub(super) async fn upsert(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let (caller, face) = (Caller::with(&app, &request, Need::ADMINISTER).await?, face_of(&request));
    let (name, mut body) = (in_path(&request, "app_id"), input::fields(&request, body).await?);
    keep_uid_of_path(&mut body, face.pipe_prefix(), &name);
    let saved = app.change(move |db, outgoing| {
        Ok(match Application::lookup(db, caller.clone(), face, &name)? {
            Some(found) => (StatusCode::OK, revise(db, outgoing, found, &body, Absent::Cleared)?),
            None => {
                (StatusCode::CREATED, insert(db, outgoing, (caller, face), &body, Some(&name))?)
            }
        })
    });
    let (status, application) = saved.await?;
    Ok(HttpResponse::build(status).json(view(&application)))
}

/// A `PUT` to a uid that the body does not repeat could otherwise not be sent twice.
pub(super) fn keep_uid_of_path(body: &mut Fields, id_prefix: &str, name: &str) {
    if SvixId::read(id_prefix, name).is_none() {
        body.entry("uid").or_insert_with(|| name.into());
    }
}

pub(super) async fn patch(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let found = Application::named_by(&app, &request, Need::ADMINISTER).await?;
    let mut body = input::fields(&request, body).await?;
    // This is what a stream's name is called in a patch.
    if let Some(name) = body.remove("description").filter(|_| found.face == Face::Stream) {
        body.insert("name".to_owned(), name);
    }
    let saved = app.change(move |db, outgoing| revise(db, outgoing, found, &body, Absent::Kept));
    Ok(HttpResponse::Ok().json(view(&saved.await?)))
}

pub(super) async fn delete(app: App, request: HttpRequest) -> ApiResult {
    let id = Application::named_by(&app, &request, Need::ADMINISTER).await?.pipe.id;
    app.change(move |db, outgoing| ops::delete(db, outgoing, id)).await?;
    Ok(HttpResponse::NoContent().finish())
}
