//! Creating, changing and deleting workspaces.

use millrace_core::{
    FieldErrors, Timestamp, WorkspaceId,
    model::{ApiKey, KeySecret, Pipe, WorkspaceLimits, check_text},
    records::{Change, Outgoing},
};
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_store::{Db, PipeQuery, StoreError, Workspace};

/// What the first workspace is called until it is renamed.
pub(crate) const DEFAULT_NAME: &str = "default";
/// Keys or pipes that one transaction deletes, so that others get the write lock in between.
const DELETED_A_STEP: usize = 200;

pub(crate) fn find(db: &mut Db, id: WorkspaceId) -> ApiResult<Workspace> {
    db.workspace(id)?.ok_or_else(not_found)
}

pub(crate) fn not_found() -> ApiError {
    ApiError::not_found("workspace_not_found", "There is no workspace with that id")
}

/// Returns the workspace with its first admin key.
pub(crate) fn create(db: &mut Db, name: &str) -> ApiResult<(Workspace, KeySecret)> {
    check_name(name)?;
    let workspace = insert(db, WorkspaceId::generate(), name).map_err(name_taken(name))?;
    let secret = KeySecret::generate();
    db.save_api_key(&ApiKey::new(workspace.id, "first key", &secret))?;
    super::audit::created(workspace.id);
    Ok((workspace, secret))
}

pub(crate) fn insert(db: &mut Db, id: WorkspaceId, name: &str) -> Result<Workspace, StoreError> {
    let (name, limits) = (name.to_owned(), WorkspaceLimits::default());
    let workspace = Workspace { id, name, limits, created_at: Timestamp::now() };
    db.insert_workspace(&workspace)?;
    db.save_pipe(&Pipe::system(id))?;
    Ok(workspace)
}

pub(crate) fn rename(db: &mut Db, id: WorkspaceId, name: Option<String>) -> ApiResult<Workspace> {
    let workspace = find(db, id)?;
    let Some(name) = name else { return Ok(workspace) };
    check_name(&name)?;
    let workspace = Workspace { name, ..workspace };
    db.update_workspace(&workspace).map_err(name_taken(&workspace.name))?;
    Ok(workspace)
}

pub(crate) fn set_limits(
    db: &mut Db,
    outgoing: &mut Outgoing,
    id: WorkspaceId,
    limits: WorkspaceLimits,
) -> ApiResult<()> {
    limits.check().into_result()?;
    let workspace = find(db, id)?;
    if workspace.limits == WorkspaceLimits::default() {
        super::pipe_access::count_earlier_use(db, id, None, limits.allowance(Timestamp::now()))?;
    }
    outgoing.changes.push(Change::entry(WorkspaceLimits::CACHE, id.as_bytes()));
    Ok(db.update_workspace(&Workspace { limits, ..workspace })?)
}

/// Takes one step, and says whether the workspace is gone. Keys go first, so that nobody adds to
/// it meanwhile; the workspace goes last, so that an interrupted deletion can be asked for again.
pub(crate) fn delete_some(
    db: &mut Db,
    outgoing: &mut Outgoing,
    id: WorkspaceId,
) -> ApiResult<bool> {
    if find(db, id)?.id == WorkspaceId::DEFAULT {
        return Err(ApiError::forbidden("The operator's own workspace cannot be deleted"));
    }
    let keys = db.active_api_keys(id, DELETED_A_STEP)?;
    let all_pipes = PipeQuery {
        workspace: id,
        include_system: true,
        limit: DELETED_A_STEP,
        ..Default::default()
    };
    let pipes = db.pipes(&all_pipes)?;
    let last_step = keys.len().max(pipes.len()) < DELETED_A_STEP;
    keys.into_iter().try_for_each(|key| super::api_keys::revoke(db, outgoing, key))?;
    for pipe in pipes {
        super::pipes::remove(db, outgoing, &pipe)?;
    }
    if last_step {
        db.delete_workspace(id, Timestamp::now())?;
    }
    Ok(last_step)
}

fn check_name(name: &str) -> Result<(), FieldErrors> {
    let mut errors = FieldErrors::default();
    check_text(&mut errors, "workspace_name", name, 100);
    if name.trim().is_empty() {
        errors.add("workspace_name", "is required");
    }
    errors.into_result()
}

fn name_taken(name: &str) -> impl FnOnce(StoreError) -> ApiError {
    super::name_taken("duplicate_workspace_name", name)
}
