//! The database, on PostgreSQL or SQLite, and encryption at rest.
//!
//! Queries are methods of [`Db`], a connection inside a transaction that [`Store`] lends out.

#[macro_use]
mod db;
mod config;
mod error;
mod history;
mod installation;
mod outbox;
mod parked;
mod pool;
mod replays;
mod retention;
mod schema;
mod vault;

// Named so that the bundled libraries are linked.
use libsqlite3_sys as _;
use openssl_sys as _;
use pq_sys as _;

pub use config::{PipeQuery, Workspace};
pub use db::Db;
pub use error::StoreError;
pub use history::*;
pub use outbox::OutboxEntry;
pub use parked::{Backlog, BacklogQuery, Parked, ParkingChanges, ParkingOwner, Reschedule};
pub use pool::{Location, Store};
pub use replays::{Replay, ReplaySelection, ReplayStage};
pub use retention::{Retention, Sweep};

pub type Result<T, E = StoreError> = std::result::Result<T, E>;
