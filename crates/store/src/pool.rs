//! Connections, and the transactions that run on them.

use std::{path::PathBuf, sync::Arc, time::Duration};

use diesel::{
    Connection as _, PgConnection, SqliteConnection,
    connection::SimpleConnection,
    r2d2::{self, ConnectionManager, CustomizeConnection, Pool, R2D2Connection},
};
use parking_lot::FairMutex;

use crate::{
    Db, Result, StoreError,
    db::{Access, Connection},
    installation,
    vault::Vault,
};

/// Every query here has an index made for it. Queue tables swing between empty and millions of
/// rows, so a plan made from their statistics would at times scan or sort all of them. The default
/// compression of large values is half of the server's work on a batch, and LZ4 a small part.
const POSTGRES_SESSION: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; \
    SET jit = off; SET statement_timeout = '60s'; SET client_min_messages = warning; \
    SET idle_in_transaction_session_timeout = '15s'; \
    SELECT set_config(name, 'lz4', false) FROM pg_settings \
    WHERE name = 'default_toast_compression' AND 'lz4' = ANY (enumvals)";
const SQLITE_SESSION: &str = "PRAGMA busy_timeout = 10000; PRAGMA synchronous = FULL; \
    PRAGMA secure_delete = FAST; PRAGMA wal_autocheckpoint = 4000; \
    PRAGMA journal_size_limit = 67108864";
/// These are properties of the file, and must be set before its first table is made.
const SQLITE_FILE: &str =
    "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL";
const POSTGRES_TIMEOUTS: [(&str, &str); 3] =
    [("connect_timeout", "5"), ("tcp_user_timeout", "15000"), ("keepalives_idle", "10")];

#[derive(Clone)]
pub enum Location {
    Postgres(String),
    Sqlite(PathBuf),
}

#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    pools: Pools,
    vault: Vault,
}

enum Pools {
    Postgres(Pool<ConnectionManager<PgConnection>>),
    /// SQLite takes one writer at a time. A fair lock keeps history from starving the API.
    Sqlite {
        writer: FairMutex<Pool<ConnectionManager<SqliteConnection>>>,
        readers: Pool<ConnectionManager<SqliteConnection>>,
    },
}

impl Store {
    /// Connects, migrates, and checks that the data belongs to this master key. Blocks.
    pub fn open(location: &Location, secret_key: &str) -> Result<Self> {
        Self::open_with_keys(location, &[secret_key])
    }

    /// The same during a rotation, when the data may be under the old key or the next.
    pub fn open_with_keys(location: &Location, secret_keys: &[&str]) -> Result<Self> {
        let unreachable = |error: diesel::ConnectionError| match error {
            // libpq quotes a string that it cannot parse, password and all.
            error
                if error.to_string().contains("URI") || error.to_string().contains("invalid ") =>
            {
                StoreError::Mismatch("--database-url is not a valid PostgreSQL URL".to_owned())
            }
            error => StoreError::Unreachable(one_line(&error)),
        };
        let pools = match location {
            Location::Postgres(url) => {
                let url = with_timeouts(url);
                let mut first = PgConnection::establish(&url).map_err(unreachable)?;
                installation::migrate_postgres(&mut first)?;
                Pools::Postgres(pool(&url, 8, POSTGRES_SESSION))
            }
            Location::Sqlite(path) => {
                let path = path.to_string_lossy();
                let mut first = SqliteConnection::establish(&path).map_err(|error| {
                    StoreError::Mismatch(format!("cannot open {path}: {error}"))
                })?;
                first.batch_execute(SQLITE_FILE)?;
                installation::migrate_sqlite(&mut first)?;
                let writer = FairMutex::new(pool(&path, 1, SQLITE_SESSION));
                Pools::Sqlite { writer, readers: pool(&path, 8, SQLITE_SESSION) }
            }
        };
        let store = Self(Arc::new(Shared { pools, vault: Vault::new(secret_keys)? }));
        store.write_blocking(|db| db.check_installation())?;
        Ok(store)
    }

    /// Runs queries on one snapshot.
    pub async fn read<T, E, F>(&self, work: F) -> Result<T, E>
    where
        F: FnOnce(&mut Db) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
    {
        let store = self.clone();
        off_the_runtime(move || store.read_blocking(work)).await
    }

    /// Runs a transaction under the write lock, so that it can read, decide and write unraced.
    pub async fn write<T, E, F>(&self, work: F) -> Result<T, E>
    where
        F: FnOnce(&mut Db) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
    {
        let store = self.clone();
        off_the_runtime(move || store.write_blocking(work)).await
    }

    pub fn read_blocking<T, E: From<StoreError>>(
        &self,
        work: impl FnOnce(&mut Db) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transaction(Access::Read, work)
    }

    pub fn write_blocking<T, E: From<StoreError>>(
        &self,
        work: impl FnOnce(&mut Db) -> Result<T, E>,
    ) -> Result<T, E> {
        self.write_unlocked(|db| {
            db.lock()?;
            work(db)
        })
    }

    /// For bulk work on rows that one replica owns. It may still call [`Db::lock`]. Blocks.
    pub fn write_unlocked<T, E: From<StoreError>>(
        &self,
        work: impl FnOnce(&mut Db) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transaction(Access::Write, work)
    }

    pub async fn ping(&self) -> Result<()> {
        self.read(|_| Ok(())).await
    }

    fn transaction<T, E: From<StoreError>>(
        &self,
        access: Access,
        work: impl FnOnce(&mut Db) -> Result<T, E>,
    ) -> Result<T, E> {
        self.connected(access, |db| {
            db.begin(access)?;
            let value = work(db).inspect_err(|_| db.roll_back())?;
            db.commit()?;
            Ok(value)
        })
    }

    pub(crate) fn connected<T, E: From<StoreError>>(
        &self,
        access: Access,
        work: impl FnOnce(&mut Db) -> Result<T, E>,
    ) -> Result<T, E> {
        let vault = &self.0.vault;
        let unreachable = |error: r2d2::PoolError| StoreError::Unreachable(one_line(&error));
        match &self.0.pools {
            Pools::Postgres(pool) => {
                let mut pooled = pool.get().map_err(unreachable)?;
                work(&mut Db { connection: Connection::Postgres(&mut pooled), vault })
            }
            Pools::Sqlite { writer, readers } => {
                let turn = (access == Access::Write).then(|| writer.lock());
                let mut pooled = turn.as_deref().unwrap_or(readers).get().map_err(unreachable)?;
                work(&mut Db { connection: Connection::Sqlite(&mut pooled), vault })
            }
        }
    }
}

async fn off_the_runtime<T: Send + 'static, E: From<StoreError> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    let joined = tokio::task::spawn_blocking(work).await;
    joined.map_err(|error| StoreError::Query(error.to_string()))?
}

fn pool<C: R2D2Connection + 'static>(
    url: &str,
    size: u32,
    session: &'static str,
) -> Pool<ConnectionManager<C>> {
    Pool::builder()
        .max_size(size)
        .min_idle(Some(1))
        .connection_timeout(Duration::from_secs(3))
        .connection_customizer(Box::new(Session(session)))
        .build_unchecked(ConnectionManager::new(url))
}

#[derive(Debug)]
struct Session(&'static str);

impl<C: SimpleConnection> CustomizeConnection<C, r2d2::Error> for Session {
    fn on_acquire(&self, connection: &mut C) -> Result<(), r2d2::Error> {
        connection.batch_execute(self.0).map_err(r2d2::Error::QueryError)
    }
}

/// libpq waits for ever by default.
fn with_timeouts(url: &str) -> String {
    let mut url = url.to_owned();
    for (name, value) in POSTGRES_TIMEOUTS {
        if !url.contains(name) {
            let separator = if url.contains('?') { '&' } else { '?' };
            url += &format!("{separator}{name}={value}");
        }
    }
    url
}

fn one_line(error: &impl ToString) -> String {
    error.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}
