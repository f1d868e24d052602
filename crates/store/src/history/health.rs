//! How each destination has been doing.

use std::collections::BTreeMap;

use diesel::{prelude::*, upsert::excluded};
use millrace_core::{DestinationId, Timestamp};

use crate::{
    Db, Result,
    db::{CHUNK, storable, time},
    schema::{destination_health, destination_hours},
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Health {
    pub last_attempt_at: Option<Timestamp>,
    pub last_delivery_at: Option<Timestamp>,
    pub last_error: Option<String>,
    /// The first failure since the last success.
    pub failing_since: Option<Timestamp>,
    pub failures_in_a_row: u32,
    /// `destination.failing` was raised, so `destination.recovered` is owed.
    pub announced_failing: bool,
    pub breaker_changed_at: Timestamp,
    pub breaker_open_until: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, Queryable, Insertable)]
#[diesel(table_name = destination_hours, treat_none_as_default_value = false)]
pub struct AttemptCounts {
    pub attempts: i64,
    pub successes: i64,
    pub duration_ms: i64,
}

#[derive(Queryable, Insertable)]
#[diesel(table_name = destination_health, treat_none_as_default_value = false)]
struct Row {
    destination_id: Vec<u8>,
    last_attempt_at: Option<i64>,
    last_delivery_at: Option<i64>,
    last_error: Option<String>,
    failing_since: Option<i64>,
    failures_in_a_row: i32,
    announced_failing: bool,
    breaker_changed_at: i64,
    breaker_open_until: Option<i64>,
}

#[derive(Insertable)]
#[diesel(table_name = destination_hours, treat_none_as_default_value = false)]
struct HourRow<'a> {
    destination_id: &'a [u8],
    starts_at: i64,
    #[diesel(embed)]
    counts: AttemptCounts,
}

impl Db<'_> {
    /// A destination that has never been tried is left out.
    pub fn health(&mut self, ids: &[DestinationId]) -> Result<BTreeMap<DestinationId, Health>> {
        let mut found = BTreeMap::new();
        for chunk in ids.chunks(CHUNK) {
            let ids = chunk.iter().map(DestinationId::as_bytes);
            let query =
                destination_health::table.filter(destination_health::destination_id.eq_any(ids));
            for row in on!(self, |c| query.load::<Row>(c))? {
                let health = Health {
                    last_attempt_at: time(row.last_attempt_at),
                    last_delivery_at: time(row.last_delivery_at),
                    last_error: row.last_error,
                    failing_since: time(row.failing_since),
                    failures_in_a_row: row.failures_in_a_row.cast_unsigned(),
                    announced_failing: row.announced_failing,
                    breaker_changed_at: Timestamp::from_millis(row.breaker_changed_at),
                    breaker_open_until: time(row.breaker_open_until),
                };
                found.insert(DestinationId::from_wire(&row.destination_id), health);
            }
        }
        Ok(found)
    }

    pub fn save_health(&mut self, all: &BTreeMap<DestinationId, Health>) -> Result<()> {
        macro_rules! replaced {
            ($($column:ident),+) => {
                ($(destination_health::$column.eq(excluded(destination_health::$column))),+)
            };
        }
        let row = |(id, health): (&DestinationId, &Health)| Row {
            destination_id: id.as_bytes().to_vec(),
            last_attempt_at: health.last_attempt_at.map(Timestamp::millis),
            last_delivery_at: health.last_delivery_at.map(Timestamp::millis),
            last_error: health.last_error.as_deref().map(|error| storable(error).into()),
            failing_since: health.failing_since.map(Timestamp::millis),
            failures_in_a_row: health.failures_in_a_row.cast_signed(),
            announced_failing: health.announced_failing,
            breaker_changed_at: health.breaker_changed_at.millis(),
            breaker_open_until: health.breaker_open_until.map(Timestamp::millis),
        };
        let rows: Vec<_> = all.iter().map(row).collect();
        upsert_rows!(self, rows, |values| {
            let insert = diesel::insert_into(destination_health::table).values(values);
            insert.on_conflict(destination_health::destination_id).do_update().set(replaced!(
                last_attempt_at,
                last_delivery_at,
                last_error,
                failing_since,
                failures_in_a_row,
                announced_failing,
                breaker_changed_at,
                breaker_open_until
            ))
        });
        Ok(())
    }

    /// Adds to the counts of each destination and hour, the latter given by its start.
    pub fn add_attempt_counts(
        &mut self,
        all: &BTreeMap<(DestinationId, Timestamp), AttemptCounts>,
    ) -> Result<()> {
        use destination_hours::dsl::{attempts, destination_id, duration_ms, starts_at, successes};
        let rows: Vec<_> = (all.iter())
            .map(|((id, hour), counts)| HourRow {
                destination_id: id.as_bytes(),
                starts_at: hour.millis(),
                counts: *counts,
            })
            .collect();
        upsert_rows!(self, rows, |values| {
            let insert = diesel::insert_into(destination_hours::table).values(values);
            insert.on_conflict((destination_id, starts_at)).do_update().set((
                attempts.eq(attempts + excluded(attempts)),
                successes.eq(successes + excluded(successes)),
                duration_ms.eq(duration_ms + excluded(duration_ms)),
            ))
        });
        Ok(())
    }

    /// By the start of the hour. An hour without attempts is left out.
    pub fn attempts_by_hour(
        &mut self,
        id: DestinationId,
        since: Timestamp,
    ) -> Result<BTreeMap<Timestamp, AttemptCounts>> {
        use destination_hours::dsl::{attempts, destination_id, duration_ms, starts_at, successes};
        let query = destination_hours::table
            .filter(destination_id.eq(id.as_bytes()))
            .filter(starts_at.ge(since.millis()))
            .select((starts_at, (attempts, successes, duration_ms)));
        let hours: Vec<(i64, AttemptCounts)> = on!(self, |c| query.load(c))?;
        Ok(hours.into_iter().map(|(at, counts)| (Timestamp::from_millis(at), counts)).collect())
    }

    pub fn attempt_counts(&mut self, id: DestinationId, since: Timestamp) -> Result<AttemptCounts> {
        let hours = self.attempts_by_hour(id, since)?;
        Ok(hours.values().fold(AttemptCounts::default(), |sum, hour| AttemptCounts {
            attempts: sum.attempts + hour.attempts,
            successes: sum.successes + hour.successes,
            duration_ms: sum.duration_ms + hour.duration_ms,
        }))
    }
}
