//! Workspaces, and the key that seals each one's secrets.

use std::sync::Arc;

use diesel::prelude::*;
use millrace_core::{Timestamp, WorkspaceId};

use crate::{Db, Result, schema::workspaces, vault::SealingKey};

#[derive(Clone, Debug)]
pub struct Workspace {
    pub id: WorkspaceId,
    pub name: String,
    pub created_at: Timestamp,
}

impl From<(Vec<u8>, String, i64)> for Workspace {
    fn from((id, name, created_at): (Vec<u8>, String, i64)) -> Self {
        Self {
            id: WorkspaceId::from_wire(&id),
            name,
            created_at: Timestamp::from_millis(created_at),
        }
    }
}

const COLUMNS: (workspaces::id, workspaces::name, workspaces::created_at) =
    (workspaces::id, workspaces::name, workspaces::created_at);

impl Db<'_> {
    pub fn insert_workspace(&mut self, workspace: &Workspace) -> Result<()> {
        let row = (
            workspaces::id.eq(workspace.id.as_bytes()),
            workspaces::name.eq(&workspace.name),
            workspaces::data_key.eq(self.vault.generate_data_key(workspace.id)?),
            workspaces::created_at.eq(workspace.created_at.millis()),
        );
        on!(self, |c| diesel::insert_into(workspaces::table).values(row).execute(c))?;
        Ok(())
    }

    pub fn workspace(&mut self, id: WorkspaceId) -> Result<Option<Workspace>> {
        let query = workspaces::table.find(id.as_bytes()).select(COLUMNS);
        let row: Option<(Vec<u8>, String, i64)> = on!(self, |c| query.first(c)).optional()?;
        Ok(row.map(Workspace::from))
    }

    pub fn workspaces(&mut self, after: WorkspaceId, limit: usize) -> Result<Vec<Workspace>> {
        let query = workspaces::table
            .filter(workspaces::id.gt(after.as_bytes()))
            .order(workspaces::id)
            .limit(limit as i64)
            .select(COLUMNS);
        let rows: Vec<(Vec<u8>, String, i64)> = on!(self, |c| query.load(c))?;
        Ok(rows.into_iter().map(Workspace::from).collect())
    }

    pub(crate) fn data_key(&mut self, workspace: WorkspaceId) -> Result<Arc<SealingKey>> {
        let vault = self.vault;
        vault.data_keys.get_or_insert_with(&workspace, || {
            let query = workspaces::table.find(workspace.as_bytes()).select(workspaces::data_key);
            let sealed: Vec<u8> = on!(self, |c| query.first(c))?;
            vault.open_data_key(workspace, &sealed).map(Arc::new)
        })
    }
}
