//! The event-type catalogue.

use actix_web::http::StatusCode;
use millrace_core::{
    Timestamp, WorkspaceId,
    model::EventType,
    records::{Change, Outgoing},
};
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_store::{Db, EventTypeQuery};

use super::fields::{Fields, patched};

const MAX_A_WORKSPACE: i64 = 10_000;

pub(crate) fn find(db: &mut Db, workspace: WorkspaceId, name: &str) -> ApiResult<EventType> {
    db.event_type(workspace, name)?.ok_or_else(not_found)
}

pub(crate) fn not_found() -> ApiError {
    ApiError::not_found("event_type_not_found", "There is no event type with that name")
}

/// With `flags`, only the types that are open to someone who holds them.
pub(crate) fn list(
    db: &mut Db,
    mut query: EventTypeQuery,
    flags: Option<&[String]>,
) -> ApiResult<Vec<EventType>> {
    let mut found = Vec::new();
    while found.len() < query.limit {
        let page = db.event_types(&query)?;
        let is_last = page.len() < query.limit;
        query.past = page.last().map(|kind| kind.name.clone());
        found
            .extend(page.into_iter().filter(|kind| flags.is_none_or(|held| kind.is_open_to(held))));
        if is_last {
            break;
        }
    }
    found.truncate(query.limit);
    Ok(found)
}

/// An archived type of that name comes back, with the new settings in place of its own.
pub(crate) fn create(
    db: &mut Db,
    outgoing: &mut Outgoing,
    workspace: WorkspaceId,
    name: String,
    fields: Fields,
) -> ApiResult<EventType> {
    let conflict = |code, message| Err(ApiError::new(StatusCode::CONFLICT, code, message));
    let mut kind = EventType::new(workspace, name);
    match db.event_type(workspace, &kind.name)? {
        Some(old) if old.settings.event_type_archived => kind.created_at = old.created_at,
        Some(old) => {
            let message = format!("The event type `{}` exists", old.name);
            return conflict("duplicate_event_type_name", message);
        }
        None if db.count_event_types(workspace)? >= MAX_A_WORKSPACE => {
            let message = format!("A workspace can have at most {MAX_A_WORKSPACE} event types");
            return conflict("too_many_event_types", message);
        }
        None => {}
    }
    super::audit::created(&kind.name);
    update(db, outgoing, kind, fields)
}

pub(crate) fn update(
    db: &mut Db,
    outgoing: &mut Outgoing,
    mut kind: EventType,
    fields: Fields,
) -> ApiResult<EventType> {
    (kind.settings, kind.updated_at) = (patched(&kind.settings, fields)?, Timestamp::now());
    kind.check().into_result()?;
    if let Some(schema) = kind.settings.event_type_schema_id {
        super::schemas::check_exists(db, kind.workspace, schema, "event_type_schema_id")?;
    }
    db.save_event_type(&kind)?;
    announce(outgoing, &kind);
    Ok(kind)
}

/// Destinations that name the type go on taking it.
pub(crate) fn delete(db: &mut Db, outgoing: &mut Outgoing, kind: &EventType) -> ApiResult<()> {
    announce(outgoing, kind);
    Ok(db.delete_event_type(kind)?)
}

fn announce(outgoing: &mut Outgoing, kind: &EventType) {
    outgoing.changes.push(Change::entry("event_types", kind.workspace.as_bytes()));
}
