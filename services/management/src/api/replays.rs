//! Starting, following and cancelling replays.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{
    DestinationId, FieldErrors, Timestamp,
    model::{Destination, DestinationSettings, DestinationType, Pipe},
};
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_sinks::{Egress, SinkConfig};
use millrace_store::{Replay, ReplaySelection, ReplayStage};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    App,
    access::{OwnPipe, OwnReplay},
    input::{self, Query},
    page,
};
use crate::{ops, replay};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Input {
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    #[serde(default)]
    only: ReplaySelection,
    destination_id: Option<DestinationId>,
    webhook_url: Option<String>,
}

fn is_completed(replay: &Replay) -> bool {
    replay.stage == ReplayStage::Queued && replay.pending() == 0
}

fn view(replay: &Replay) -> Value {
    let status = match replay.stage {
        ReplayStage::Cancelling | ReplayStage::Cancelled => "cancelled",
        _ if is_completed(replay) => "completed",
        _ => "running",
    };
    let span = replay.to.since(replay.from).as_secs_f64().max(0.001);
    let scanned = match replay.stage {
        ReplayStage::Queued => 1.0,
        _ => (replay.cursor.at.since(replay.from).as_secs_f64() / span).min(0.99),
    };
    let ended = 1.0 - replay.pending() as f64 / replay.queued.max(1) as f64;
    json!({
        "replay_id": replay.id,
        "pipe_id": replay.pipe,
        "only": replay.selection,
        "status": status,
        "scanned": replay.scanned,
        "queued": replay.queued,
        "pending": replay.pending(),
        "delivered": replay.delivered,
        "dead": replay.dead,
        "cancelled": replay.cancelled,
        "progress": (scanned * ended * 1000.0).floor() / 1000.0,
        "created_at": replay.created_at,
    })
}

pub(super) async fn create(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let input: Input = input::body(&request, body).await?;
    input.check()?;
    let to_url = match &input.webhook_url {
        Some(url) => Some(one_off_destination(&pipe, url, &app.context.egress).await?),
        None => None,
    };
    let secret = to_url
        .as_ref()
        .map(ops::destinations::sink_config)
        .transpose()?
        .and_then(|config| config.secret());
    let created = app.change(move |db, outgoing| {
        let mut replay = Replay::new(pipe.workspace, pipe.id, Timestamp::now());
        replay.selection = input.only;
        replay.from = input.from.unwrap_or(replay.from);
        replay.to = input.to.unwrap_or(replay.to).min(replay.to);
        replay.destination = match (to_url, input.destination_id) {
            (Some(destination), _) => {
                Some(ops::destinations::create(db, outgoing, destination)?.id)
            }
            (None, Some(id)) => Some(ops::destinations::find(db, pipe.id, id)?.id),
            (None, None) => None,
        };
        db.save_replay(&replay)?;
        Ok(replay)
    });
    let mut answer = view(&created.await?);
    app.replay_added.notify_one();
    if let Some(secret) = secret {
        answer["secret"] = secret.secret.into();
    }
    Ok(HttpResponse::Accepted().json(answer))
}

impl Input {
    fn check(&self) -> Result<(), FieldErrors> {
        let mut errors = FieldErrors::default();
        if self.from.zip(self.to).is_some_and(|(from, to)| from > to) {
            errors.add("to", "must not be before `from`");
        }
        if self.destination_id.is_some() && self.webhook_url.is_some() {
            errors.add("webhook_url", "cannot be combined with destination_id");
        }
        if self.only == ReplaySelection::Rejected
            && (self.destination_id.is_some() || self.webhook_url.is_some())
        {
            errors.add(
                "only",
                "rejected events are routed by today's rules, so they take no destination",
            );
        }
        errors.into_result()
    }
}

/// A hidden destination gives the URL the same guard, signatures and retries as any other.
async fn one_off_destination(pipe: &Pipe, url: &str, egress: &Egress) -> ApiResult<Destination> {
    let refused = |errors: FieldErrors| {
        ApiError::invalid("webhook_url", errors.get("url").unwrap_or("cannot be used"))
    };
    let kind = DestinationType::HttpEndpoint;
    let config = SinkConfig::create(kind, Map::from_iter([("url".to_owned(), url.into())]), egress)
        .map_err(refused)?;
    config.check_addresses(egress).await.map_err(refused)?;
    let destination =
        Destination::new(pipe, kind, DestinationSettings::default(), config.to_stored());
    Ok(Destination { replay_only: true, ..destination })
}

pub(super) async fn list(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    query.finish()?;
    let mut replays =
        app.context.store.read(move |db| db.replays(pipe.id, page.after, page.to_fetch())).await?;
    let next = page.cut(&mut replays, |replay| replay.id);
    Ok(page::respond("replays", replays.iter().map(view).collect(), next))
}

pub(super) async fn get(OwnReplay(replay): OwnReplay) -> HttpResponse {
    HttpResponse::Ok().json(view(&replay))
}

pub(super) async fn cancel(app: App, OwnReplay(seen): OwnReplay) -> ApiResult {
    let context = app.context.clone();
    let cancelled = app.change(move |db, outgoing| match db.replay(seen.id)?.unwrap_or(seen) {
        replay if is_completed(&replay) => Ok(replay),
        replay => Ok(replay::cancel(db, &context, replay, outgoing)?),
    });
    let answer = view(&cancelled.await?);
    app.replay_added.notify_one();
    Ok(HttpResponse::Ok().json(answer))
}
