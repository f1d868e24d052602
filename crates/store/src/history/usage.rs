//! How much each pipe has taken in, by the hour, and each workspace's traffic, by the minute.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use diesel::{
    connection::SimpleConnection, dsl::sql, prelude::*, sql_types::BigInt, upsert::excluded,
};
use millrace_core::{PipeId, Timestamp, WorkspaceId};

use crate::{
    Db, Result,
    db::CHUNK,
    schema::{traffic_minutes, usage_hours},
};

const DAY_MILLIS: i64 = 86_400_000;
const HOURS_KEPT: Duration = Duration::from_hours(48);
const DAYS_KEPT: Duration = Duration::from_hours(24 * 400);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Queryable, Insertable)]
#[diesel(table_name = usage_hours, treat_none_as_default_value = false)]
pub struct Usage {
    pub events: i64,
    pub bytes: i64,
    pub files: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Queryable, Insertable)]
#[diesel(table_name = traffic_minutes, treat_none_as_default_value = false)]
pub struct Traffic {
    pub requests: i64,
    pub events: i64,
    pub errors: i64,
    /// A batch is one attempt.
    pub attempts: i64,
    pub failed_attempts: i64,
    pub attempt_ms: i64,
}

impl Traffic {
    /// The sum of the `minutes` that start within `length` of `start`.
    pub fn within(minutes: &[(Timestamp, Self)], start: Timestamp, length: Duration) -> Self {
        let within = minutes.iter().filter(|(at, _)| (start..start + length).contains(at));
        within.fold(Self::default(), |sum, (_, one)| Self {
            requests: sum.requests + one.requests,
            events: sum.events + one.events,
            errors: sum.errors + one.errors,
            attempts: sum.attempts + one.attempts,
            failed_attempts: sum.failed_attempts + one.failed_attempts,
            attempt_ms: sum.attempt_ms + one.attempt_ms,
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct DayOfUsage {
    pub day: Timestamp,
    pub pipe: PipeId,
    pub usage: Usage,
}

#[derive(Insertable)]
#[diesel(table_name = usage_hours, treat_none_as_default_value = false)]
struct UsageRow<'a> {
    pipe_id: &'a [u8],
    starts_at: i64,
    workspace_id: &'a [u8],
    #[diesel(embed)]
    usage: Usage,
}

#[derive(Insertable)]
#[diesel(table_name = traffic_minutes, treat_none_as_default_value = false)]
struct TrafficRow<'a> {
    workspace_id: &'a [u8],
    starts_at: i64,
    #[diesel(embed)]
    traffic: Traffic,
}

macro_rules! added {
    ($table:ident: $($column:ident),+) => {
        ($($table::$column.eq($table::$column + excluded($table::$column))),+)
    };
}

/// PostgreSQL sums whole numbers into a decimal.
macro_rules! summed {
    () => {
        ["events", "bytes", "files"]
            .map(|column| sql::<BigInt>(&format!("CAST(coalesce(sum({column}), 0) AS BIGINT)")))
    };
}

impl Db<'_> {
    /// The times are the starts of hours.
    pub fn add_usage(
        &mut self,
        hours: &BTreeMap<(WorkspaceId, PipeId, Timestamp), Usage>,
    ) -> Result<()> {
        let rows: Vec<_> = (hours.iter())
            .map(|((workspace, pipe, hour), usage)| UsageRow {
                pipe_id: pipe.as_bytes(),
                starts_at: hour.millis(),
                workspace_id: workspace.as_bytes(),
                usage: *usage,
            })
            .collect();
        upsert_rows!(self, rows, |values| {
            diesel::insert_into(usage_hours::table)
                .values(values)
                .on_conflict((usage_hours::pipe_id, usage_hours::starts_at))
                .do_update()
                .set(added!(usage_hours: events, bytes, files))
        });
        Ok(())
    }

    /// The times are the starts of minutes.
    pub fn add_traffic(
        &mut self,
        minutes: &BTreeMap<(WorkspaceId, Timestamp), Traffic>,
    ) -> Result<()> {
        let rows: Vec<_> = (minutes.iter())
            .map(|((workspace, minute), traffic)| TrafficRow {
                workspace_id: workspace.as_bytes(),
                starts_at: minute.millis(),
                traffic: *traffic,
            })
            .collect();
        upsert_rows!(self, rows, |values| {
            diesel::insert_into(traffic_minutes::table)
                .values(values)
                .on_conflict((traffic_minutes::workspace_id, traffic_minutes::starts_at))
                .do_update()
                .set(added!(
                    traffic_minutes: requests, events, errors, attempts, failed_attempts, attempt_ms
                ))
        });
        Ok(())
    }

    /// Counts the hours that start at `since` or later, which must be within the last two days.
    /// A pipe without any is left out.
    pub fn usage_by_pipe(
        &mut self,
        pipes: &[PipeId],
        since: Timestamp,
    ) -> Result<HashMap<PipeId, Usage>> {
        let mut found = HashMap::new();
        for chunk in pipes.chunks(CHUNK) {
            let [events, bytes, files] = summed!();
            let query = usage_hours::table
                .filter(usage_hours::pipe_id.eq_any(chunk.iter().map(PipeId::as_bytes)))
                .filter(usage_hours::starts_at.ge(since.millis()))
                .group_by(usage_hours::pipe_id)
                .select((usage_hours::pipe_id, (events, bytes, files)));
            let rows: Vec<(Vec<u8>, Usage)> = on!(self, |c| query.load(c))?;
            found.extend(rows.into_iter().map(|(pipe, usage)| (PipeId::from_wire(&pipe), usage)));
        }
        Ok(found)
    }

    /// The total from `from` up to `to`.
    pub fn usage_total(
        &mut self,
        workspace: WorkspaceId,
        pipe: Option<PipeId>,
        (from, to): (Timestamp, Timestamp),
    ) -> Result<Usage> {
        let [events, bytes, files] = summed!();
        let (low, high) = id_range(pipe);
        let query = usage_hours::table
            .filter(usage_hours::workspace_id.eq(workspace.as_bytes()))
            .filter(usage_hours::starts_at.between(from.millis(), to.millis() - 1))
            .filter(usage_hours::pipe_id.between(low, high))
            .select((events, bytes, files));
        Ok(on!(self, |c| query.get_result(c))?)
    }

    /// One row for each day and pipe, newest day first, starting behind `after`.
    pub fn usage_days(
        &mut self,
        workspace: WorkspaceId,
        pipe: Option<PipeId>,
        (from, to): (Timestamp, Timestamp),
        after: Option<(Timestamp, PipeId)>,
        limit: usize,
    ) -> Result<Vec<DayOfUsage>> {
        let (low, high) = id_range(pipe);
        let (mut end, mut passed) = after.map_or((to.millis(), Vec::new()), |(day, pipe)| {
            (day.millis().saturating_add(DAY_MILLIS).min(to.millis()), pipe.as_bytes().to_vec())
        });
        let own = usage_hours::table
            .filter(usage_hours::workspace_id.eq(workspace.as_bytes()))
            .filter(usage_hours::pipe_id.between(&low, &high));
        let mut days = Vec::new();
        // A day at a time, so that a page costs the same however long the range is.
        while days.len() < limit {
            let latest = (own.filter(usage_hours::starts_at.between(from.millis(), end - 1)))
                .select(usage_hours::starts_at)
                .order(usage_hours::starts_at.desc());
            let Some(hour) = on!(self, |c| latest.first::<i64>(c)).optional()? else { break };
            let day = hour - hour.rem_euclid(DAY_MILLIS);
            if after.is_none_or(|(cursor_day, _)| cursor_day.millis() != day) {
                passed.clear();
            }
            let [events, bytes, files] = summed!();
            let query = (own.filter(usage_hours::starts_at.between(day, hour)))
                .filter(usage_hours::pipe_id.gt(&passed))
                .group_by(usage_hours::pipe_id)
                .select((usage_hours::pipe_id, (events, bytes, files)))
                .order(usage_hours::pipe_id)
                .limit((limit - days.len()) as i64);
            let rows: Vec<(Vec<u8>, Usage)> = on!(self, |c| query.load(c))?;
            days.extend(rows.into_iter().map(|(pipe, usage)| DayOfUsage {
                day: Timestamp::from_millis(day),
                pipe: PipeId::from_wire(&pipe),
                usage,
            }));
            end = day;
        }
        Ok(days)
    }

    /// Oldest first. A minute without traffic is left out.
    pub fn traffic(
        &mut self,
        workspace: WorkspaceId,
        since: Timestamp,
    ) -> Result<Vec<(Timestamp, Traffic)>> {
        use crate::schema::traffic_minutes::dsl::*;
        let query = traffic_minutes
            .filter(workspace_id.eq(workspace.as_bytes()))
            .filter(starts_at.ge(since.millis()))
            .order(starts_at)
            .select((starts_at, (requests, events, errors, attempts, failed_attempts, attempt_ms)));
        let rows: Vec<(i64, Traffic)> = on!(self, |c| query.load(c))?;
        Ok(rows.into_iter().map(|(at, traffic)| (Timestamp::from_millis(at), traffic)).collect())
    }

    pub(crate) fn expire_usage(&mut self, now: Timestamp) -> Result<()> {
        let (old, ancient) = ((now - HOURS_KEPT).millis(), (now - DAYS_KEPT).millis());
        let later_hours = format!("starts_at < {old} AND starts_at % {DAY_MILLIS} <> 0");
        let statements = format!(
            "INSERT INTO usage_hours (pipe_id, starts_at, workspace_id, events, bytes, files) \
                 SELECT pipe_id, starts_at - starts_at % {DAY_MILLIS}, workspace_id, \
                     sum(events), sum(bytes), sum(files) \
                 FROM usage_hours WHERE {later_hours} GROUP BY 1, 2, 3 \
                 ON CONFLICT (pipe_id, starts_at) DO UPDATE SET \
                     events = usage_hours.events + excluded.events, \
                     bytes = usage_hours.bytes + excluded.bytes, \
                     files = usage_hours.files + excluded.files; \
             DELETE FROM usage_hours WHERE starts_at < {ancient} OR ({later_hours}); \
             DELETE FROM traffic_minutes WHERE starts_at < {old}"
        );
        Ok(on!(self, |c| c.batch_execute(&statements))?)
    }
}

/// The ids of one pipe, or of all, as bounds that are both included.
pub(super) fn id_range(pipe: Option<PipeId>) -> (Vec<u8>, Vec<u8>) {
    match pipe {
        Some(pipe) => (pipe.as_bytes().to_vec(), pipe.as_bytes().to_vec()),
        None => (Vec::new(), vec![0xFF; 17]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_hours_fold_into_their_day_and_keep_their_sum() {
        let (_folder, store) = crate::testing::store();
        let (workspace, pipe) = (WorkspaceId::DEFAULT, PipeId::generate());
        let hour = |number: i64| Timestamp::from_millis(1000 * DAY_MILLIS + number * 3_600_000);
        let one = Usage { events: 1, bytes: 10, files: 2 };
        let hours = [0, 5, 23, 30, 95].map(|number| ((workspace, pipe, hour(number)), one));
        let days = store.write_blocking(|db| {
            db.add_usage(&hours.into())?;
            db.expire_usage(hour(96))?;
            db.expire_usage(hour(96))?;
            assert_eq!(db.usage_by_pipe(&[pipe], hour(1))?[&pipe].events, 2);
            db.usage_days(workspace, None, (hour(0), hour(96)), None, 10)
        });
        let days: Vec<_> = days.unwrap().iter().map(|row| (row.day, row.usage.bytes)).collect();
        assert_eq!(days, [(hour(72), 10), (hour(24), 10), (hour(0), 30)]);
    }
}
