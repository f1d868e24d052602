//! The visitor's endpoints, and the inbox for one who has none yet.

use maud::{Markup, html};
use millrace_core::model::{DestinationSettings, DestinationType};
use millrace_runtime::http::ApiResult;
use millrace_store::{AttemptCounts, Db};

use super::{label_of, state_badge, url_in};
use crate::{
    api::{App, destinations::DestinationHealth},
    ops::{destinations::sink_config, fields::Fields, inboxes::NewInbox},
    pages::{
        kit::{self, Action, Icon},
        portal::{
            layout::{Done, Section},
            visit::Visit,
        },
    },
    svix::{
        access::Need,
        saving::{self, Edit},
    },
};

pub(super) async fn show(app: App, visit: Visit) -> ApiResult {
    let application = visit.application.clone();
    let read = move |db: &mut Db| {
        let endpoints = application.endpoints(db)?;
        let health = db.health(&Vec::from_iter(endpoints.iter().map(|it| it.id)))?;
        ApiResult::Ok((endpoints, health))
    };
    let (endpoints, mut health) = app.context.store.read(read).await?;
    let mut rows = Vec::new();
    for endpoint in &endpoints {
        let stored = health.remove(&endpoint.id).unwrap_or_default();
        let health = DestinationHealth::new(endpoint.status, stored, AttemptCounts::default());
        rows.push(html! {
            tr {
                td {
                    a.clip href=(visit.url_of(endpoint, "")) { strong { (label_of(endpoint)) } }
                    code.clip.muted { (url_in(&sink_config(endpoint)?)) }
                }
                td { (state_badge(&health.state)) }
                td.wide.nowrap { (subscribed(&endpoint.settings)) }
                td.wide.number {
                    @match health.last_delivery_at {
                        Some(at) => { (kit::time(at)) } None => { "Never" }
                    }
                }
            }
        });
    }
    let may_add = visit.may(Need::CHANGE_ENDPOINT);
    let add = html! {
        a.button.primary href=(visit.url("/new-endpoint")) { (Icon::Plus) "Add endpoint" }
    };
    let inbox = Action::new(&visit.csrf, visit.url("/inboxes"), "Use a test inbox");
    let content = match (rows.is_empty(), may_add) {
        (true, true) => kit::empty(
            "No endpoints yet",
            html! {
                p {
                    "Add the URL that should receive your webhooks. If you have none yet, a test "
                    "inbox shows what would arrive."
                }
                div.row.beginnings { (add) (inbox) }
            },
        ),
        (true, false) => {
            kit::empty("No endpoints yet", "The link that you came by cannot add one.")
        }
        (false, _) => html! {
            div.endpoints {
                (kit::table(&["Endpoint", "Status", "Event types", "#Last delivery"], html! {
                    @for row in &rows { (row) }
                }))
            }
        },
    };
    let actions = html! { @if may_add && !rows.is_empty() { (inbox) (add) } };
    let about = format!("Where {} sends your webhooks.", visit.brand.sender());
    Ok(visit.page(
        Section::Endpoints,
        "Endpoints",
        kit::heading("Endpoints", about, actions),
        content,
    ))
}

fn subscribed(settings: &DestinationSettings) -> Markup {
    match settings.destination_event_types.as_slice() {
        [] => html! { "All" },
        [only] => html! { code.clip { (only) } },
        many => html! { (many.len()) " chosen" },
    }
}

pub(super) async fn add_inbox(app: App, visit: Visit) -> ApiResult {
    visit.require(Need::CHANGE_ENDPOINT)?;
    let inbox = NewInbox::generate(&app.context);
    let edit = Edit {
        settings: Fields::from_iter([("destination_name".to_owned(), "Test inbox".into())]),
        config: Fields::from_iter([("url".to_owned(), inbox.url.clone().into())]),
        inbox: Some(inbox),
        ..Edit::default()
    };
    let new = (DestinationType::HttpEndpoint, edit);
    let added = saving::insert(&app, visit.application.clone(), new, None).await?;
    Ok(Done::INBOX.at(&visit.url_of(&added.destination, "/inbox")))
}
