//! Migrations, and the checks that this database belongs with this version, key and log.

use diesel::{PgConnection, SqliteConnection, connection::SimpleConnection, prelude::*};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};
use millrace_core::WorkspaceId;

use crate::{
    Db, Result, StoreError,
    schema::{installation, workspaces},
};

const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");
const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
/// Raised only by a migration after which the previous release can no longer run.
const FORMAT: u8 = 1;
const PROBE: &str = "secret_key_probe";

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
        let probe = self.first_value(PROBE, &self.vault.seal_probe()?)?;
        self.vault.check_probe(&probe)
    }

    /// Needs the write lock, which keeps a rotation from passing the new key by.
    pub(crate) fn generate_data_key(&mut self, workspace: WorkspaceId) -> Result<Vec<u8>> {
        self.vault.generate_data_key(&self.probe()?, workspace)
    }

    /// Puts every workspace's key under `--next-secret-key`, and says how many there are. The
    /// secrets under those keys stay as they are. Needs the write lock.
    pub fn rotate_master_key(&mut self) -> Result<usize> {
        let query = workspaces::table.select((workspaces::id, workspaces::data_key));
        let keys: Vec<(Vec<u8>, Vec<u8>)> = on!(self, |c| query.load(c))?;
        for (id, sealed) in &keys {
            let resealed = self.vault.reseal(Some(WorkspaceId::from_wire(id)), sealed)?;
            let update = diesel::update(workspaces::table.find(id));
            on!(self, |c| update.set(workspaces::data_key.eq(&resealed)).execute(c))?;
        }
        let probe = self.vault.reseal(None, &self.probe()?)?;
        let update = diesel::update(installation::table.find(PROBE));
        on!(self, |c| update.set(installation::value.eq(&probe)).execute(c))?;
        Ok(keys.len())
    }

    fn probe(&mut self) -> Result<Vec<u8>> {
        Ok(on!(self, |c| installation::table.find(PROBE).select(installation::value).first(c))?)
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
             --kafka-brokers, --topic-prefix and --data-dir. After a restore, run \
             `millrace adopt-topics`",
            String::from_utf8_lossy(&first)
        )))
    }

    /// Parked deliveries name their partitions, so the count outlives the log that it was chosen for.
    pub fn check_partitions(&mut self, partitions: u32) -> Result<()> {
        let given = partitions.to_string();
        let first = self.first_value("partitions", given.as_bytes())?;
        if first == given.as_bytes() {
            return Ok(());
        }
        Err(StoreError::Mismatch(format!(
            "the database was made with --partitions {}, not {given}",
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
