//! A pipe's ledger, and its dead letters.

use actix_web::{HttpRequest, HttpResponse};
use millrace_core::{DestinationId, EventId, Timestamp};
use millrace_runtime::http::ApiResult;
use millrace_store::Window;
use serde::Serialize;
use serde_json::{json, value::RawValue};

use super::{App, access::OwnPipe, input::Query, page, views::embedded};

const PAGE_BYTES: usize = 16 << 20;

pub(super) async fn ledger(app: App, OwnPipe(pipe): OwnPipe) -> ApiResult {
    let read = app.context.store.read(move |db| {
        ApiResult::Ok((db.ledger(pipe.id)?, db.unprocessed(pipe.workspace, pipe.id)?))
    });
    let (ledger, unprocessed) = read.await?;
    let processing = (unprocessed + ledger.forwarded).max(0);
    Ok(HttpResponse::Ok().json(json!({
        "accepted": processing + ledger.processed(),
        "processing": processing,
        "filtered": ledger.filtered,
        "duplicate": ledger.duplicate,
        "rejected": ledger.rejected,
        "unrouted": ledger.unrouted,
        "routed": ledger.routed,
        "deliveries": {
            "created": ledger.created,
            "pending": ledger.pending(),
            "delivered": ledger.delivered,
            "dead": ledger.dead,
            "cancelled": ledger.cancelled,
        },
        "lacked_dedup_key": ledger.lacked_dedup_key,
    })))
}

#[derive(Serialize)]
struct DeadLetters {
    dlq_count: i64,
    events: Vec<DeadLetterView>,
    next_cursor: Option<String>,
}

#[derive(Serialize)]
struct DeadLetterView {
    event_id: EventId,
    event_type: Option<String>,
    received_at: Timestamp,
    destination_id: Option<DestinationId>,
    dead_at: Timestamp,
    reason: String,
    field: Option<String>,
    original: Option<Box<RawValue>>,
}

pub(super) async fn dead_letters(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
) -> ApiResult {
    let mut query = Query::of(&request);
    let window = page::by_time(&mut query);
    query.finish()?;
    let listed = app.context.store.read(move |db| {
        let mut letters =
            db.dead_letters_in(pipe.id, &Window { limit: window.limit + 1, ..window.clone() })?;
        let (found, mut room) = (letters.len(), PAGE_BYTES);
        letters.truncate(window.limit);
        letters.retain(|letter| {
            let fits = room > 0;
            room = room.saturating_sub(letter.payload_bytes.unwrap_or(0));
            fits
        });
        let next_cursor = letters
            .last()
            .filter(|_| letters.len() < found)
            .map(|last| page::encode(&last.cursor()));
        let payloads = db.dead_payloads(&letters)?;
        let events = letters.into_iter().zip(payloads).map(|(letter, payload)| DeadLetterView {
            event_id: letter.id.event_id(),
            event_type: Some(letter.event_type).filter(|name| !name.is_empty()),
            received_at: letter.received_at,
            destination_id: letter.destination,
            dead_at: letter.dead_at,
            reason: letter.reason,
            field: letter.field,
            original: payload.as_deref().and_then(embedded),
        });
        ApiResult::Ok(DeadLetters {
            dlq_count: db.count_dead_letters(pipe.id)?,
            events: events.collect(),
            next_cursor,
        })
    });
    Ok(HttpResponse::Ok().json(listed.await?))
}
