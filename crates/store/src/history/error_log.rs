//! Each workspace's latest errors, and how many of each kind it has had.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use diesel::{dsl::sql, prelude::*, sql_types::BigInt, upsert::excluded};
use millrace_core::{EventId, PipeId, Timestamp, WorkspaceId, records::Refusal};

use super::{Traffic, usage::id_range};
use crate::{
    Db, Result,
    db::{non_empty, storable},
    schema::{error_hours, error_log},
};

const ENTRIES_A_WORKSPACE: i64 = 1000;
/// Of one pipe's errors of one kind in one write, the rest are only counted.
const ENTRIES_A_KIND: usize = 20;
const ENTRIES_KEPT: Duration = Duration::from_hours(24 * 7);
const HOURS_KEPT: Duration = Duration::from_hours(48);

#[derive(Clone, Debug, Queryable, Insertable)]
#[diesel(table_name = error_log, treat_none_as_default_value = false)]
pub struct LoggedError {
    workspace_id: Vec<u8>,
    /// Sorts by time.
    pub id: Vec<u8>,
    pipe_id: Vec<u8>,
    event_id: Option<Vec<u8>>,
    pub kind: String,
    pub message: String,
    pub endpoint: String,
    pub request_id: String,
    /// How many like errors the entry stands for.
    pub errors: i32,
    pub created_at: i64,
}

impl LoggedError {
    fn new(refusal: &Refusal) -> Self {
        Self {
            workspace_id: refusal.workspace_id.to_vec(),
            id: EventId::generate(Timestamp::from_millis(refusal.at)).as_bytes().to_vec(),
            pipe_id: refusal.pipe_id.to_vec(),
            event_id: non_empty(&*refusal.event_id).map(<[u8]>::to_vec),
            kind: storable(&refusal.kind).into(),
            message: storable(&refusal.message).into(),
            endpoint: storable(&refusal.endpoint).into(),
            request_id: storable(&refusal.request_id).into(),
            errors: refusal.count.max(1).cast_signed(),
            created_at: refusal.at,
        }
    }

    pub fn pipe(&self) -> Option<PipeId> {
        non_empty(&*self.pipe_id).map(PipeId::from_wire)
    }

    pub fn event(&self) -> Option<EventId> {
        self.event_id.as_deref().map(EventId::from_wire)
    }
}

#[derive(Insertable)]
#[diesel(table_name = error_hours, treat_none_as_default_value = false)]
struct HourRow<'a> {
    workspace_id: &'a [u8],
    starts_at: i64,
    pipe_id: &'a [u8],
    kind: &'a str,
    errors: i64,
}

impl Db<'_> {
    /// Needs the write lock.
    pub fn log_errors(&mut self, refusals: &[Refusal]) -> Result<()> {
        let (mut hours, mut minutes) = (BTreeMap::new(), BTreeMap::<_, Traffic>::new());
        let (mut entries, mut workspaces) = (Vec::new(), BTreeSet::new());
        for refusal in refusals.iter().rev() {
            let (at, count) = (Timestamp::from_millis(refusal.at), i64::from(refusal.count.max(1)));
            let workspace = WorkspaceId::from_wire(&refusal.workspace_id);
            minutes.entry((workspace, at.floor(Duration::from_mins(1)))).or_default().errors +=
                count;
            let hour = at.floor(Duration::from_hours(1));
            let key = (&refusal.workspace_id, hour, &refusal.pipe_id, &refusal.kind);
            let (errors, kept) = hours.entry(key).or_insert((0, 0));
            *errors += count;
            if *kept < ENTRIES_A_KIND {
                *kept += 1;
                entries.push(LoggedError::new(refusal));
                workspaces.insert(workspace);
            }
        }
        let rows: Vec<_> = (hours.into_iter())
            .map(|((workspace_id, hour, pipe_id, kind), (errors, _))| HourRow {
                workspace_id,
                starts_at: hour.millis(),
                pipe_id,
                kind,
                errors,
            })
            .collect();
        upsert_rows!(self, rows, |values| {
            use error_hours::{errors, kind, pipe_id, starts_at, workspace_id};
            diesel::insert_into(error_hours::table)
                .values(values)
                .on_conflict((workspace_id, starts_at, pipe_id, kind))
                .do_update()
                .set(errors.eq(errors + excluded(errors)))
        });
        append!(self, error_log::table, &entries);
        workspaces.into_iter().try_for_each(|workspace| self.trim_error_log(workspace))?;
        self.add_traffic(&minutes)
    }

    fn trim_error_log(&mut self, workspace: WorkspaceId) -> Result<()> {
        let own = error_log::table.filter(error_log::workspace_id.eq(workspace.as_bytes()));
        let beyond =
            own.select(error_log::id).order(error_log::id.desc()).offset(ENTRIES_A_WORKSPACE);
        if let Some(first) = on!(self, |c| beyond.first::<Vec<u8>>(c)).optional()? {
            on!(self, |c| diesel::delete(own.filter(error_log::id.le(&first))).execute(c))?;
        }
        Ok(())
    }

    /// Newest first, from just before the entry with the id `before`.
    pub fn logged_errors(
        &mut self,
        workspace: WorkspaceId,
        pipe: Option<PipeId>,
        before: Option<Vec<u8>>,
        limit: usize,
    ) -> Result<Vec<LoggedError>> {
        let (low, high) = id_range(pipe);
        let query = error_log::table
            .filter(error_log::workspace_id.eq(workspace.as_bytes()))
            .filter(error_log::id.lt(before.unwrap_or_else(|| vec![0xFF])))
            .filter(error_log::pipe_id.between(low, high))
            .order(error_log::id.desc())
            .limit(limit as i64);
        Ok(on!(self, |c| query.load(c))?)
    }

    /// By kind, over the hours that start at `since` or later.
    pub fn error_counts(
        &mut self,
        workspace: WorkspaceId,
        pipe: Option<PipeId>,
        since: Timestamp,
    ) -> Result<Vec<(String, i64)>> {
        let (low, high) = id_range(pipe);
        let query = error_hours::table
            .filter(error_hours::workspace_id.eq(workspace.as_bytes()))
            .filter(error_hours::starts_at.ge(since.millis()))
            .filter(error_hours::pipe_id.between(low, high))
            .group_by(error_hours::kind)
            .select((error_hours::kind, sql::<BigInt>("CAST(sum(errors) AS BIGINT)")));
        Ok(on!(self, |c| query.load(c))?)
    }

    pub(crate) fn expire_errors(&mut self, now: Timestamp) -> Result<()> {
        let entries = error_log::created_at.lt((now - ENTRIES_KEPT).millis());
        let hours = error_hours::starts_at.lt((now - HOURS_KEPT).millis());
        on!(self, |c| {
            diesel::delete(error_log::table.filter(entries)).execute(c)?;
            diesel::delete(error_hours::table.filter(hours)).execute(c)?;
        });
        Ok(())
    }
}
