//! PostgreSQL's partitions of history: one a day, named `<table>_<start>_<end>`.

use std::collections::BTreeSet;

use diesel::{connection::SimpleConnection, prelude::*, sql_types::Text};
use millrace_core::Timestamp;

use super::{EVENTS, Expiring, REPORTS, Retention};
use crate::{Db, Result, Store, db::Connection};

/// Changing partitions locks their table. A wait behind a long query would hold up everyone else.
const SHORT_WAIT: &str = "SELECT pg_advisory_xact_lock(7741530872); SET LOCAL lock_timeout = '2s'";

#[derive(QueryableByName)]
struct Named {
    #[diesel(sql_type = Text)]
    name: String,
}

impl Store {
    /// Drops each past day in which every row has expired, and says how many that was.
    pub(super) fn drop_expired_partitions(
        &self,
        of: &Expiring,
        today: i64,
        cutoff: &str,
    ) -> Result<usize> {
        let Expiring { owner, owners, .. } = of;
        let mut dropped = 0;
        for name in self.read_blocking(|db| db.partitions(of.table))? {
            let end = name.rsplit('_').next().and_then(|end| end.parse::<i64>().ok());
            let Some(end) = end.filter(|end| *end <= today) else { continue };
            let kept = format!(
                "SELECT 'kept' AS name FROM ({owners}) AS owners WHERE {cutoff} < {end} \
                 AND (SELECT 1 FROM {name} WHERE {owner} = owners.id LIMIT 1) = 1 LIMIT 1"
            );
            dropped += self.write_unlocked(|db| -> Result<usize> {
                let Connection::Postgres(connection) = &mut db.connection else { return Ok(0) };
                let is_kept = |connection: &mut PgConnection| {
                    diesel::sql_query(&kept).load::<Named>(connection).map(|rows| !rows.is_empty())
                };
                if is_kept(connection)? {
                    return Ok(0);
                }
                // Asked again under the lock, since history that lags may still be writing here.
                connection.batch_execute(&format!("{SHORT_WAIT}; LOCK TABLE {}", of.table))?;
                if is_kept(connection)? {
                    return Ok(0);
                }
                connection.batch_execute(&format!("DROP TABLE {name}"))?;
                Ok(1)
            })?;
        }
        Ok(dropped)
    }
}

impl Db<'_> {
    /// Makes sure that rows of these days have somewhere to go.
    pub fn prepare_days(&mut self, retention: Retention, days: &BTreeSet<Timestamp>) -> Result<()> {
        for table in [EVENTS.table, REPORTS.table] {
            let existing = self.partitions(table)?;
            let Connection::Postgres(connection) = &mut self.connection else { break };
            for day in days {
                let (start, end) = (day.millis(), day.millis() + retention.day_millis());
                let name = format!("{table}_{start}_{end}");
                if !existing.contains(&name) {
                    connection.batch_execute(&format!(
                        "{SHORT_WAIT}; CREATE TABLE IF NOT EXISTS \"{name}\" PARTITION OF {table} \
                         FOR VALUES FROM ({start}) TO ({end})"
                    ))?;
                }
            }
        }
        Ok(())
    }

    fn partitions(&mut self, table: &str) -> Result<Vec<String>> {
        let Connection::Postgres(connection) = &mut self.connection else { return Ok(Vec::new()) };
        let query = "SELECT inhrelid::regclass::text AS name FROM pg_inherits \
                     WHERE inhparent = $1::regclass ORDER BY name";
        let rows: Vec<Named> =
            diesel::sql_query(query).bind::<Text, _>(table).load(&mut **connection)?;
        Ok(rows.into_iter().map(|row| row.name).collect())
    }
}
