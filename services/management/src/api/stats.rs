//! `GET /v1/stats`.

use std::time::Duration;

use actix_web::HttpResponse;
use millrace_core::{Timestamp, WorkspaceId};
use millrace_runtime::{
    http::{ApiResult, Router},
    routes,
};
use millrace_store::Traffic;
use serde::Serialize;
use utoipa::ToSchema;

use super::{App, access::WorkspaceCaller};

const MINUTE: Duration = Duration::from_mins(1);
const HOUR: Duration = Duration::from_hours(1);
const IDLE_AFTER: Duration = Duration::from_mins(5);

pub(super) fn routes(router: &mut Router) {
    routes![router, live];
}

#[derive(Serialize, ToSchema)]
struct Stats {
    /// `ok`, or `idle` after five minutes without a request or an event.
    status: &'static str,
    /// The workspace's id.
    customer_id: WorkspaceId,
    #[serde(flatten)]
    this_hour: HourOfTraffic,
    /// The last 60 minutes, oldest first.
    histogram: Vec<MinuteOfTraffic>,
    /// The last 24 hours, oldest first.
    hourly: Vec<HourOfTraffic>,
}

#[derive(Serialize, ToSchema)]
struct HourOfTraffic {
    /// In UTC, as `2026-02-07T09`.
    hour: String,
    #[serde(flatten)]
    counts: TrafficCounts,
}

#[derive(Serialize, ToSchema)]
struct MinuteOfTraffic {
    /// In UTC, as `2026-02-07T09:30`.
    minute: String,
    #[serde(flatten)]
    counts: TrafficCounts,
}

#[derive(Serialize, ToSchema)]
struct TrafficCounts {
    requests: i64,
    events: i64,
    errors: i64,
}

/// Requests, events and errors by the minute and the hour
#[utoipa::path(
    get,
    path = "/v1/stats",
    tag = "activity",
    responses((status = 200, description = "The workspace's last day", body = Stats)),
)]
async fn live(app: App, WorkspaceCaller(key): WorkspaceCaller) -> ApiResult {
    let (now, workspace) = (Timestamp::now(), key.workspace);
    let since = now.floor(HOUR) - HOUR * 23;
    let minutes = app.context.store.read(move |db| db.traffic(workspace, since)).await?;
    let hour = |ago: u32| {
        let start = now.floor(HOUR) - HOUR * ago;
        HourOfTraffic { hour: label(start, 13), counts: sum(&minutes, start, HOUR) }
    };
    let minute = |ago: u32| {
        let start = now.floor(MINUTE) - MINUTE * ago;
        MinuteOfTraffic { minute: label(start, 16), counts: sum(&minutes, start, MINUTE) }
    };
    let lately = sum(&minutes, now.floor(MINUTE) - IDLE_AFTER, HOUR);
    Ok(HttpResponse::Ok().json(Stats {
        status: if lately.requests + lately.events > 0 { "ok" } else { "idle" },
        customer_id: workspace,
        this_hour: hour(0),
        histogram: (0..60).rev().map(minute).collect(),
        hourly: (0..24).rev().map(hour).collect(),
    }))
}

fn sum(minutes: &[(Timestamp, Traffic)], start: Timestamp, length: Duration) -> TrafficCounts {
    let Traffic { requests, events, errors, .. } = Traffic::within(minutes, start, length);
    TrafficCounts { requests, events, errors }
}

fn label(time: Timestamp, letters: usize) -> String {
    time.to_string().chars().take(letters).collect()
}
