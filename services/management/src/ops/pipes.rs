//! Creating, changing and deleting pipes.

use millrace_core::{
    PipeId, Timestamp, WorkspaceId,
    model::{Pipe, PipeSettings},
    records::{Change, Outgoing},
};
use millrace_rules::PipeRules;
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_store::Db;

use super::fields::{Fields, patched};

const STARTS_AFRESH: &str = "pipe_ordering or the fields of pipe_dedup changed, so both start afresh: \
    earlier events are not remembered as duplicates, and later events do not wait for them";

pub(crate) fn find(db: &mut Db, id: PipeId) -> ApiResult<Pipe> {
    db.pipe(id)?.ok_or_else(ApiError::pipe_not_found)
}

/// Nothing is announced, since no replica can have heard of the new id.
pub(crate) fn create(db: &mut Db, workspace: WorkspaceId, fields: Fields) -> ApiResult<Pipe> {
    let pipe = Pipe::new(workspace, patched(&PipeSettings::default(), fields)?);
    save(db, &pipe)?;
    Ok(pipe)
}

/// Returns the pipe, and any warnings.
pub(crate) fn update(
    db: &mut Db,
    outgoing: &mut Outgoing,
    id: PipeId,
    fields: Fields,
) -> ApiResult<(Pipe, Vec<&'static str>)> {
    let mut pipe = find(db, id)?;
    let settings = patched(&pipe.settings, fields)?;
    if pipe.is_system() && settings.pipe_name != Pipe::SYSTEM_NAME {
        return Err(ApiError::invalid("pipe_name", "the `_system` pipe cannot be renamed"));
    }
    let warnings = pipe.update(settings).then_some(STARTS_AFRESH).into_iter().collect();
    save(db, &pipe)?;
    outgoing.changes.push(Change::pipe(id));
    Ok((pipe, warnings))
}

pub(crate) fn delete(db: &mut Db, outgoing: &mut Outgoing, id: PipeId) -> ApiResult<()> {
    if find(db, id)?.is_system() {
        return Err(ApiError::forbidden("The `_system` pipe cannot be deleted"));
    }
    outgoing.changes.push(Change::pipe(id));
    Ok(db.delete_pipe(id, Timestamp::now())?)
}

fn save(db: &mut Db, pipe: &Pipe) -> ApiResult<()> {
    let mut errors = pipe.settings.check();
    errors.merge(PipeRules::compile(pipe).err().unwrap_or_default());
    errors.into_result()?;
    db.save_pipe(pipe).map_err(super::name_taken("duplicate_pipe_name", &pipe.settings.pipe_name))
}
