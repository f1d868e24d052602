//! Replay jobs. A job's cursor is saved with the deliveries that it queued, so it resumes exactly.

use diesel::prelude::*;
use millrace_core::{DestinationId, PipeId, ReplayId, Timestamp, WorkspaceId};
use serde::{Deserialize, Serialize};

use crate::{
    Cursor, Db, Result,
    db::{from_word, to_word},
    schema::replays,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReplaySelection {
    #[default]
    All,
    Dead,
    Rejected,
    /// Only the dead deliveries of the replay's own destination.
    OwnDead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReplayStage {
    Scanning,
    /// Everything is queued, and the delivery service does the rest.
    Queued,
    Cancelling,
    Cancelled,
}

#[derive(Clone, Debug)]
pub struct Replay {
    pub id: ReplayId,
    pub workspace: WorkspaceId,
    pub pipe: PipeId,
    pub destination: Option<DestinationId>,
    pub selection: ReplaySelection,
    pub stage: ReplayStage,
    pub from: Timestamp,
    pub to: Timestamp,
    pub cursor: Cursor,
    pub scanned: i64,
    pub queued: i64,
    pub delivered: i64,
    pub dead: i64,
    pub cancelled: i64,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl Replay {
    /// A job that covers all of the pipe's events up to now.
    pub fn new(workspace: WorkspaceId, pipe: PipeId, now: Timestamp) -> Self {
        Self {
            id: ReplayId::generate(),
            workspace,
            pipe,
            destination: None,
            selection: ReplaySelection::All,
            stage: ReplayStage::Scanning,
            from: Timestamp::default(),
            to: now,
            cursor: Cursor::default(),
            scanned: 0,
            queued: 0,
            delivered: 0,
            dead: 0,
            cancelled: 0,
            created_at: now,
            updated_at: now,
        }
    }

    /// Rejected events are handed to the processor, so their replay has no deliveries of its own.
    pub fn pending(&self) -> i64 {
        match self.selection {
            ReplaySelection::Rejected => 0,
            _ => self.queued - self.delivered - self.dead - self.cancelled,
        }
    }
}

#[derive(Queryable, Insertable, AsChangeset)]
#[diesel(table_name = replays, treat_none_as_null = true)]
struct Row {
    id: Vec<u8>,
    workspace_id: Vec<u8>,
    pipe_id: Vec<u8>,
    destination_id: Option<Vec<u8>>,
    selection: String,
    stage: String,
    from_at: i64,
    to_at: i64,
    cursor_at: i64,
    cursor_id: Vec<u8>,
    scanned: i64,
    queued: i64,
    delivered: i64,
    dead: i64,
    cancelled: i64,
    created_at: i64,
    updated_at: i64,
}

impl Row {
    fn into_replay(self) -> Result<Replay> {
        Ok(Replay {
            id: ReplayId::from_wire(&self.id),
            workspace: WorkspaceId::from_wire(&self.workspace_id),
            pipe: PipeId::from_wire(&self.pipe_id),
            destination: self.destination_id.as_deref().map(DestinationId::from_wire),
            selection: from_word(self.selection)?,
            stage: from_word(self.stage)?,
            from: Timestamp::from_millis(self.from_at),
            to: Timestamp::from_millis(self.to_at),
            cursor: Cursor { at: Timestamp::from_millis(self.cursor_at), id: self.cursor_id },
            scanned: self.scanned,
            queued: self.queued,
            delivered: self.delivered,
            dead: self.dead,
            cancelled: self.cancelled,
            created_at: Timestamp::from_millis(self.created_at),
            updated_at: Timestamp::from_millis(self.updated_at),
        })
    }
}

impl Db<'_> {
    pub fn save_replay(&mut self, replay: &Replay) -> Result<()> {
        let row = Row {
            id: replay.id.as_bytes().to_vec(),
            workspace_id: replay.workspace.as_bytes().to_vec(),
            pipe_id: replay.pipe.as_bytes().to_vec(),
            destination_id: replay.destination.map(|id| id.as_bytes().to_vec()),
            selection: to_word(replay.selection)?,
            stage: to_word(replay.stage)?,
            from_at: replay.from.millis(),
            to_at: replay.to.millis(),
            cursor_at: replay.cursor.at.millis(),
            cursor_id: replay.cursor.id.clone(),
            scanned: replay.scanned,
            queued: replay.queued,
            delivered: replay.delivered,
            dead: replay.dead,
            cancelled: replay.cancelled,
            created_at: replay.created_at.millis(),
            updated_at: Timestamp::now().millis(),
        };
        let insert = diesel::insert_into(replays::table).values(&row);
        on!(self, |c| insert.on_conflict(replays::id).do_update().set(&row).execute(c))?;
        Ok(())
    }

    pub fn replay(&mut self, id: ReplayId) -> Result<Option<Replay>> {
        let row = on!(self, |c| replays::table.find(id.as_bytes()).first(c)).optional()?;
        row.map(Row::into_replay).transpose()
    }

    pub fn replays(&mut self, pipe: PipeId, after: ReplayId, limit: usize) -> Result<Vec<Replay>> {
        let query = replays::table
            .filter(replays::pipe_id.eq(pipe.as_bytes()))
            .filter(replays::id.gt(after.as_bytes()))
            .order(replays::id)
            .limit(limit as i64);
        on!(self, |c| query.load(c))?.into_iter().map(Row::into_replay).collect()
    }

    /// Newest first, and without resends, which cover one instant.
    pub fn latest_replays(&mut self, pipe: PipeId, limit: usize) -> Result<Vec<Replay>> {
        let query = replays::table
            .filter(replays::pipe_id.eq(pipe.as_bytes()))
            .filter(replays::from_at.ne(replays::to_at))
            .order(replays::id.desc())
            .limit(limit as i64);
        on!(self, |c| query.load(c))?.into_iter().map(Row::into_replay).collect()
    }

    pub fn count_scanning_replays(&mut self, pipe: PipeId) -> Result<i64> {
        let query = replays::table
            .filter(replays::stage.eq(to_word(ReplayStage::Scanning)?))
            .filter(replays::pipe_id.eq(pipe.as_bytes()));
        Ok(on!(self, |c| query.count().get_result(c))?)
    }

    /// The job with work left that has waited longest for its turn. Those made after `young` are last.
    pub fn next_replay(&mut self, young: Timestamp) -> Result<Option<Replay>> {
        let stages = [to_word(ReplayStage::Scanning)?, to_word(ReplayStage::Cancelling)?];
        let query = (replays::table.filter(replays::stage.eq_any(stages)))
            .order((replays::created_at.gt(young.millis()), replays::updated_at));
        on!(self, |c| query.first(c)).optional()?.map(Row::into_replay).transpose()
    }
}
