//! The form with which a visitor adds or repairs a destination. No secret is ever put in it.

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::{StatusCode, header},
    web::Payload,
};
use maud::{Markup, html};
use millrace_core::{
    REDACTED,
    model::{DestinationStatus, DestinationType},
};
use millrace_runtime::http::{ApiError, ApiResult};
use serde_json::Value;

use super::{Guest, complaint, outcome, status_of};
use crate::{
    api::App,
    ops::{
        audit::{self, Actor},
        destinations::sink_config,
        invitations::{
            questions::{AUTH_TYPE, Question},
            redeem::{self, Answers, Offer},
        },
    },
    pages::{
        kit::{self, Field, Form, Tone},
        portal::Catalogue,
    },
};

/// An input is named by the path that its errors have.
const CONFIG: &str = "destination_config.";
const NAME: &str = "destination_name";
const EVENT_TYPES: &str = "eventTypes";
const AUTH_TYPES: [(&str, &str); 5] = [
    ("", "None"),
    ("bearer", "Bearer token"),
    ("basic", "User name and password"),
    ("api_key", "API key in a header"),
    ("oauth2", "OAuth 2 client credentials"),
];

pub(super) async fn submit(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let guest = Guest::of(&app, &request).await?;
    let form = Form::read_anonymous(&request, body).await?;
    audit::identify(&request, Actor::portal(guest.visit.pipe.workspace, guest.visit.pipe.id));
    let redeemed = async { redeem::redeem(&app, &guest.visit, answers(&form)?).await };
    let page = match redeemed.await {
        Ok(redeemed) => outcome::redeemed(&guest, redeemed),
        Err(error) if error.status == StatusCode::GONE => Err(error),
        Err(error) => show(&app, &guest, Some((&form, &error))).await,
    };
    guest.or_ended(page)
}

fn answers(form: &Form) -> ApiResult<Answers> {
    let answer =
        |(name, value): (&str, &str)| Some((name.strip_prefix(CONFIG)?.into(), value.into()));
    Ok(Answers {
        config: form.pairs().filter_map(answer).collect(),
        name: form.filled(NAME).map(str::to_owned),
        event_types: Catalogue::chosen(form)?,
        test: form.has("test"),
        recover: form.has("recover"),
    })
}

/// `refused` is a submission, and why it was not saved.
pub(super) async fn show(
    app: &App,
    guest: &Guest,
    refused: Option<(&Form, &ApiError)>,
) -> ApiResult {
    let (visit, egress) = (guest.visit.clone(), app.context.egress.clone());
    let loaded = app.context.store.read(move |db| {
        let offer = Offer::of(db, &visit, &egress)?;
        let flags = &visit.invitation.settings.invitation_feature_flags;
        let catalogue = match visit.invitation.destination {
            None => Some(Catalogue::load(db, visit.pipe.workspace, flags)?),
            Some(_) => None,
        };
        ApiResult::Ok((offer, catalogue))
    });
    let (offer, catalogue) = loaded.await?;
    let (sent, error) = refused.unzip();
    Ok(Sheet { guest, offer, catalogue, sent, error }.respond())
}

struct Sheet<'a> {
    guest: &'a Guest,
    offer: Offer,
    /// Only where a destination is added.
    catalogue: Option<Catalogue>,
    sent: Option<&'a Form>,
    error: Option<&'a ApiError>,
}

impl Sheet<'_> {
    fn respond(&self) -> HttpResponse {
        let Guest { visit, brand } = self.guest;
        let (destination, is_repair) = (&self.offer.destination, self.catalogue.is_none());
        let noun = noun(destination.kind);
        let (title, about) = if is_repair {
            let name =
                destination.settings.destination_name.as_ref().filter(|name| !name.is_empty());
            let about = html! {
                (brand.sender_capitalised()) " needs working details to deliver events to "
                @if let Some(name) = name { strong { (name) } } @else { "it" } "."
            };
            (format!("Update your {noun}"), about)
        } else {
            (
                format!("Connect your {noun}"),
                html! { (brand.sender_capitalised()) " will deliver events to it." },
            )
        };
        let is_ticked = |name| self.sent.is_none_or(|form| form.has(name));
        let body = html! {
            (kit::heading(&title, about, ""))
            @if let Some(message) = &visit.invitation.settings.invitation_message {
                blockquote { (message) }
            }
            @if let Some(error) = self.error { (self.summary(error)) }
            @else if destination.status == DestinationStatus::Disabled {
                (kit::notice(Tone::Warn, "Deliveries are switched off. Saving switches them on again."))
            }
            form.panel.stack method="post" action=(self.guest.path("")) {
                @if !is_repair && destination.kind == DestinationType::Database { (self.table()) }
                (self.questions())
                @if let Some(catalogue) = &self.catalogue { (self.particulars(catalogue)) }
                // A new endpoint has yet to learn the secret that a test is signed with.
                @if is_repair || destination.kind != DestinationType::HttpEndpoint {
                    (Field::new("test", "Test the connection first")
                        .hint("Nothing is saved if the test fails.")
                        .checkbox(is_ticked("test")))
                }
                @if is_repair {
                    (Field::new("recover", "Send the events that failed again")
                        .checkbox(is_ticked("recover")))
                }
                div.row { button.primary { @if is_repair { "Save" } @else { "Connect" } } }
            }
            p.hint {
                @if let Some(email) = &visit.email { "You are here as " (email) ". " }
                @if let Some(end) = visit.invitation.expires_at {
                    "This invitation expires " (kit::time(end)) "."
                }
            }
        };
        let mut page = self.guest.page(status_of(self.error), &title, body);
        if let Some(error) = self.error
            && let Some(wait) = error.error_response().headers().get(header::RETRY_AFTER)
        {
            page.headers_mut().insert(header::RETRY_AFTER, wait.clone());
        }
        page
    }

    /// Also says what is wrong with anything that has no input.
    fn summary(&self, error: &ApiError) -> Markup {
        let is_asked = |path: &str| self.offer.questions.iter().any(|it| input_name(it) == path);
        let errors = error.errors.iter().flat_map(|errors| errors.iter());
        let others =
            errors.filter(|(path, _)| ![NAME, EVENT_TYPES].contains(path) && !is_asked(path));
        let has_secrets = self.offer.questions.iter().filter(|it| it.is_secret()).any(|question| {
            self.sent.is_some_and(|form| !form.get(&input_name(question)).is_empty())
        });
        let content = html! {
            p {
                strong { "Nothing was saved." }
                @if has_secrets { " Enter your secrets again: they are never sent back to you." }
            }
            @if error.errors.is_none() { p { (error.message) } }
            @for (path, problem) in others {
                p { code { (path.trim_start_matches(CONFIG)) } " " (problem) }
            }
        };
        kit::notice(Tone::Bad, content)
    }

    /// What a database must be, and have, before it can be connected.
    fn table(&self) -> Markup {
        let config =
            sink_config(&self.offer.destination).map(|it| it.redacted()).unwrap_or_default();
        let word = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let columns = config["columns"].as_array().into_iter().flatten();
        let content = html! {
            "You need a table in " code { (word(&config["dialect"])) } " with these columns: "
            @for (index, column) in columns.enumerate() {
                @if index > 0 { ", " }
                code { (word(&column["column_name"])) } " (" (word(&column["column_type"])) ")"
            }
            "."
        };
        kit::notice(Tone::Info, content)
    }

    fn questions(&self) -> Markup {
        let Offer { questions, shown, .. } = &self.offer;
        let of = |auth: Option<&'static str>| questions.iter().filter(move |it| it.auth == auth);
        let name = format!("{CONFIG}{AUTH_TYPE}");
        let stored = shown["auth"]["type"].as_str().unwrap_or_default();
        let chosen = self.sent.map_or(stored, |form| form.get(&name));
        html! {
            @for question in of(None) { (self.input(question)) }
            @if questions.iter().any(|question| question.auth.is_some()) {
                div.auth.stack {
                    (Field::new(&name, "Authentication").value(chosen).select(AUTH_TYPES))
                    @for (auth, label) in &AUTH_TYPES[1..] {
                        fieldset.stack data-auth=(auth) aria-label=(label) {
                            @for question in of(Some(auth)) { (self.input(question)) }
                        }
                    }
                }
            }
        }
    }

    fn input(&self, question: &Question) -> Markup {
        let (name, stored) = (input_name(question), question.value_in(&self.offer.shown));
        let problem = complaint(self.error, &name, "This");
        let field = Field::new(&name, &question.label).error(problem.as_deref());
        if question.is_secret() {
            let hint =
                if stored == REDACTED { "One is stored. Leave this empty to keep it." } else { "" };
            return field.hint(hint).input("password");
        }
        let value = self.sent.map_or(stored.as_str(), |form| form.get(&name));
        let is_optional =
            question.example.is_empty() && question.auth.is_none() && stored.is_empty();
        let field = field.hint(if is_optional { "Optional." } else { "" });
        field.value(value).placeholder(question.example).input("text")
    }

    /// A new destination's name and event types.
    fn particulars(&self, catalogue: &Catalogue) -> Markup {
        let settings = &self.offer.destination.settings;
        let prefilled = settings.destination_name.as_deref().unwrap_or_default();
        let name = self.sent.map_or(prefilled, |form| form.get(NAME));
        let problem = complaint(self.error, NAME, "This");
        let chosen = self.sent.map(|form| Catalogue::chosen(form).unwrap_or_default());
        let unfit = self.error.and_then(|error| error.errors.as_ref()?.get(EVENT_TYPES));
        html! {
            (Field::new(NAME, "Description").value(name).hint("Optional.")
                .error(problem.as_deref()).input("text"))
            (catalogue.picker(chosen.as_ref().unwrap_or(&settings.destination_event_types), unfit))
        }
    }
}

fn input_name(question: &Question) -> String {
    format!("{CONFIG}{}", question.path)
}

fn noun(kind: DestinationType) -> &'static str {
    match kind {
        DestinationType::HttpEndpoint => "endpoint",
        DestinationType::Database => "database",
        DestinationType::ObjectStore => "bucket",
        DestinationType::Otlp => "collector",
        DestinationType::Slack => "Slack channel",
        DestinationType::Email => "mail server",
        DestinationType::Sms => "SMS account",
        DestinationType::Kafka => "Kafka cluster",
    }
}
