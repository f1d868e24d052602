//! The log's file: opening it, its tables, and the queries that several parts use.

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::path::Path;

use diesel::connection::{DefaultLoadingMode, SimpleConnection};
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::result::Error;
use diesel::sql_types::BigInt;

use super::chunk::{self, CHUNK_BYTES, Chunk};
use crate::{BusError, Message, Topic};

const FORMAT_VERSION: i64 = 1;

/// The first two take effect only in a new file. The write-ahead log is checkpointed at 8 MiB.
const WRITER_PRAGMAS: &str = "
    PRAGMA page_size = 16384;
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA wal_autocheckpoint = 512;
    PRAGMA journal_size_limit = 16777216;
    PRAGMA cache_size = -4096;";
const READER_PRAGMAS: &str = "PRAGMA query_only = ON; PRAGMA cache_size = -1024;";

diesel::table! {
    identity (id) {
        id -> Text,
        partitions -> BigInt,
    }
}

diesel::table! {
    heads (topic, partition) {
        topic -> Text,
        partition -> BigInt,
        next_offset -> BigInt,
        committed -> BigInt,
    }
}

diesel::table! {
    chunks (id) {
        id -> BigInt,
        topic -> Text,
        partition -> BigInt,
        end_offset -> BigInt,
        expires_at -> Nullable<BigInt>,
        data -> Binary,
    }
}

diesel::table! {
    lasting (partition, key) {
        partition -> BigInt,
        key -> Binary,
        end_offset -> BigInt,
        data -> Binary,
    }
}

pub(super) struct Opened {
    pub id: String,
    pub writer: SqliteConnection,
    pub reader: SqliteConnection,
    pub folder_lock: File,
}

/// How far a partition is written, and how far its group has committed.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub topic: Topic,
    pub partition: u32,
    pub next_offset: i64,
    pub committed: i64,
}

pub(super) fn open(dir: &Path, partitions: u32) -> Result<Opened, BusError> {
    let refuse = |why: String| BusError::Invalid(format!("the log in {} {why}", dir.display()));
    let fail = |error: &dyn Display| {
        BusError::Unavailable(format!("could not open the log in {}: {error}", dir.display()))
    };

    fs::create_dir_all(dir).map_err(|error| fail(&error))?;
    let folder_lock = File::create(dir.join("log.lock")).map_err(|error| fail(&error))?;
    folder_lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => refuse("is in use by another process".into()),
        TryLockError::Error(error) => fail(&error),
    })?;

    // An absolute path cannot be mistaken for a URI.
    let path = std::path::absolute(dir.join("log.db")).map_err(|error| fail(&error))?;
    let path = path.to_str().ok_or_else(|| refuse("needs a path that is UTF-8".into()))?;
    let connect = || {
        let mut connection = SqliteConnection::establish(path).map_err(|error| fail(&error))?;
        connection.batch_execute("PRAGMA busy_timeout = 5000").map_err(|error| fail(&error))?;
        Ok::<_, BusError>(connection)
    };

    let mut writer = connect()?;
    let version = pragma(&mut writer, "user_version").map_err(|error| fail(&error))?;
    if version > FORMAT_VERSION {
        return Err(refuse(format!(
            "has format version {version}, but this release reads up to {FORMAT_VERSION}"
        )));
    }
    writer.batch_execute(WRITER_PRAGMAS).map_err(|error| fail(&error))?;
    if version == 0 {
        transaction(&mut writer, |writer| create(writer, partitions))
            .map_err(|error| fail(&error))?;
    }
    let (id, stored): (String, i64) =
        identity::table.first(&mut writer).map_err(|error| fail(&error))?;
    if stored != i64::from(partitions) {
        return Err(refuse(format!(
            "has {stored} partitions, but {partitions} are configured; the count cannot change"
        )));
    }
    let mut reader = connect()?;
    reader.batch_execute(READER_PRAGMAS).map_err(|error| fail(&error))?;
    Ok(Opened { id, writer, reader, folder_lock })
}

fn create(connection: &mut SqliteConnection, partitions: u32) -> QueryResult<()> {
    connection.batch_execute(include_str!("schema.sql"))?;
    diesel::insert_into(identity::table)
        .values((
            identity::id.eq(uuid::Uuid::new_v4().to_string()),
            identity::partitions.eq(i64::from(partitions)),
        ))
        .execute(connection)?;
    connection.batch_execute(&format!("PRAGMA user_version = {FORMAT_VERSION}"))
}

pub(super) fn pragma(connection: &mut SqliteConnection, name: &str) -> QueryResult<i64> {
    sql::<BigInt>(&format!("PRAGMA {name}")).get_result(connection)
}

/// SQLite rolls back by itself when the disk is full. Diesel's own transactions would then fail to
/// roll back, and refuse all further use of the connection.
pub(super) fn transaction<T>(
    connection: &mut SqliteConnection,
    work: impl FnOnce(&mut SqliteConnection) -> QueryResult<T>,
) -> QueryResult<T> {
    let result = connection
        .batch_execute("BEGIN")
        .and_then(|()| work(connection))
        .and_then(|value| connection.batch_execute("COMMIT").map(|()| value));
    if result.is_err() {
        let _ = connection.batch_execute("ROLLBACK");
    }
    result
}

pub(super) fn read_error(error: impl Display) -> BusError {
    BusError::Unavailable(format!("could not read the log: {error}"))
}

pub(super) fn heads(connection: &mut SqliteConnection) -> QueryResult<Vec<Head>> {
    let rows: Vec<(String, i64, i64, i64)> = heads::table.load(connection)?;
    let head = |(name, partition, next_offset, committed): (String, i64, i64, i64)| {
        let topic = Topic::ALL.into_iter().find(|topic| topic.name() == name)?;
        Some(Head { topic, partition: partition.try_into().ok()?, next_offset, committed })
    };
    Ok(rows.into_iter().filter_map(head).collect())
}

pub(super) fn save_head(connection: &mut SqliteConnection, head: &Head) -> QueryResult<()> {
    diesel::replace_into(heads::table)
        .values((
            heads::topic.eq(head.topic.name()),
            heads::partition.eq(i64::from(head.partition)),
            heads::next_offset.eq(head.next_offset),
            heads::committed.eq(head.committed),
        ))
        .execute(connection)
        .map(drop)
}

pub(super) fn insert_chunk(connection: &mut SqliteConnection, chunk: &Chunk) -> QueryResult<()> {
    diesel::insert_into(chunks::table)
        .values((
            chunks::topic.eq(chunk.topic.name()),
            chunks::partition.eq(i64::from(chunk.partition)),
            chunks::end_offset.eq(chunk.end),
            chunks::expires_at.eq(chunk.expires_at),
            chunks::data.eq(&chunk.data[..]),
        ))
        .execute(connection)
        .map(drop)
}

/// Stored messages from an offset on.
pub(super) struct Run {
    pub messages: Vec<Message>,
    /// Where reading stopped, if it stopped because it had enough.
    pub cut_at: Option<i64>,
}

pub(super) fn read_chunks(
    connection: &mut SqliteConnection,
    topic: Topic,
    partition: u32,
    from: i64,
) -> QueryResult<Run> {
    let rows = chunks::table
        .filter(chunks::topic.eq(topic.name()))
        .filter(chunks::partition.eq(i64::from(partition)))
        .filter(chunks::end_offset.gt(from))
        .order(chunks::end_offset)
        .select((chunks::end_offset, chunks::data))
        .load_iter::<_, DefaultLoadingMode>(connection)?;
    read_run(rows, topic, partition, from)
}

/// Decodes rows of `(end_offset, data)` until it has about a full chunk's worth.
pub(super) fn read_run(
    rows: impl Iterator<Item = QueryResult<(i64, Vec<u8>)>>,
    topic: Topic,
    partition: u32,
    from: i64,
) -> QueryResult<Run> {
    let mut messages = Vec::new();
    let mut bytes = 0;
    for row in rows {
        let (end, data) = row?;
        let decoded = chunk::decode(topic, partition, &data)
            .map_err(|error| Error::DeserializationError(error.into()))?;
        messages.extend(decoded.filter(|message| message.offset >= from));
        bytes += data.len();
        if bytes + size_of_val(messages.as_slice()) >= CHUNK_BYTES / 2 {
            return Ok(Run { messages, cut_at: Some(end) });
        }
    }
    Ok(Run { messages, cut_at: None })
}
