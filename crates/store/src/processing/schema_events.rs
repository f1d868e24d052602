//! How a pipe's events have differed from its fields, counted by the day.

use std::collections::BTreeMap;

use diesel::{prelude::*, upsert::excluded};
use millrace_core::{PipeId, Timestamp};

use crate::{Db, Result};

diesel::table! {
    schema_events (pipe_id, day, kind, field, detected_type, previous_type) {
        pipe_id -> Binary,
        day -> BigInt,
        kind -> Text,
        field -> Text,
        detected_type -> Text,
        previous_type -> Text,
        events -> BigInt,
        first_at -> BigInt,
        last_at -> BigInt,
    }
}

/// One way to differ. A type is empty where the kind has none.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Queryable, Selectable, Insertable)]
#[diesel(table_name = schema_events, treat_none_as_default_value = false)]
pub struct SchemaEvent {
    pub kind: String,
    pub field: String,
    pub detected_type: String,
    pub previous_type: String,
}

#[derive(Clone, Copy, Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = schema_events, treat_none_as_default_value = false)]
pub struct SchemaTally {
    pub events: i64,
    pub first_at: i64,
    pub last_at: i64,
}

#[derive(Default)]
pub struct SchemaEvents(pub BTreeMap<SchemaEvent, SchemaTally>);

impl SchemaEvents {
    pub fn add(&mut self, event: SchemaEvent, more: SchemaTally) {
        let tally = self.0.entry(event).or_insert(SchemaTally { events: 0, ..more });
        tally.events += more.events;
        tally.first_at = tally.first_at.min(more.first_at);
        tally.last_at = tally.last_at.max(more.last_at);
    }
}

#[derive(Insertable)]
#[diesel(table_name = schema_events, treat_none_as_default_value = false)]
struct Row<'a> {
    pipe_id: &'a [u8],
    day: i64,
    #[diesel(embed)]
    event: SchemaEvent,
    #[diesel(embed)]
    tally: SchemaTally,
}

impl Db<'_> {
    /// Summed over the day that starts at `since` and those after it.
    pub fn schema_events(&mut self, pipe: PipeId, since: Timestamp) -> Result<SchemaEvents> {
        let rows: Vec<(SchemaEvent, SchemaTally)> = on!(self, |c| schema_events::table
            .filter(schema_events::pipe_id.eq(pipe.as_bytes()))
            .filter(schema_events::day.ge(since.millis()))
            .select((SchemaEvent::as_select(), SchemaTally::as_select()))
            .load(c))?;
        let mut all = SchemaEvents::default();
        rows.into_iter().for_each(|(event, tally)| all.add(event, tally));
        Ok(all)
    }

    /// Replaces the day's tallies of these events.
    pub fn save_schema_events(
        &mut self,
        pipe: PipeId,
        day: Timestamp,
        all: SchemaEvents,
    ) -> Result<()> {
        let row =
            |(event, tally)| Row { pipe_id: pipe.as_bytes(), day: day.millis(), event, tally };
        let rows: Vec<_> = all.0.into_iter().map(row).collect();
        upsert_rows!(self, rows, |values| {
            use schema_events::{events, first_at, last_at};
            let insert = diesel::insert_into(schema_events::table).values(values);
            insert.on_conflict(schema_events::table.primary_key()).do_update().set((
                events.eq(excluded(events)),
                first_at.eq(excluded(first_at)),
                last_at.eq(excluded(last_at)),
            ))
        });
        Ok(())
    }

    pub fn remove_schema_events(&mut self, pipe: PipeId, before: Timestamp) -> Result<()> {
        let old = schema_events::table
            .filter(schema_events::pipe_id.eq(pipe.as_bytes()))
            .filter(schema_events::day.lt(before.millis()));
        on!(self, |c| diesel::delete(old).execute(c))?;
        Ok(())
    }
}
