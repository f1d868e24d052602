//! How far history has been written, and which accepted events lie beyond the processor's reach.

use std::collections::BTreeMap;

use diesel::prelude::*;
use millrace_core::{
    PipeId, WorkspaceId,
    records::{self, Intake},
};

use crate::{
    Db, Result,
    schema::{history_positions, intakes},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HistoryPosition {
    /// The first record of the `history` partition that is not written yet.
    pub next_offset: i64,
    /// The first record of the `events` partition that has no outcome yet.
    pub processed_below: i64,
}

#[derive(Insertable)]
#[diesel(table_name = intakes, treat_none_as_default_value = false)]
struct IntakeRow<'a> {
    partition_number: i32,
    last_offset: i64,
    first_offset: i64,
    workspace_id: &'a [u8],
    pipe_id: &'a [u8],
    events: i64,
    offsets: Vec<u8>,
}

impl Db<'_> {
    pub fn history_positions(&mut self) -> Result<BTreeMap<u32, HistoryPosition>> {
        let rows: Vec<(i32, i64, i64)> = on!(self, |c| history_positions::table.load(c))?;
        let typed = |(partition, next_offset, processed_below): (i32, i64, i64)| {
            (partition.cast_unsigned(), HistoryPosition { next_offset, processed_below })
        };
        Ok(rows.into_iter().map(typed).collect())
    }

    /// Also forgets the intakes that the processor has now passed.
    pub fn save_history_position(
        &mut self,
        partition: u32,
        position: HistoryPosition,
    ) -> Result<()> {
        let partition = partition.cast_signed();
        let values = (
            history_positions::next_offset.eq(position.next_offset),
            history_positions::processed_below.eq(position.processed_below),
        );
        let upsert = diesel::insert_into(history_positions::table)
            .values((history_positions::partition_number.eq(partition), values))
            .on_conflict(history_positions::partition_number)
            .do_update()
            .set(values);
        let passed = intakes::table
            .filter(intakes::partition_number.eq(partition))
            .filter(intakes::last_offset.lt(position.processed_below));
        on!(self, |c| {
            upsert.execute(c)?;
            diesel::delete(passed).execute(c)?;
        });
        Ok(())
    }

    /// Takes each intake with its partition. Its offsets must be in ascending order.
    pub fn insert_intakes<'a>(
        &mut self,
        all: impl Iterator<Item = (u32, &'a Intake)>,
    ) -> Result<()> {
        let row = |(partition, intake): (u32, &'a Intake)| {
            Some(IntakeRow {
                partition_number: partition.cast_signed(),
                last_offset: *intake.offsets.last()?,
                first_offset: *intake.offsets.first()?,
                workspace_id: &intake.workspace_id,
                pipe_id: &intake.pipe_id,
                events: intake.offsets.len() as i64,
                offsets: records::encode(intake).into(),
            })
        };
        let rows: Vec<_> = all.filter_map(row).collect();
        for_rows!(self, rows, |values| {
            diesel::insert_into(intakes::table).values(values).on_conflict_do_nothing()
        });
        Ok(())
    }

    /// How many of the pipe's accepted events the processor has not reached.
    pub fn unprocessed(&mut self, workspace: WorkspaceId, pipe: PipeId) -> Result<i64> {
        let positions = self.history_positions()?;
        let query = intakes::table
            .filter(intakes::workspace_id.eq(workspace.as_bytes()))
            .filter(intakes::pipe_id.eq(pipe.as_bytes()))
            .select((
                intakes::partition_number,
                intakes::first_offset,
                intakes::last_offset,
                intakes::events,
            ));
        let mut total = 0;
        for (partition, first, last, events) in
            on!(self, |c| query.load::<(i32, i64, i64, i64)>(c))?
        {
            let reached =
                positions.get(&partition.cast_unsigned()).map_or(0, |at| at.processed_below);
            if first >= reached {
                total += events;
                continue;
            }
            let row = intakes::table.find((partition, last)).select(intakes::offsets);
            let intake: Intake = records::decode(on!(self, |c| row.first::<Vec<u8>>(c))?.into())?;
            total += intake.offsets.iter().filter(|offset| **offset >= reached).count() as i64;
        }
        Ok(total)
    }

    pub fn has_unprocessed(&mut self, workspace: WorkspaceId) -> Result<bool> {
        let query = intakes::table
            .filter(intakes::workspace_id.eq(workspace.as_bytes()))
            .select(intakes::events);
        Ok(on!(self, |c| query.first::<i64>(c)).optional()?.is_some())
    }
}
