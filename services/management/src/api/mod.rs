//! The native API's routes.

mod access;
mod api_keys;
mod destinations;
mod endpoint_tools;
mod events;
mod input;
mod ledger;
mod page;
mod pipes;
mod replays;
mod search;
mod tail;
mod views;
mod workspaces;

use actix_web::{
    Error, Resource,
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    middleware::{Next, from_fn},
    web::{self, Data, ServiceConfig},
};
use millrace_runtime::{http, telemetry};
use tracing::{Instrument, field::Empty};

type App = Data<crate::Management>;

pub(crate) fn mount(routes: &mut ServiceConfig) {
    let destination =
        |rest| at(&format!("/pipes/{{pipe_id}}/destinations/{{destination_id}}{rest}"));
    let resources = vec![
        at("/workspaces").get(workspaces::list).post(workspaces::create),
        at("/api-keys").get(api_keys::list).post(api_keys::create),
        at("/api-keys/{api_key_id}")
            .get(api_keys::get)
            .patch(api_keys::update)
            .delete(api_keys::revoke),
        at("/pipes").get(pipes::list).post(pipes::create),
        at("/pipes/{pipe_id}").get(pipes::get).patch(pipes::update).delete(pipes::delete),
        at("/pipes/{pipe_id}/destinations").get(destinations::list).post(destinations::create),
        destination("")
            .get(destinations::get)
            .patch(destinations::update)
            .delete(destinations::delete),
        destination("/status").patch(destinations::set_status),
        destination("/secret").get(endpoint_tools::secret),
        destination("/secret/rotate").post(endpoint_tools::rotate_secret),
        destination("/test").post(endpoint_tools::test),
        destination("/attempts").get(endpoint_tools::attempts),
        at("/pipes/{pipe_id}/events").get(search::events),
        at("/pipes/{pipe_id}/tail").get(tail::watch),
        at("/pipes/{pipe_id}/ledger").get(ledger::ledger),
        at("/pipes/{pipe_id}/dlq").get(ledger::dead_letters),
        at("/pipes/{pipe_id}/replay").post(replays::create),
        at("/pipes/{pipe_id}/replays").get(replays::list),
        at("/replays/{replay_id}").get(replays::get).delete(replays::cancel),
        at("/events/{event_id}").get(events::timeline),
        at("/events/{event_id}/payload").get(events::payload).delete(events::erase),
        at("/events/{event_id}/resend").post(events::resend),
    ];
    routes.service(web::scope("/v1").wrap(from_fn(traced)).service(resources));
}

fn at(path: &str) -> Resource {
    web::resource(path).default_service(web::to(http::method_not_allowed))
}

/// A span for each request, named by its route so that no id or token is in the name.
async fn traced(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let (method, route) = (request.method().clone(), request.match_pattern().unwrap_or_default());
    let span = tracing::info_span!(
        target: telemetry::EXPORTED,
        "request",
        otel.name = format!("{method} {route}"),
        otel.kind = "server",
        otel.status_code = Empty,
        http.request.method = %method,
        http.route = route,
        http.response.status_code = Empty,
    );
    if let Some(parent) = http::caller_trace(request.request()) {
        telemetry::adopt_parent(&span, parent);
    }
    let response = next.call(request).instrument(span.clone()).await?;
    span.record("http.response.status_code", i64::from(response.status().as_u16()));
    if response.status().is_server_error() {
        span.record("otel.status_code", "error");
    }
    Ok(response)
}
