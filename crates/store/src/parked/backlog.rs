//! Reading a destination's due shipments back.

use std::collections::{HashMap, HashSet};

use diesel::{prelude::*, sql_types::Binary};
use millrace_core::{DeliveryId, DestinationId, Timestamp};

use super::{Parked, Row};
use crate::{
    Db, Result,
    db::{CHUNK, time},
    schema::parked,
};

/// With more due queues than this, their heads alone keep a lane busy.
const MOST_QUEUES_FOLLOWED: usize = 16;

#[derive(Debug)]
pub struct BacklogQuery {
    pub destination: DestinationId,
    pub due_by: Timestamp,
    /// Rows that the caller has in memory already.
    pub held: HashSet<DeliveryId>,
    /// How many rows may start at once. Rows that follow a head in its queue come on top.
    pub heads: usize,
    pub followers: usize,
    pub max_bytes: usize,
}

#[derive(Debug, Default)]
pub struct Backlog {
    /// In the order in which to send them.
    pub shipments: Vec<Parked>,
    /// When the earliest row that is neither held nor returned is due.
    pub next_due: Option<Timestamp>,
    pub has_ordered: bool,
}

/// A row without its shipment: id, ordering key, sequence, due time and size.
type Entry = (Vec<u8>, Option<Vec<u8>>, i64, Option<i64>, i32);
const ENTRY: (parked::id, parked::ordering_key, parked::sequence, parked::due_at, parked::size) =
    (parked::id, parked::ordering_key, parked::sequence, parked::due_at, parked::size);

#[derive(QueryableByName)]
struct Found {
    #[diesel(sql_type = Binary)]
    id: Vec<u8>,
}

impl Db<'_> {
    /// Every destination with a parked row, by one index probe each, however many rows it has.
    pub fn destinations_with_backlog(&mut self) -> Result<Vec<DestinationId>> {
        const QUERY: &str = "WITH RECURSIVE found (id) AS ( \
                SELECT (SELECT destination_id FROM parked ORDER BY destination_id LIMIT 1) \
                UNION ALL \
                SELECT (SELECT destination_id FROM parked WHERE destination_id > found.id \
                        ORDER BY destination_id LIMIT 1) \
                FROM found WHERE found.id IS NOT NULL) \
            SELECT id FROM found WHERE id IS NOT NULL";
        let rows: Vec<Found> = on!(self, |c| diesel::sql_query(QUERY).load(c))?;
        Ok(rows.iter().map(|row| DestinationId::from_wire(&row.id)).collect())
    }

    pub fn backlog(&mut self, wanted: &BacklogQuery) -> Result<Backlog> {
        let of_destination =
            parked::table.filter(parked::destination_id.eq(wanted.destination.as_bytes()));
        let earliest = of_destination
            .filter(parked::due_at.ge(0))
            .order((parked::due_at, parked::sequence))
            .limit((wanted.held.len() + wanted.heads + 1) as i64)
            .select(ENTRY);
        let mut earliest: Vec<Entry> = on!(self, |c| earliest.load(c))?;
        earliest.retain(|(id, ..)| !wanted.held.contains(&DeliveryId::from_wire(id)));

        let mut backlog = Backlog::default();
        let (mut chosen, mut bytes) = (Vec::<Entry>::new(), 0);
        for entry in earliest {
            let due_at = time(entry.3).unwrap_or_default();
            if due_at > wanted.due_by || chosen.len() == wanted.heads || bytes >= wanted.max_bytes {
                backlog.next_due = Some(due_at);
                break;
            }
            bytes += entry.4 as usize;
            chosen.push(entry);
        }
        let followers = self.followers(wanted, &chosen, wanted.max_bytes.saturating_sub(bytes))?;
        let ids: Vec<_> = chosen.into_iter().chain(followers).map(|(id, ..)| id).collect();
        backlog.shipments = self.shipments(&ids)?;

        let ordered = of_destination
            .filter(parked::ordering_key.is_not_null())
            .order((parked::ordering_key, parked::sequence))
            .select(parked::sequence);
        backlog.has_ordered = on!(self, |c| ordered.first::<i64>(c)).optional()?.is_some();
        Ok(backlog)
    }

    /// The unbroken run behind each ordered head, which spares a round trip for each event.
    fn followers(
        &mut self,
        wanted: &BacklogQuery,
        heads: &[Entry],
        room: usize,
    ) -> Result<Vec<Entry>> {
        let queues: Vec<_> = heads
            .iter()
            .filter_map(|(_, key, sequence, ..)| Some((key.as_ref()?, *sequence)))
            .collect();
        let (mut followers, mut bytes) = (Vec::new(), 0);
        if queues.len() > MOST_QUEUES_FOLLOWED || wanted.followers == 0 {
            return Ok(followers);
        }
        for (key, head) in &queues {
            let behind = parked::table
                .filter(parked::destination_id.eq(wanted.destination.as_bytes()))
                .filter(parked::ordering_key.eq(key))
                .filter(parked::sequence.gt(head))
                .order(parked::sequence)
                .limit((wanted.followers / queues.len()) as i64)
                .select(ENTRY);
            for entry in on!(self, |c| behind.load::<Entry>(c))? {
                bytes += entry.4 as usize;
                let held = wanted.held.contains(&DeliveryId::from_wire(&entry.0));
                // A row with a due time of its own was the head before a repeat was put ahead of it.
                if entry.3.is_some() || held || bytes > room {
                    break;
                }
                followers.push(entry);
            }
        }
        Ok(followers)
    }

    fn shipments(&mut self, ids: &[Vec<u8>]) -> Result<Vec<Parked>> {
        let mut found = HashMap::with_capacity(ids.len());
        for chunk in ids.chunks(CHUNK) {
            let rows: Vec<Row> =
                on!(self, |c| parked::table.filter(parked::id.eq_any(chunk)).load(c))?;
            found.extend(rows.into_iter().map(|row| (row.id.clone(), row)));
        }
        ids.iter().filter_map(|id| found.remove(id)).map(Row::into_parked).collect()
    }
}
