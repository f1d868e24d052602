//! Creating workspaces.

use millrace_core::{
    FieldErrors, Timestamp, WorkspaceId,
    model::{ApiKey, KeySecret, Pipe, check_text},
};
use millrace_runtime::http::ApiResult;
use millrace_store::{Db, StoreError, Workspace};

/// Returns the workspace with its first admin key.
pub(crate) fn create(db: &mut Db, name: &str) -> ApiResult<(Workspace, KeySecret)> {
    let mut errors = FieldErrors::default();
    check_text(&mut errors, "workspace_name", name, 100);
    if name.trim().is_empty() {
        errors.add("workspace_name", "is required");
    }
    errors.into_result()?;
    let workspace = insert(db, WorkspaceId::generate(), name)
        .map_err(super::name_taken("duplicate_workspace_name", name))?;
    let secret = KeySecret::generate();
    db.save_api_key(&ApiKey::new(workspace.id, "first key", &secret))?;
    Ok((workspace, secret))
}

pub(crate) fn insert(db: &mut Db, id: WorkspaceId, name: &str) -> Result<Workspace, StoreError> {
    let workspace = Workspace { id, name: name.to_owned(), created_at: Timestamp::now() };
    db.insert_workspace(&workspace)?;
    db.save_pipe(&Pipe::system(id))?;
    Ok(workspace)
}
