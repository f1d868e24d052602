//! One connection type for both databases, and the few idioms in which they differ.

use diesel::{
    PgConnection, SqliteConnection,
    connection::{AnsiTransactionManager, SimpleConnection, TransactionManager},
};
use millrace_core::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Result, vault::Vault};

/// Rows or ids in one statement, well under either database's limit on parameters.
pub(crate) const CHUNK: usize = 2000;

/// A connection inside a transaction.
pub struct Db<'a> {
    pub(crate) connection: Connection<'a>,
    pub(crate) vault: &'a Vault,
}

pub(crate) enum Connection<'a> {
    Postgres(&'a mut PgConnection),
    Sqlite(&'a mut SqliteConnection),
}

/// Runs one Diesel expression on whichever database is in use.
macro_rules! on {
    ($db:expr, |$connection:ident| $query:expr) => {
        match &mut $db.connection {
            $crate::db::Connection::Postgres(connection) => {
                let $connection = &mut **connection;
                $query
            }
            $crate::db::Connection::Sqlite(connection) => {
                let $connection = &mut **connection;
                $query
            }
        }
    };
}

/// Runs an insert for a slice of rows: many a statement on PostgreSQL, where each statement is a
/// round trip, and one cached statement a row on SQLite, where compiling it is the cost.
macro_rules! for_rows {
    ($db:expr, $rows:expr, |$values:ident| $insert:expr) => {
        match &mut $db.connection {
            $crate::db::Connection::Postgres(connection) => {
                for $values in $rows.chunks($crate::db::CHUNK) {
                    $insert.execute(&mut **connection)?;
                }
            }
            $crate::db::Connection::Sqlite(connection) => {
                for $values in $rows.iter() {
                    $insert.execute(&mut **connection)?;
                }
            }
        }
    };
}

/// Runs an insert that updates on a conflict, for many rows a statement. Diesel caches no such
/// statement, so on SQLite too compiling it would be most of the cost of a row.
macro_rules! upsert_rows {
    ($db:expr, $rows:expr, |$values:ident| $upsert:expr) => {
        for $values in $rows.chunks($crate::db::CHUNK) {
            on!($db, |connection| $upsert.execute(connection))?;
        }
    };
}

/// Appends rows that cannot conflict, with `COPY` on PostgreSQL.
macro_rules! append {
    ($db:expr, $table:expr, $rows:expr) => {
        match &mut $db.connection {
            _ if $rows.is_empty() => {}
            $crate::db::Connection::Postgres(connection) => {
                let copy = diesel::copy_from($table).from_insertable($rows);
                diesel::ExecuteCopyFromDsl::execute(copy, &mut **connection)?;
            }
            $crate::db::Connection::Sqlite(connection) => {
                for row in $rows {
                    diesel::insert_into($table).values(row).execute(&mut **connection)?;
                }
            }
        }
    };
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// One snapshot for every query.
    Read,
    Write,
}

impl Db<'_> {
    /// Waits until no other transaction holds the write lock, and keeps it to the end of this one.
    /// On SQLite every writer holds it already.
    pub fn lock(&mut self) -> Result<()> {
        if let Connection::Postgres(connection) = &mut self.connection {
            connection.batch_execute("SELECT pg_advisory_xact_lock(7741530871)")?;
        }
        Ok(())
    }

    pub(crate) fn begin(&mut self, access: Access) -> Result<()> {
        let statement = match (&self.connection, access) {
            (Connection::Postgres(_), Access::Read) => "BEGIN ISOLATION LEVEL REPEATABLE READ",
            (Connection::Sqlite(_), Access::Write) => "BEGIN IMMEDIATE",
            _ => "BEGIN",
        };
        Ok(on!(self, |c| AnsiTransactionManager::begin_transaction_sql(c, statement))?)
    }

    pub(crate) fn commit(&mut self) -> Result<()> {
        Ok(on!(self, |c| AnsiTransactionManager::commit_transaction(c))?)
    }

    /// A connection that cannot roll back is found broken by the pool, and replaced.
    pub(crate) fn roll_back(&mut self) {
        let _ = on!(self, |c| AnsiTransactionManager::rollback_transaction(c));
    }
}

/// The word that an enum has in JSON, which is also what its column holds.
pub(crate) fn to_word(value: impl Serialize) -> Result<String> {
    Ok(serde_json::to_value(value)?.as_str().unwrap_or_default().to_owned())
}

pub(crate) fn from_word<T: DeserializeOwned>(word: String) -> Result<T> {
    Ok(serde_json::from_value(word.into())?)
}

pub(crate) fn time(millis: Option<i64>) -> Option<Timestamp> {
    millis.map(Timestamp::from_millis)
}

/// PostgreSQL refuses a NUL in text, and one refused row would stop its whole batch.
pub(crate) fn storable(text: &str) -> std::borrow::Cow<'_, str> {
    if text.contains('\0') { text.replace('\0', "\u{FFFD}").into() } else { text.into() }
}

pub(crate) fn non_empty<T: AsRef<[u8]> + ?Sized>(value: &T) -> Option<&T> {
    (!value.as_ref().is_empty()).then_some(value)
}

pub(crate) fn column_name<C: diesel::Column>(_: C) -> &'static str {
    C::NAME
}

/// Narrows and orders a boxed query to a [`crate::Window`] over a time column and an id column.
macro_rules! within {
    ($query:expr, $window:expr, $time:expr, $id:expr) => {{
        use diesel::sql_types::{BigInt, Binary, Bool};
        // Compared as a pair, which an index can seek to even among many rows of one millisecond.
        let bound = |operator: &str, cursor: &$crate::Cursor| {
            let (time, id) = ($crate::db::column_name($time), $crate::db::column_name($id));
            diesel::dsl::sql::<Bool>(&format!("({time}, {id}) {operator} ("))
                .bind::<BigInt, _>(cursor.at.millis())
                .sql(", ")
                .bind::<Binary, _>(cursor.id.clone())
                .sql(")")
        };
        let query = $query
            .filter(bound(">", &$window.after))
            .filter(bound("<", &$window.before))
            .limit($window.limit as i64);
        if $window.newest_first {
            query.order(($time.desc(), $id.desc()))
        } else {
            query.order(($time.asc(), $id.asc()))
        }
    }};
}

/// Loads the rows of some events from a table whose `$id` column holds delivery ids. An event's
/// ids are one range of that column's index.
macro_rules! rows_of_events {
    ($db:expr, $query:expr, $table:ident::$id:ident, $events:expr) => {{
        use diesel::sql_types::{Array, Binary, Bool};
        let ranges: Vec<_> = $events.iter().map(|event| DeliveryId::range_of(*event)).collect();
        let mut rows: Vec<Row> = Vec::new();
        match &mut $db.connection {
            // One round trip. `OFFSET 0` leaves the planner no choice but a seek for each range.
            $crate::db::Connection::Postgres(connection) if ranges.len() > 1 => {
                let (table, id) = (stringify!($table), stringify!($id));
                let (lows, highs): (Vec<_>, Vec<_>) =
                    ranges.iter().map(|(low, high)| (low.as_bytes(), high.as_bytes())).unzip();
                let start = format!("{id} = ANY(ARRAY(SELECT found.{id} FROM unnest(");
                let within = diesel::dsl::sql::<Bool>(&start)
                    .bind::<Array<Binary>, _>(lows)
                    .sql(", ")
                    .bind::<Array<Binary>, _>(highs)
                    .sql(&format!(
                        ") AS ranges (low, high), LATERAL (SELECT {id} FROM {table} \
                         WHERE {id} BETWEEN low AND high OFFSET 0) AS found))"
                    ));
                rows = $query.filter(within).load(&mut **connection)?;
            }
            _ => {
                for (low, high) in &ranges {
                    let within = $table::$id.between(low.as_bytes(), high.as_bytes());
                    rows.extend(on!($db, |c| $query.filter(within).load::<Row>(c))?);
                }
            }
        }
        rows
    }};
}
