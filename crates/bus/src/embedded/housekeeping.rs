//! Saving commits, deleting what is no longer needed and shrinking the file, in steps that are
//! short enough not to hold up writes.

use std::collections::BTreeMap;
use std::mem;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use parking_lot::Mutex;

use super::database::{self, Head, chunks};
use super::state::State;

const CHUNKS_PER_STEP: i64 = 256;
const PAGES_PER_STEP: i64 = 256;
/// Steady traffic reuses this many free pages (16 MiB), so they are not worth giving back.
const SPARE_PAGES: i64 = 1024;

pub(super) enum Left {
    More,
    Nothing,
}

pub(super) fn step(connection: &mut SqliteConnection, state: &Mutex<State>) -> QueryResult<Left> {
    let (heads, expiring) = {
        let mut state = state.lock();
        let untidy = mem::take(&mut state.untidy).into_iter();
        let heads: Vec<_> = untidy.map(|(topic, partition)| state.head(topic, partition)).collect();
        (heads, mem::take(&mut state.expiring))
    };
    let trimmed =
        database::transaction(connection, |connection| trim(connection, &heads, &expiring));
    if !matches!(trimmed, Ok(Left::Nothing)) {
        let mut state = state.lock();
        state.untidy.extend(heads.iter().map(|head| (head.topic, head.partition)));
        expiring.into_iter().for_each(|(partition, before)| state.expire(partition, before));
        return trimmed;
    }
    shrink(connection)
}

fn trim(
    connection: &mut SqliteConnection,
    heads: &[Head],
    expiring: &BTreeMap<u32, i64>,
) -> QueryResult<Left> {
    let mut doomed: Vec<i64> = Vec::new();
    let budget = |doomed: &[i64]| CHUNKS_PER_STEP - doomed.len() as i64;
    for head in heads {
        database::save_head(connection, head)?;
        let consumed = chunks::table
            .filter(chunks::topic.eq(head.topic.name()))
            .filter(chunks::partition.eq(i64::from(head.partition)))
            .filter(chunks::end_offset.le(head.committed));
        doomed.extend(consumed.select(chunks::id).limit(budget(&doomed)).load::<i64>(connection)?);
    }
    for (&partition, &before) in expiring {
        let expired = chunks::table
            .filter(chunks::partition.eq(i64::from(partition)))
            .filter(chunks::expires_at.lt(before));
        doomed.extend(expired.select(chunks::id).limit(budget(&doomed)).load::<i64>(connection)?);
    }
    for id in &doomed {
        diesel::delete(chunks::table.find(id)).execute(connection)?;
    }
    Ok(if budget(&doomed) == 0 { Left::More } else { Left::Nothing })
}

/// Shrinking moves live pages, so it waits until most of the file is free.
fn shrink(connection: &mut SqliteConnection) -> QueryResult<Left> {
    if !is_mostly_free(connection)? {
        return Ok(Left::Nothing);
    }
    connection.batch_execute(&format!("PRAGMA incremental_vacuum({PAGES_PER_STEP})"))?;
    if is_mostly_free(connection)? {
        return Ok(Left::More);
    }
    // The file itself is cut only at a checkpoint.
    connection.batch_execute("PRAGMA wal_checkpoint(PASSIVE)")?;
    Ok(Left::Nothing)
}

fn is_mostly_free(connection: &mut SqliteConnection) -> QueryResult<bool> {
    let free = database::pragma(connection, "freelist_count")?;
    Ok(free > SPARE_PAGES && free * 2 > database::pragma(connection, "page_count")?)
}
