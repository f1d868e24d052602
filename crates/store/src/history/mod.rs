//! The tables that say what happened. Only management writes them, in bulk.

mod dead_letters;
mod erasures;
mod events;
mod health;
mod ledger;
mod open_deliveries;
mod positions;
mod reports;

pub use dead_letters::DeadLetter;
pub use erasures::Erasures;
pub use events::{EventFilter, StoredEvent};
pub use health::{AttemptCounts, Health};
pub use ledger::Ledger;
use millrace_core::Timestamp;
pub use open_deliveries::OpenDelivery;
pub use positions::HistoryPosition;
pub use reports::StoredReport;

/// A place in a list that is ordered by time and then by id.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor {
    pub at: Timestamp,
    pub id: Vec<u8>,
}

impl Cursor {
    /// Before every row of that instant, and after every earlier one.
    pub fn at(at: Timestamp) -> Self {
        Self { at, id: Vec::new() }
    }
}

/// The first `limit` rows strictly between two cursors, from one end or the other.
#[derive(Clone, Debug)]
pub struct Window {
    pub after: Cursor,
    pub before: Cursor,
    pub newest_first: bool,
    pub limit: usize,
}

impl Window {
    /// Moves the end that is read first past `cursor`.
    pub fn advance(&mut self, cursor: Cursor) {
        *(if self.newest_first { &mut self.before } else { &mut self.after }) = cursor;
    }
}
