//! `GET /v1/pipes/{pipe_id}/events`.

use actix_web::{HttpRequest, HttpResponse};
use millrace_core::{
    PipeId,
    records::{DeliveryStatus, Outcome},
};
use millrace_rules::{Filter, TypePattern};
use millrace_runtime::{
    http::{ApiResult, Router},
    routes,
};
use millrace_store::EventFilter;

use super::{
    App,
    access::OwnPipe,
    input::Query,
    page,
    views::{
        EventView, embedded,
        parameters::{Between, DeliveryStatusName, Matching, Paged},
    },
};
use crate::ops::search::{Criteria, Search};

pub(super) fn routes(router: &mut Router) {
    routes![router, events];
}

#[derive(serde::Serialize, utoipa::ToSchema)]
struct Events {
    events: Vec<EventView>,
    next_cursor: Option<String>,
}

/// The parameters that the search and the live tail share.
pub(crate) fn criteria(query: &mut Query) -> Criteria {
    let outcome = query.one_of("outcome", &Outcome::ALL, Outcome::name);
    // The database compares an exact type, which is quicker.
    let typed = query.with("event_type", |text| match text.contains('*') {
        true => text.parse::<TypePattern>().map(|pattern| (None, Some(pattern))),
        false => Ok((Some(text.to_owned()), None)),
    });
    let (event_type, pattern) = typed.unwrap_or_default();
    let filter = query.with("filter", Filter::from_query);
    Criteria { by_row: EventFilter { event_type, outcome }, pattern, filter }
}

pub(crate) fn wanted(query: &mut Query, pipe: PipeId, include_payload: bool) -> Search {
    let criteria = criteria(query);
    let delivery_status =
        query.one_of("delivery_status", &DeliveryStatus::ALL, DeliveryStatus::name);
    let window = page::by_time(query);
    Search { pipe, window, criteria, delivery_status, include_payload }
}

/// Search a pipe's events
#[utoipa::path(
    get,
    path = "/v1/pipes/{pipe_id}/events",
    tag = "history",
    params(
        ("pipe_id" = PipeId, Path),
        Matching,
        ("delivery_status" = inline(Option<DeliveryStatusName>), Query),
        ("include_payload" = Option<bool>, Query),
        Between,
        Paged,
    ),
    responses((status = 200, description = "Newest first. A short page may still have a cursor", body = Events)),
)]
async fn events(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let include_payload = query.flag("include_payload").unwrap_or_default();
    let search = wanted(&mut query, pipe.id, include_payload);
    query.finish()?;
    let found = app.context.store.read(move |db| search.run(db)).await?;
    let views = found.events.into_iter().map(|(timeline, payload)| {
        let mut view = EventView::new(timeline, false);
        view.payload = include_payload.then(|| payload.as_deref().and_then(embedded));
        view
    });
    let next_cursor = found.next.as_ref().map(page::encode);
    Ok(HttpResponse::Ok().json(Events { events: views.collect(), next_cursor }))
}
