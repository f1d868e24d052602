//! Replays and resends. A job works in short transactions, each of which parks some deliveries and
//! saves its cursor, so any replica can take the next step and a restart repeats nothing.

mod queue;
mod scan;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use actix_web::http::StatusCode;
use millrace_core::{
    DestinationId, PipeId, Timestamp,
    records::{Change, Outcome, Outgoing},
};
use millrace_runtime::{
    Context, Tasks,
    config::PipeConfig,
    http::{ApiError, ApiResult},
};
use millrace_store::{Db, Replay, ReplayStage, StoreError};
use queue::Queue;

use crate::{Management, history::Accounts, ops, ops::timeline::Timeline, outbox};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Between steps, so that history and the API get their turns at the write lock.
const BREATH: Duration = Duration::from_millis(5);
/// A job waits this long before it starts, for history to catch up with the events just sent.
const SETTLING: Duration = crate::history::LONGEST_HOLD.saturating_add(Duration::from_millis(300));
/// And up to this long, while history is known to be behind.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(30);
const CANCELS_A_STEP: usize = 2000;
/// For one pipe, since the jobs of all workspaces take turns in one line.
const MAX_SCANNING: i64 = 20;

/// Saves a new job, if its pipe has room for one.
pub(crate) fn add(db: &mut Db, replay: &Replay) -> ApiResult<()> {
    if db.count_scanning_replays(replay.pipe)? >= MAX_SCANNING {
        let message = format!(
            "At most {MAX_SCANNING} replays or recoveries of a pipe can scan at once; try again"
        );
        return Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_replays", message));
    }
    Ok(db.save_replay(replay)?)
}

pub(crate) async fn run(management: Arc<Management>, tasks: Tasks) -> anyhow::Result<()> {
    while !tasks.is_stopping() {
        let wait = take_turn(&management).await.unwrap_or_else(|error| {
            tracing::debug!("looking for replays: {error}");
            LOOK_EVERY
        });
        tokio::select! {
            () = management.replay_added.notified() => {}
            _ = tasks.rest(wait) => {}
        }
    }
    Ok(())
}

/// Says how long to wait before the next turn.
async fn take_turn(management: &Management) -> Result<Duration, StoreError> {
    let context = management.context.clone();
    let Some(next) = context.store.read(|db| db.next_replay(Timestamp::now() - SETTLING)).await?
    else {
        return Ok(LOOK_EVERY);
    };
    let unsettled = (next.created_at + SETTLING).since(Timestamp::now());
    if !unsettled.is_zero() {
        return Ok(unsettled.min(SETTLING));
    }
    let (id, store) = (next.id, &management.context.store);
    let catching_up = next.stage == ReplayStage::Scanning
        && next.scanned == 0
        && Timestamp::now().since(next.created_at) < LONGEST_CATCH_UP;
    // Cut off from the broker, this replica cannot tell how far behind history is.
    let history_lags = management.history_lags() || !context.config.has_lease();
    let stepped = store.write(move |db| {
        let mut outgoing = Outgoing::default();
        let Some(replay) = db.replay(id)? else { return Ok(None) };
        if catching_up && (history_lags || db.unprocessed(replay.workspace, replay.pipe)? > 0) {
            return db.save_replay(&replay).map(|()| None);
        }
        step(db, &context, replay, &mut outgoing)?;
        outbox::defer(db, outgoing).map(Some)
    });
    match stepped.await {
        Ok(Some(deferred)) => management.wake_relay(deferred),
        Ok(None) => return Ok(SETTLING / 10),
        Err(error) => {
            tracing::warn!(replay_id = %id, "a replay's step failed, and will be tried again: {error}");
            // Saving it sends it to the back of the line, so that it holds up no other job.
            store
                .write(move |db| db.replay(id)?.map_or(Ok(()), |replay| db.save_replay(&replay)))
                .await?;
            return Ok(LOOK_EVERY);
        }
    }
    Ok(BREATH)
}

fn step(
    db: &mut Db,
    context: &Context,
    mut replay: Replay,
    outgoing: &mut Outgoing,
) -> Result<(), StoreError> {
    match replay.stage {
        ReplayStage::Scanning => {
            match load_pipe(db, context, replay.pipe) {
                Ok(Some(pipe)) => scan::step(db, context, &pipe, &mut replay, outgoing)?,
                Ok(None) | Err(StoreError::Mismatch(_)) => replay.stage = ReplayStage::Cancelling,
                Err(error) => return Err(error),
            }
            db.save_replay(&replay)
        }
        ReplayStage::Cancelling => cancel(db, context, replay, outgoing).map(drop),
        ReplayStage::Queued | ReplayStage::Cancelled => Ok(()),
    }
}

/// Cancels some of the replay's pending deliveries, and leaves the rest to later steps.
pub(crate) fn cancel(
    db: &mut Db,
    context: &Context,
    replay: Replay,
    outgoing: &mut Outgoing,
) -> Result<Replay, StoreError> {
    let unparked = db.unpark_replay(replay.id, CANCELS_A_STEP)?;
    let open = db.open_deliveries_by(replay.id, CANCELS_A_STEP)?;
    Accounts::cancel(db, context.settings.retention(), &open, "the replay was cancelled")?;
    let destinations: BTreeSet<_> = open.iter().map(|delivery| delivery.destination).collect();
    outgoing.changes.extend(destinations.into_iter().map(Change::unparked));

    let done = unparked.max(open.len()) < CANCELS_A_STEP;
    let stage = if done { ReplayStage::Cancelled } else { ReplayStage::Cancelling };
    let replay = Replay { stage, ..db.replay(replay.id)?.unwrap_or(replay) };
    db.save_replay(&replay)?;
    Ok(replay)
}

/// Sends one event again: to `only`, else to where it went before, else to where it would go now.
pub(crate) fn resend(
    db: &mut Db,
    context: &Context,
    outgoing: &mut Outgoing,
    timeline: &Timeline,
    only: Option<DestinationId>,
) -> ApiResult<Replay> {
    let event = &timeline.event;
    let pipe = load_pipe(db, context, event.pipe)?.ok_or_else(ApiError::pipe_not_found)?;
    let payload = timeline.payload(db)?;
    let mut targets: Vec<_> = match only {
        Some(id) => vec![ops::destinations::find(db, event.pipe, id)?.id],
        None => timeline
            .deliveries
            .iter()
            .filter(|line| line.replay.is_none())
            .map(|line| line.destination)
            .collect(),
    };
    targets.retain(|id| pipe.destination(*id).is_some());
    if targets.is_empty() && matches!(event.outcome, Outcome::Routed | Outcome::Unrouted) {
        let origin = event.origin.as_deref();
        let json = millrace_rules::as_json(&payload, origin);
        let document = millrace_rules::Document::new(&json);
        let takers = pipe.route(&event.event_type, origin, &document);
        targets.extend(takers.map(|config| config.destination.id));
    }
    if targets.is_empty() {
        let message = format!(
            "The event is {}, and no destination takes it; name one with destination_id",
            event.outcome.name()
        );
        return Err(ApiError::new(StatusCode::CONFLICT, "no_destination", message));
    }
    let mut replay = Replay::new(pipe.pipe.workspace, event.pipe, Timestamp::now());
    (replay.from, replay.to) = (event.received_at, event.received_at);
    (replay.destination, replay.stage, replay.scanned) = (only, ReplayStage::Queued, 1);
    let mut queue = Queue::new(context, &pipe, replay.id);
    queue.add(db, event, &payload, &targets, &timeline.dead_letters)?;
    replay.queued = queue.write(db, outgoing)?;
    db.save_replay(&replay)?;
    Ok(replay)
}

/// From the transaction rather than the cache, so that no deleted destination is sent to.
fn load_pipe(db: &mut Db, context: &Context, id: PipeId) -> Result<Option<PipeConfig>, StoreError> {
    PipeConfig::load(db, id, context.config.environment())
}
