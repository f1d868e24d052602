//! Starting a replay, following it, and cancelling it.

use actix_web::{HttpRequest, HttpResponse, http::StatusCode};
use maud::{Markup, Render, html};
use millrace_core::{FieldErrors, ReplayId, Timestamp, model::Pipe};
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_store::Replay;

use super::{
    destinations,
    parts::{minute, optional, percent, tiles},
};
use crate::{
    api::{
        self, App,
        access::{OwnPipe, OwnReplay},
        replays::{ReplayView, Selection, view},
    },
    ops::{self, audit, fields::Fields},
    pages::{
        dashboard::{HOME, Session, Tab, pipe_url},
        kit::{self, Action, Field, Form, Tone},
    },
};

const DEAD: &str = "Dead deliveries";
const REJECTED: &str = "Rejected events, through today's rules";
const ALL: &str = "Every routed or unrouted event";

pub(super) fn replay_url(id: ReplayId) -> String {
    format!("{HOME}/replays/{id}")
}

pub(super) async fn ask(
    app: App,
    session: Session,
    OwnPipe(pipe): OwnPipe,
    request: HttpRequest,
) -> ApiResult {
    form(&app, &session, &pipe, &Form::of_query(&request), &FieldErrors::default()).await
}

async fn form(
    app: &App,
    session: &Session,
    pipe: &Pipe,
    given: &Form,
    errors: &FieldErrors,
) -> ApiResult {
    let all = api::destinations::listed(app, pipe.id).await?;
    let field = |name, label| Field::new(name, label).value(given.get(name)).errors(errors);
    let fields = html! {
        form.stack method="post" action=(pipe_url(pipe.id, "/replay")) {
            (session.csrf)
            (field("only", "What").select([("dead", DEAD), ("rejected", REJECTED), ("all", ALL)]))
            div.columns {
                (field("from", "Accepted from, in UTC").input("datetime-local"))
                (field("to", "Accepted to").input("datetime-local"))
            }
            (field("destination_id", "Destination")
                .select(destinations::options("Each to its own", &all)))
            (field("webhook_url", "Or another URL")
                .hint("For this replay alone. Dead letters then stay where they are.")
                .placeholder("https://example.com/hooks")
                .input("url"))
            div.row {
                button.primary disabled[!session.can_change()] { "Start replay" }
                a.button.quiet href=(pipe_url(pipe.id, "/dlq")) { "Cancel" }
            }
        }
    };
    let status = errors.iter().next().map_or(StatusCode::OK, |_| StatusCode::BAD_REQUEST);
    let page = session.pipe_page(pipe, Tab::DeadLetters).status(status);
    Ok(page.respond(html! { div.narrow { (kit::card("Replay events", fields)) } }))
}

pub(super) async fn start(
    app: App,
    session: Session,
    OwnPipe(pipe): OwnPipe,
    given: Form,
) -> ApiResult {
    let started = async { api::replays::start(&app, pipe.clone(), fields(&given)?).await };
    match started.await {
        Ok(ReplayView { replay_id, secret: Some(secret), .. }) => {
            Ok(secret_page(&session, &pipe, replay_id, &secret))
        }
        Ok(replay) => Ok(kit::redirect(&replay_url(replay.replay_id))),
        Err(ApiError { errors: Some(errors), .. }) => {
            form(&app, &session, &pipe, &given, &errors).await
        }
        Err(error) => Err(error),
    }
}

fn fields(given: &Form) -> ApiResult<Fields> {
    let mut fields = Fields::new();
    for name in ["only", "from", "to", "destination_id", "webhook_url"] {
        let Some(text) = given.filled(name) else { continue };
        let time = || minute(text).map_err(|complaint| ApiError::invalid(name, complaint));
        let value = match name {
            "from" => time()?.0.to_string(),
            "to" => time()?.1.to_string(),
            _ => text.to_owned(),
        };
        fields.insert(name.to_owned(), value.into());
    }
    audit::given(&fields);
    Ok(fields)
}

fn secret_page(session: &Session, pipe: &Pipe, id: ReplayId, secret: &str) -> HttpResponse {
    let content = html! {
        (kit::notice(
            Tone::Warn,
            "Its requests are signed with this secret, which is shown only now.",
        ))
        (kit::code(secret))
        div.row { a.button.primary href=(replay_url(id)) { "Follow its progress" } }
    };
    let page = session.pipe_page(pipe, Tab::DeadLetters);
    page.respond(html! { div.narrow { (kit::card("The replay has started", content)) } })
}

pub(super) async fn show(app: App, session: Session, OwnReplay(replay): OwnReplay) -> ApiResult {
    let id = replay.pipe;
    let read = app
        .context
        .store
        .read(move |db| ApiResult::Ok((ops::pipes::find(db, id)?, db.destinations(id)?)));
    let ((pipe, all), state) = (read.await?, view(&replay));
    let from = Some(replay.from).filter(|from| *from > Timestamp::default());
    let is_running = state.status == "running";
    let cancel = Action::new(&session.csrf, replay_url(replay.id) + "/cancel", "Cancel replay");
    let actions = html! {
        (kit::status(state.status))
        @if is_running && session.can_change() { (cancel.class("danger small")) }
    };
    let content = html! {
        div.progress { (progress(&state)) strong { (percent(state.progress)) } }
        (kit::facts(&[
            ("What", selection(&state).render()),
            ("Accepted from", optional(from.map(kit::exact_time))),
            ("Accepted up to", kit::exact_time(replay.to)),
            (
                "Destination",
                optional(replay.destination.map(|id| destinations::link_among(&all, id))),
            ),
            ("Started", kit::time(replay.created_at)),
        ]))
    };
    let (figure, found) = (|count: i64| kit::count(count).render(), kit::count(state.scanned));
    let figures = [
        ("Queued", figure(state.queued), &*format!("after looking at {found}")),
        ("Delivered", figure(state.delivered), ""),
        ("Pending", figure(state.pending), ""),
        ("Dead", figure(state.dead), ""),
        ("Cancelled", figure(state.cancelled), ""),
    ];
    // Rejected events go back to the processor, so their replay has no deliveries to count.
    let shown = if state.only == Selection::Rejected { &figures[..1] } else { &figures[..] };
    Ok(session.pipe_page(&pipe, Tab::DeadLetters).respond(html! {
        div.stack id="replay" data-live=[(is_running || state.pending > 0).then_some(1)] {
            (kit::card_with("Replay", actions, content))
            (tiles(shown))
        }
    }))
}

pub(super) async fn cancel(app: App, OwnReplay(seen): OwnReplay) -> ApiResult {
    Ok(kit::redirect(&replay_url(api::replays::stop(&app, seen).await?.replay_id)))
}

fn selection(state: &ReplayView) -> &'static str {
    match state.only {
        Selection::All => ALL,
        Selection::Dead => DEAD,
        Selection::Rejected => REJECTED,
    }
}

fn progress(state: &ReplayView) -> Markup {
    html! { progress value=(state.progress) aria-label="Progress" { (percent(state.progress)) } }
}

pub(super) fn table(replays: &[Replay]) -> Markup {
    let rows = html! {
        @for state in replays.iter().map(view) {
            tr {
                td.nowrap { a href=(replay_url(state.replay_id)) { (selection(&state)) } }
                td { (kit::status(state.status)) }
                td { (progress(&state)) }
                td.number { (kit::count(state.queued)) }
                td.muted { (kit::time(state.replay_created_ts)) }
            }
        }
    };
    kit::table(&["What", "Status", "Progress", "#Queued", "Started"], rows)
}
