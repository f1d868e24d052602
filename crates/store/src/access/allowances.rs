//! Where ingestors add up what pipes and workspaces have used of their limits.

use std::collections::HashMap;

use diesel::{prelude::*, upsert::excluded};
use millrace_core::{
    Timestamp,
    model::{Spending, Tally},
};

use crate::{Db, Result, db::CHUNK};

diesel::table! {
    allowances (owner_id) {
        owner_id -> Binary,
        rate -> BigInt,
        busy_until -> BigInt,
        renews_at -> BigInt,
        events -> BigInt,
        bytes -> BigInt,
        version -> BigInt,
    }
}

diesel::table! {
    allowance_clock (id) {
        id -> Integer,
        version -> BigInt,
    }
}

/// The id of a pipe or of a workspace.
pub type AllowanceOwner = [u8; 16];

#[derive(Clone, Copy, Debug, Default)]
pub struct SharedTally {
    pub owner: AllowanceOwner,
    pub tally: Tally,
    /// A tally that was saved later, for whichever owner, has a higher one.
    pub version: i64,
}

#[derive(Queryable, Insertable)]
#[diesel(table_name = allowances, treat_none_as_default_value = false)]
struct Row {
    owner_id: Vec<u8>,
    rate: i64,
    busy_until: i64,
    renews_at: i64,
    events: i64,
    bytes: i64,
    version: i64,
}

impl From<Row> for SharedTally {
    fn from(Row { owner_id, rate, busy_until, renews_at, events, bytes, version }: Row) -> Self {
        let renews_at = Timestamp::from_millis(renews_at);
        Self {
            owner: owner_id.try_into().unwrap_or_default(),
            tally: Tally { rate, busy_until, renews_at, events, bytes },
            version,
        }
    }
}

impl Db<'_> {
    pub fn tallies(&mut self, owners: &[AllowanceOwner]) -> Result<Vec<SharedTally>> {
        let mut tallies = Vec::new();
        for owners in owners.chunks(CHUNK) {
            let owners = owners.iter().map(|owner| &owner[..]);
            let query = allowances::table.filter(allowances::owner_id.eq_any(owners));
            tallies.extend(on!(self, |c| query.load::<Row>(c))?.into_iter().map(SharedTally::from));
        }
        Ok(tallies)
    }

    pub fn tallies_after(&mut self, version: i64) -> Result<Vec<SharedTally>> {
        let query = allowances::table.filter(allowances::version.gt(version));
        Ok(on!(self, |c| query.load::<Row>(c))?.into_iter().map(SharedTally::from).collect())
    }

    /// Needs no write lock: the clock's row makes its callers take turns.
    pub fn add_to_tallies(&mut self, spent: &[(AllowanceOwner, Spending)]) -> Result<()> {
        let tick = diesel::update(allowance_clock::table.find(1))
            .set(allowance_clock::version.eq(allowance_clock::version + 1))
            .returning(allowance_clock::version);
        let version: i64 = on!(self, |c| tick.get_result(c))?;
        let owners: Vec<_> = spent.iter().map(|(owner, _)| *owner).collect();
        let saved: HashMap<_, _> =
            self.tallies(&owners)?.into_iter().map(|saved| (saved.owner, saved.tally)).collect();
        let row = |(owner, spending): &(AllowanceOwner, Spending)| {
            let mut tally = saved.get(owner).copied().unwrap_or_default();
            tally.add(spending);
            let Tally { rate, busy_until, renews_at, events, bytes } = tally;
            let (owner_id, renews_at) = (owner.to_vec(), renews_at.millis());
            Row { owner_id, rate, busy_until, renews_at, events, bytes, version }
        };
        let rows: Vec<_> = spent.iter().map(row).collect();
        upsert_rows!(self, rows, |values| diesel::insert_into(allowances::table)
            .values(values)
            .on_conflict(allowances::owner_id)
            .do_update()
            .set((
                allowances::rate.eq(excluded(allowances::rate)),
                allowances::busy_until.eq(excluded(allowances::busy_until)),
                allowances::renews_at.eq(excluded(allowances::renews_at)),
                allowances::events.eq(excluded(allowances::events)),
                allowances::bytes.eq(excluded(allowances::bytes)),
                allowances::version.eq(excluded(allowances::version)),
            )));
        Ok(())
    }

    pub(super) fn forget_tallies(&mut self, renewed_before: Timestamp) -> Result<()> {
        let old = allowances::table.filter(allowances::renews_at.lt(renewed_before.millis()));
        on!(self, |c| diesel::delete(old).execute(c))?;
        Ok(())
    }
}
