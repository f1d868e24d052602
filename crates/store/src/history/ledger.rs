//! Each pipe's running counts.

use std::collections::BTreeMap;

use diesel::{prelude::*, upsert::excluded};
use millrace_core::{
    PipeId,
    records::{DeliveryStatus, Outcome},
};

use crate::{Db, Result, schema::ledgers};

/// Totals, or changes to them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Queryable, Selectable, Insertable)]
#[diesel(table_name = ledgers, treat_none_as_default_value = false)]
pub struct Ledger {
    /// Events on their way between two partitions. Briefly negative if the second reports first.
    pub forwarded: i64,
    pub filtered: i64,
    pub duplicate: i64,
    pub rejected: i64,
    pub unrouted: i64,
    pub routed: i64,
    pub lacked_dedup_key: i64,
    pub created: i64,
    pub delivered: i64,
    pub dead: i64,
    pub cancelled: i64,
}

impl Ledger {
    pub fn count_outcome(&mut self, outcome: Outcome, change: i64) {
        match outcome {
            Outcome::Filtered => self.filtered += change,
            Outcome::Duplicate => self.duplicate += change,
            Outcome::Rejected => self.rejected += change,
            Outcome::Unrouted | Outcome::Unspecified => self.unrouted += change,
            Outcome::Routed => self.routed += change,
        }
    }

    pub fn count_end(&mut self, status: DeliveryStatus, change: i64) {
        match status {
            DeliveryStatus::Delivered => self.delivered += change,
            DeliveryStatus::Dead => self.dead += change,
            DeliveryStatus::Cancelled => self.cancelled += change,
            DeliveryStatus::Pending | DeliveryStatus::Unspecified => {}
        }
    }

    /// Events that have an outcome.
    pub fn processed(&self) -> i64 {
        self.filtered + self.duplicate + self.rejected + self.unrouted + self.routed
    }

    pub fn pending(&self) -> i64 {
        self.created - self.delivered - self.dead - self.cancelled
    }
}

#[derive(Insertable)]
#[diesel(table_name = ledgers, treat_none_as_default_value = false)]
struct Row<'a> {
    pipe_id: &'a [u8],
    #[diesel(embed)]
    counts: Ledger,
}

impl Db<'_> {
    pub fn add_to_ledgers(&mut self, changes: &BTreeMap<PipeId, Ledger>) -> Result<()> {
        macro_rules! added {
            ($($column:ident),+) => {
                ($(ledgers::$column.eq(ledgers::$column + excluded(ledgers::$column))),+)
            };
        }
        let rows: Vec<_> = changes
            .iter()
            .map(|(pipe, counts)| Row { pipe_id: pipe.as_bytes(), counts: *counts })
            .collect();
        upsert_rows!(self, rows, |values| {
            let insert = diesel::insert_into(ledgers::table).values(values);
            insert.on_conflict(ledgers::pipe_id).do_update().set(added!(
                forwarded,
                filtered,
                duplicate,
                rejected,
                unrouted,
                routed,
                lacked_dedup_key,
                created,
                delivered,
                dead,
                cancelled
            ))
        });
        Ok(())
    }

    pub fn count_pending_deliveries(&mut self) -> Result<i64> {
        let sum = "CAST(coalesce(sum(created - delivered - dead - cancelled), 0) AS BIGINT)";
        let query = ledgers::table.select(diesel::dsl::sql::<diesel::sql_types::BigInt>(sum));
        Ok(on!(self, |c| query.get_result(c))?)
    }

    pub fn ledger(&mut self, pipe: PipeId) -> Result<Ledger> {
        let query = ledgers::table.find(pipe.as_bytes());
        Ok(on!(self, |c| query.select(Ledger::as_select()).first(c))
            .optional()?
            .unwrap_or_default())
    }
}
