//! The delivery service's writes to the `parked` table, applied in bulk.

use std::collections::{BTreeMap, BTreeSet};

use diesel::{
    prelude::*,
    sql_types::{Array, BigInt, Binary, Integer, Nullable},
    upsert::excluded,
};
use millrace_core::{DeliveryId, DestinationId, Timestamp, partition::Key};

use super::Parked;
use crate::{
    Db, Result,
    db::Connection,
    schema::{batch_marks, parked},
};

#[derive(Clone, Copy, Debug)]
pub struct Reschedule {
    pub id: DeliveryId,
    pub due_at: Timestamp,
    pub attempts: u32,
    pub clock_start: Option<Timestamp>,
}

/// Applied in the order of its fields.
#[derive(Debug, Default)]
pub struct ParkingChanges {
    pub parked: Vec<Parked>,
    pub rescheduled: Vec<Reschedule>,
    pub removed: Vec<DeliveryId>,
    /// Queues that gained or lost a row, and so may have a head without a due time.
    pub touched_queues: BTreeSet<(DestinationId, Key)>,
    pub sealed_below: BTreeMap<DestinationId, i64>,
}

#[derive(Insertable)]
#[diesel(table_name = batch_marks, treat_none_as_default_value = false)]
struct Mark<'a> {
    destination_id: &'a [u8],
    sealed_below: i64,
}

impl Db<'_> {
    /// Returns the destinations that may have a row due earlier than `changes` say.
    pub fn apply_parking(
        &mut self,
        changes: &ParkingChanges,
        now: Timestamp,
    ) -> Result<BTreeSet<DestinationId>> {
        self.park(&changes.parked)?;
        self.reschedule(&changes.rescheduled)?;
        self.unpark(&changes.removed)?;
        self.promote_heads(&changes.touched_queues, now)?;
        let marks: Vec<_> = (changes.sealed_below.iter())
            .map(|(id, offset)| Mark { destination_id: id.as_bytes(), sealed_below: *offset })
            .collect();
        upsert_rows!(self, marks, |values| {
            diesel::insert_into(batch_marks::table)
                .values(values)
                .on_conflict(batch_marks::destination_id)
                .do_update()
                .set(batch_marks::sealed_below.eq(excluded(batch_marks::sealed_below)))
        });
        self.catch_up_with_erasures(changes)
    }

    /// For each batching destination, the offset below which its deliveries are in batches.
    pub fn batch_marks(&mut self) -> Result<Vec<(DestinationId, i64)>> {
        let rows: Vec<(Vec<u8>, i64)> = on!(self, |c| batch_marks::table.load(c))?;
        Ok(rows.iter().map(|(id, offset)| (DestinationId::from_wire(id), *offset)).collect())
    }

    fn reschedule(&mut self, rows: &[Reschedule]) -> Result<()> {
        fn column<'a, T>(rows: &'a [Reschedule], of: impl Fn(&'a Reschedule) -> T) -> Vec<T> {
            rows.iter().map(of).collect()
        }
        let clock_start = |row: &Reschedule| row.clock_start.map(Timestamp::millis);
        match &mut self.connection {
            _ if rows.is_empty() => {}
            Connection::Postgres(connection) => {
                diesel::sql_query(
                    "UPDATE parked SET due_at = new.due_at, attempts = new.attempts, \
                         clock_start = new.clock_start \
                     FROM unnest($1, $2, $3, $4) AS new (id, due_at, attempts, clock_start) \
                     WHERE parked.id = new.id AND parked.id = ANY($1)",
                )
                .bind::<Array<Binary>, _>(column(rows, |row| row.id.as_bytes()))
                .bind::<Array<BigInt>, _>(column(rows, |row| row.due_at.millis()))
                .bind::<Array<Integer>, _>(column(rows, |row| row.attempts.cast_signed()))
                .bind::<Array<Nullable<BigInt>>, _>(column(rows, clock_start))
                .execute(&mut **connection)?;
            }
            Connection::Sqlite(connection) => {
                for row in rows {
                    diesel::update(parked::table.find(row.id.as_bytes()))
                        .set((
                            parked::due_at.eq(row.due_at.millis()),
                            parked::attempts.eq(row.attempts.cast_signed()),
                            parked::clock_start.eq(clock_start(row)),
                        ))
                        .execute(&mut **connection)?;
                }
            }
        }
        Ok(())
    }

    fn promote_heads(
        &mut self,
        queues: &BTreeSet<(DestinationId, Key)>,
        now: Timestamp,
    ) -> Result<()> {
        let queues = queues.iter().map(|(destination, key)| (destination.as_bytes(), &key.0[..]));
        match &mut self.connection {
            _ if queues.len() == 0 => {}
            Connection::Postgres(connection) => {
                let (destinations, keys): (Vec<_>, Vec<_>) = queues.unzip();
                diesel::sql_query(
                    "UPDATE parked SET due_at = coalesce(due_at, $1) WHERE id = ANY(ARRAY( \
                         SELECT head.id FROM unnest($2, $3) AS queue (destination_id, ordering_key), \
                         LATERAL (SELECT id, due_at FROM parked \
                                  WHERE destination_id = queue.destination_id \
                                    AND ordering_key = queue.ordering_key \
                                  ORDER BY sequence LIMIT 1) AS head \
                         WHERE head.due_at IS NULL))",
                )
                .bind::<BigInt, _>(now.millis())
                .bind::<Array<Binary>, _>(destinations)
                .bind::<Array<Binary>, _>(keys)
                .execute(&mut **connection)?;
            }
            Connection::Sqlite(connection) => {
                for (destination, key) in queues {
                    let head: Option<(Vec<u8>, Option<i64>)> = parked::table
                        .filter(parked::destination_id.eq(destination))
                        .filter(parked::ordering_key.eq(key))
                        .order(parked::sequence)
                        .select((parked::id, parked::due_at))
                        .first(&mut **connection)
                        .optional()?;
                    if let Some((id, None)) = head {
                        diesel::update(parked::table.find(id))
                            .set(parked::due_at.eq(now.millis()))
                            .execute(&mut **connection)?;
                    }
                }
            }
        }
        Ok(())
    }
}
