//! Endpoints: the list, and the pages of one under its heading and tabs.

mod form;
mod list;
mod overview;
mod secret;
mod sending;
mod settings;

use actix_web::web::{ServiceConfig, resource};
use maud::{Markup, html};
use millrace_core::model::{Destination, DestinationStatus};
use millrace_runtime::http::ApiResult;
use millrace_sinks::SinkConfig;

use super::{
    layout::{Section, trail},
    messages,
    visit::Visit,
};
use crate::{
    api::{
        self, App,
        destinations::{DestinationHealth, DestinationState},
    },
    ops::{destinations::sink_config, inboxes},
    pages::kit::{self, Action, Tone},
    svix::access::Need,
};

pub(super) fn routes(routes: &mut ServiceConfig) {
    let at = |rest: &str| resource(format!("/endpoints/{{endpoint_id}}{rest}"));
    routes
        .service(resource("").get(list::show))
        .service(resource("/inboxes").post(list::add_inbox))
        .service(resource("/new-endpoint").get(settings::new).post(settings::create))
        .service(at("").get(overview::show))
        .service(at("/inbox").get(overview::inbox))
        .service(at("/messages").get(messages::of_endpoint))
        .service(at("/secret").get(secret::show).post(secret::rotate))
        .service(at("/settings").get(settings::show).post(settings::save))
        .service(at("/status").post(settings::set_status))
        .service(at("/delete").post(settings::delete))
        .service(at("/test").get(sending::ask_test).post(sending::test))
        .service(at("/recover").get(sending::ask_recovery).post(sending::recover));
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tab {
    Overview,
    Inbox,
    Messages,
    Test,
    Recover,
    Secret,
    Settings,
}

/// With a password left out.
fn url_in(config: &SinkConfig) -> String {
    config.redacted()["url"].as_str().unwrap_or_default().to_owned()
}

/// Its description, else its host.
pub(super) fn label_of(endpoint: &Destination) -> String {
    let name = endpoint.settings.destination_name.clone().filter(|name| !name.trim().is_empty());
    name.or_else(|| Some(sink_config(endpoint).ok()?.target().host)).unwrap_or_default()
}

fn state_badge(state: &DestinationState) -> Markup {
    match state {
        DestinationState::Idle => kit::badge(Tone::Neutral, "No deliveries yet"),
        DestinationState::Healthy => kit::badge(Tone::Good, "Healthy"),
        DestinationState::Failing | DestinationState::BreakerOpen => {
            kit::badge(Tone::Bad, "Failing")
        }
        DestinationState::Blocked => kit::badge(Tone::Warn, "Paused"),
        DestinationState::Disabled => kit::badge(Tone::Bad, "Disabled"),
    }
}

impl Visit {
    pub(super) async fn endpoint_page(
        &self,
        app: &App,
        endpoint: &Destination,
        current: Tab,
        content: Markup,
    ) -> ApiResult {
        let (config, label) = (sink_config(endpoint)?, label_of(endpoint));
        let health = api::destinations::health(app, endpoint).await?;
        let tabs = [
            (Tab::Overview, "Overview", "", true),
            (Tab::Inbox, "Inbox", "/inbox", inboxes::token_in(&config).is_some()),
            (Tab::Messages, "Messages", "/messages", true),
            (Tab::Test, "Test", "/test", self.may(Need::SEND)),
            (Tab::Recover, "Recover", "/recover", self.may(Need::SEND)),
            (
                Tab::Secret,
                "Secret",
                "/secret",
                self.may(Need::VIEW_SECRET) || self.may(Need::CHANGE_SECRET),
            ),
            (Tab::Settings, "Settings", "/settings", self.may(Need::CHANGE_ENDPOINT)),
        ];
        let tabs = tabs.into_iter().filter(|(.., is_open)| *is_open);
        let tabs =
            tabs.map(|(tab, name, path, _)| (name, self.url_of(endpoint, path), tab == current));
        let title = html! { span.name { (label) } (state_badge(&health.state)) };
        // A form's page may be the answer to a `POST`, and has nothing else to keep up to date.
        let is_live = matches!(current, Tab::Overview | Tab::Inbox | Tab::Messages);
        let head = html! {
            div.stack id="endpoint" data-live=[is_live.then_some(3)] {
                div {
                    (trail("Endpoints", &self.url("")))
                    (kit::heading(title, kit::copyable(&url_in(&config)), ""))
                }
                (self.trouble(endpoint, &health))
            }
            (kit::tabs("Endpoint", tabs))
        };
        Ok(self.page(Section::Endpoints, &label, head, content))
    }

    fn trouble(&self, endpoint: &Destination, health: &DestinationHealth) -> Markup {
        let enable = Action::new(&self.csrf, self.url_of(endpoint, "/status"), "Enable");
        match (endpoint.status, health.failing_since) {
            (DestinationStatus::Disabled, _) => kit::notice(
                Tone::Bad,
                html! {
                    div.row.spread {
                        p {
                            strong { "Disabled " (kit::time(endpoint.status_since)) }
                            @if let Some(reason) = &endpoint.status_reason { ": " (reason) }
                            ". Its messages fail at once, and can be recovered when it is enabled "
                            "again."
                        }
                        @if self.may(Need::CHANGE_ENDPOINT) { (enable.class("small")) }
                    }
                },
            ),
            (DestinationStatus::Blocked, _) => kit::notice(
                Tone::Warn,
                html! {
                    (self.brand.sender_capitalised()) " has paused this endpoint. "
                    "Its messages are kept, and sent when it resumes."
                },
            ),
            (DestinationStatus::Active, Some(since)) => kit::notice(
                Tone::Warn,
                html! {
                    strong { "Attempts began to fail " (kit::time(since)) }
                    @if let Some(error) = &health.last_error { ": " (error) } "."
                    @if health.breaker_open_until.is_some() {
                        " Messages are held back until one succeeds."
                    }
                },
            ),
            (DestinationStatus::Active, None) => Markup::default(),
        }
    }
}
