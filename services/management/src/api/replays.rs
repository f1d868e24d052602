//! Starting, following and cancelling replays.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{
    DestinationId, FieldErrors, PipeId, ReplayId, Timestamp,
    model::{Destination, DestinationSettings, DestinationType, Pipe},
};
use millrace_runtime::{
    http::{ApiError, ApiResult, Router},
    routes,
};
use millrace_sinks::{Egress, SinkConfig};
use millrace_store::{Replay, ReplaySelection, ReplayStage};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Map;
use utoipa::ToSchema;

use super::{
    App,
    access::{OwnPipe, OwnReplay},
    input::{self, Query},
    page,
    views::parameters::Paged,
};
use crate::{
    ops::{
        self,
        fields::{Fields, parse},
    },
    replay,
};

pub(super) fn routes(router: &mut Router) {
    routes![router, create, list, get, cancel];
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewReplay {
    /// Also takes a date, for the start of that day in UTC.
    #[serde(default, deserialize_with = "first_instant")]
    from: Option<Timestamp>,
    /// Also takes a date, for the end of that day in UTC.
    #[serde(default, deserialize_with = "last_instant")]
    to: Option<Timestamp>,
    #[serde(default)]
    only: Selection,
    destination_id: Option<DestinationId>,
    webhook_url: Option<String>,
}

fn first_instant<'de, D: Deserializer<'de>>(given: D) -> Result<Option<Timestamp>, D::Error> {
    instant(given, Timestamp::start_of_day)
}

fn last_instant<'de, D: Deserializer<'de>>(given: D) -> Result<Option<Timestamp>, D::Error> {
    instant(given, Timestamp::end_of_day)
}

fn instant<'de, D: Deserializer<'de>>(
    given: D,
    on_day: fn(&str) -> Option<Timestamp>,
) -> Result<Option<Timestamp>, D::Error> {
    let Some(text) = Option::<String>::deserialize(given)? else { return Ok(None) };
    on_day(&text).map_or_else(|| text.parse::<Timestamp>(), Ok).map(Some).map_err(de::Error::custom)
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ReplaySelection)]
pub(crate) enum Selection {
    #[default]
    All,
    Dead,
    Rejected,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ReplayView {
    pub replay_id: ReplayId,
    pub pipe_id: PipeId,
    pub only: Selection,
    /// `running`, `completed` or `cancelled`.
    pub status: &'static str,
    pub scanned: i64,
    pub queued: i64,
    pub pending: i64,
    pub delivered: i64,
    pub dead: i64,
    pub cancelled: i64,
    /// From 0 to 1.
    pub progress: f64,
    pub replay_created_ts: Timestamp,
    /// What a replay to `webhook_url` is signed with. Only the first answer has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Replays {
    replays: Vec<ReplayView>,
    next_cursor: Option<String>,
}

fn is_completed(replay: &Replay) -> bool {
    replay.stage == ReplayStage::Queued && replay.pending() == 0
}

pub(crate) fn view(replay: &Replay) -> ReplayView {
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
    ReplayView {
        replay_id: replay.id,
        pipe_id: replay.pipe,
        only: match replay.selection {
            ReplaySelection::All => Selection::All,
            ReplaySelection::Dead | ReplaySelection::OwnDead => Selection::Dead,
            ReplaySelection::Rejected => Selection::Rejected,
        },
        status,
        scanned: replay.scanned,
        queued: replay.queued,
        pending: replay.pending(),
        delivered: replay.delivered,
        dead: replay.dead,
        cancelled: replay.cancelled,
        progress: (scanned * ended * 1000.0).floor() / 1000.0,
        replay_created_ts: replay.created_at,
        secret: None,
    }
}

/// Start a replay
#[utoipa::path(
    post,
    path = "/v1/pipes/{pipe_id}/replay",
    tag = "replays",
    params(("pipe_id" = PipeId, Path)),
    request_body = Option<NewReplay>,
    responses((status = 202, description = "The job has been saved", body = ReplayView)),
)]
async fn create(
    app: App,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
    body: Payload,
) -> ApiResult {
    let fields = input::fields(&request, body).await?;
    Ok(HttpResponse::Accepted().json(start(&app, pipe, fields).await?))
}

pub(crate) async fn start(app: &App, pipe: Pipe, fields: Fields) -> ApiResult<ReplayView> {
    let input: NewReplay = parse(fields.into())?;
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
        replay.selection = match input.only {
            Selection::All => ReplaySelection::All,
            Selection::Dead => ReplaySelection::Dead,
            Selection::Rejected => ReplaySelection::Rejected,
        };
        replay.from = input.from.unwrap_or(replay.from);
        replay.to = input.to.unwrap_or(replay.to).min(replay.to);
        replay.destination = match (to_url, input.destination_id) {
            (Some(destination), _) => {
                Some(ops::destinations::create(db, outgoing, destination)?.id)
            }
            (None, Some(id)) => Some(ops::destinations::find(db, pipe.id, id)?.id),
            (None, None) => None,
        };
        replay::add(db, &replay)?;
        Ok(replay)
    });
    let answer = ReplayView { secret: secret.map(|it| it.secret), ..view(&created.await?) };
    app.replay_added.notify_one();
    Ok(answer)
}

impl NewReplay {
    fn check(&self) -> Result<(), FieldErrors> {
        let mut errors = FieldErrors::default();
        if self.from.zip(self.to).is_some_and(|(from, to)| from > to) {
            errors.add("to", "must not be before `from`");
        }
        if self.destination_id.is_some() && self.webhook_url.is_some() {
            errors.add("webhook_url", "cannot be combined with destination_id");
        }
        if self.only == Selection::Rejected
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

/// List a pipe's replays
#[utoipa::path(
    get,
    path = "/v1/pipes/{pipe_id}/replays",
    tag = "replays",
    params(("pipe_id" = PipeId, Path), Paged),
    responses((status = 200, description = "Oldest first", body = Replays)),
)]
async fn list(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let page = page::ById::from(&mut query);
    query.finish()?;
    let mut replays =
        app.context.store.read(move |db| db.replays(pipe.id, page.after, page.to_fetch())).await?;
    let next_cursor = page.cut(&mut replays, |replay| replay.id);
    Ok(HttpResponse::Ok()
        .json(Replays { replays: replays.iter().map(view).collect(), next_cursor }))
}

/// Follow a replay
#[utoipa::path(
    get,
    path = "/v1/replays/{replay_id}",
    tag = "replays",
    params(("replay_id" = ReplayId, Path)),
    responses((status = 200, description = "How far it is", body = ReplayView)),
)]
async fn get(OwnReplay(replay): OwnReplay) -> HttpResponse {
    HttpResponse::Ok().json(view(&replay))
}

/// Cancel a replay
#[utoipa::path(
    delete,
    path = "/v1/replays/{replay_id}",
    tag = "replays",
    params(("replay_id" = ReplayId, Path)),
    responses((status = 200, description = "Its pending deliveries are being cancelled", body = ReplayView)),
)]
async fn cancel(app: App, OwnReplay(seen): OwnReplay) -> ApiResult {
    Ok(HttpResponse::Ok().json(stop(&app, seen).await?))
}

pub(crate) async fn stop(app: &App, seen: Replay) -> ApiResult<ReplayView> {
    let context = app.context.clone();
    let cancelled = app.change(move |db, outgoing| match db.replay(seen.id)?.unwrap_or(seen) {
        replay if is_completed(&replay) => Ok(replay),
        replay => Ok(replay::cancel(db, &context, replay, outgoing)?),
    });
    let answer = view(&cancelled.await?);
    app.replay_added.notify_one();
    Ok(answer)
}
