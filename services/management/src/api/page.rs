//! Lists: `limit`, `cursor` and `next_cursor`.

use std::{fmt::Display, str::FromStr, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use millrace_core::Timestamp;
use millrace_store::{Cursor, Window};

use super::input::Query;

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;
const BAD_CURSOR: &str = "is not a `next_cursor` of this list";

/// A list in the order of its ids, which is the order of creation.
#[derive(Clone, Copy)]
pub(crate) struct ById<Id> {
    pub after: Id,
    limit: usize,
}

impl<Id: FromStr + Default + Display> ById<Id> {
    pub(crate) fn from(query: &mut Query) -> Self {
        let after =
            query.with("cursor", |text| text.parse().map_err(|_| BAD_CURSOR)).unwrap_or_default();
        Self { after, limit: limit(query) }
    }

    /// One more than the page holds, which shows whether another follows.
    pub(crate) fn to_fetch(&self) -> usize {
        self.limit + 1
    }

    /// Cuts `rows` down to the page, and gives the cursor of the next.
    pub(crate) fn cut<T>(&self, rows: &mut Vec<T>, id: impl Fn(&T) -> Id) -> Option<String> {
        last_before_more(rows, self.limit).map(|last| id(last).to_string())
    }
}

/// A list from newest to oldest, between `from` and `to`, both included.
pub(crate) fn by_time(query: &mut Query) -> Window {
    let mut time = |name: &str, on_day: fn(&str) -> Option<Timestamp>| {
        // An unescaped `+` of a time zone arrives as a space.
        let exact = |text: &str| text.replace(' ', "+").parse().or_else(|_| text.parse());
        query.with(name, |text| on_day(text).map_or_else(|| exact(text), Ok))
    };
    let after = Cursor::at(time("from", Timestamp::start_of_day).unwrap_or_default());
    let last = time("to", Timestamp::end_of_day).unwrap_or(Timestamp::MAX);
    let end = Cursor::at(last + Duration::from_millis(1));
    let before = query
        .with("cursor", |text| decode(text).ok_or(BAD_CURSOR))
        .map_or(end.clone(), |at| at.min(end));
    Window { after, before, newest_first: true, limit: limit(query) }
}

/// Cuts rows that were fetched with one to spare down to `limit`, and gives the next page's cursor.
pub(crate) fn cut<T>(rows: &mut Vec<T>, limit: usize, at: impl Fn(&T) -> Cursor) -> Option<String> {
    last_before_more(rows, limit).map(|last| encode(&at(last)))
}

fn last_before_more<T>(rows: &mut Vec<T>, limit: usize) -> Option<&T> {
    let more = rows.len() > limit;
    rows.truncate(limit);
    rows.last().filter(|_| more)
}

pub(crate) fn encode(cursor: &Cursor) -> String {
    URL_SAFE_NO_PAD.encode([&cursor.at.millis().to_be_bytes()[..], &cursor.id].concat())
}

pub(crate) fn decode(text: &str) -> Option<Cursor> {
    let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
    let (at, id) = bytes.split_first_chunk().filter(|(_, id)| (16..=32).contains(&id.len()))?;
    Some(Cursor { at: Timestamp::from_millis(i64::from_be_bytes(*at)), id: id.to_vec() })
}

fn limit(query: &mut Query) -> usize {
    let parse = |text: &str| {
        let limit = text.parse().ok().filter(|limit| (1..=MAX_LIMIT).contains(limit));
        limit.ok_or_else(|| format!("must be a whole number from 1 to {MAX_LIMIT}"))
    };
    query.with("limit", parse).unwrap_or(DEFAULT_LIMIT)
}
