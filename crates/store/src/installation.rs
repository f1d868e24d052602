//! Migrations, and the checks that this database belongs with this version, key and log.

use diesel::{PgConnection, SqliteConnection, connection::SimpleConnection, prelude::*};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use crate::{Db, Result, StoreError, schema::installation};

const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");
const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
/// Raised only by a migration after which the previous release can no longer run.
const FORMAT: u8 = 1;

/// The lock lets replicas start together. It ends with the connection.
pub(crate) fn migrate_postgres(connection: &mut PgConnection) -> Result<()> {
    connection
        .batch_execute("SET client_min_messages = warning; SELECT pg_advisory_lock(7741530870)")?;
    connection.run_pending_migrations(POSTGRES).map(drop).map_err(failed)
}

pub(crate) fn migrate_sqlite(connection: &mut SqliteConnection) -> Result<()> {
    connection.run_pending_migrations(SQLITE).map(drop).map_err(failed)
}

fn failed(error: Box<dyn std::error::Error + Send + Sync>) -> StoreError {
    StoreError::Query(format!("migrating: {error}"))
}

impl Db<'_> {
    pub(crate) fn check_installation(&mut self) -> Result<()> {
        if self.first_value("format", &[FORMAT])?.as_slice() > [FORMAT].as_slice() {
            return Err(StoreError::Mismatch(
                "the database was written by a newer version of Millrace".to_owned(),
            ));
        }
        let probe = self.first_value("secret_key_probe", &self.vault.seal_probe()?)?;
        self.vault.check_probe(&probe)
    }

    /// The database holds offsets, which mean nothing on another log. And a log in use holds events
    /// for pipes that a new database would take for deleted.
    pub fn check_log(&mut self, log_id: &str, log_in_use: bool) -> Result<()> {
        let bound = installation::table.find("log_id").count();
        if log_in_use && on!(self, |c| bound.get_result::<i64>(c))? == 0 {
            return Err(StoreError::Mismatch(format!(
                "the log `{log_id}` belongs to another database, and this one is new: check \
                 --database-url, or choose another --topic-prefix or --data-dir"
            )));
        }
        let first = self.first_value("log_id", log_id.as_bytes())?;
        if first == log_id.as_bytes() {
            return Ok(());
        }
        Err(StoreError::Mismatch(format!(
            "the database belongs to the log `{}`, not to `{log_id}`: check --database-url, \
             --kafka-brokers, --topic-prefix and --data-dir",
            String::from_utf8_lossy(&first)
        )))
    }

    /// Stores `value` unless there is one already, and returns whichever came first.
    fn first_value(&mut self, name: &str, value: &[u8]) -> Result<Vec<u8>> {
        let row = (installation::name.eq(name), installation::value.eq(value));
        let insert = diesel::insert_into(installation::table).values(row).on_conflict_do_nothing();
        on!(self, |c| insert.execute(c))?;
        Ok(on!(self, |c| installation::table.find(name).select(installation::value).first(c))?)
    }
}
