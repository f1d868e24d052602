//! `GET /v1/pipes/{pipe_id}/events`.

use actix_web::HttpRequest;
use millrace_core::records::{DeliveryStatus, Outcome};
use millrace_rules::Filter;
use millrace_runtime::http::ApiResult;
use millrace_store::EventFilter;

use super::{
    App,
    access::OwnPipe,
    input::Query,
    page,
    views::{EventView, embedded},
};
use crate::ops::search::Search;

/// The parameters that the search and the live tail share.
pub(super) fn criteria(query: &mut Query) -> (EventFilter, Option<Filter>) {
    let outcome = query.one_of("outcome", &Outcome::ALL, Outcome::name);
    (
        EventFilter { event_type: query.get("event_type"), outcome },
        query.with("filter", Filter::from_query),
    )
}

pub(super) async fn events(app: App, OwnPipe(pipe): OwnPipe, request: HttpRequest) -> ApiResult {
    let mut query = Query::of(&request);
    let (by_row, filter) = criteria(&mut query);
    let include_payload = query.flag("include_payload").unwrap_or_default();
    let search = Search {
        pipe: pipe.id,
        window: page::by_time(&mut query),
        by_row,
        delivery_status: query.one_of(
            "delivery_status",
            &DeliveryStatus::ALL,
            DeliveryStatus::name,
        ),
        filter,
        include_payload,
    };
    query.finish()?;
    let found = app.context.store.read(move |db| search.run(db)).await?;
    let views = found.events.into_iter().map(|(timeline, payload)| {
        let mut view = EventView::new(timeline, false);
        view.payload = include_payload.then(|| payload.as_deref().and_then(embedded));
        view
    });
    Ok(page::respond("events", views.collect(), found.next.as_ref().map(page::encode)))
}
