//! The management API, history, replays and retention.
//!
//! `api` translates HTTP to and from `ops`, where each rule is written once.

mod api;
mod bootstrap;
mod history;
mod ops;
mod outbox;
mod replay;
mod retention;
mod system_events;
mod tail;

use std::sync::{Arc, atomic::AtomicU64};

use actix_web::web::Data;
use anyhow::Result;
use millrace_runtime::{Context, Intake, Routes, Service, Tasks};
use tokio::sync::Notify;

pub const SERVICE: Service = Service {
    name: "millrace-management",
    about: "Serves the management API, and keeps history, replays and retention",
    start: |context, tasks| Box::pin(async move { start(context, tasks).await.map(Some) }),
};

struct Management {
    context: Context,
    intake: Intake,
    tail: tail::Tail,
    outbox_filled: Notify,
    replay_added: Notify,
    /// Records on the `history` topic that this replica has yet to write.
    history_lag: AtomicU64,
}

async fn start(context: Context, tasks: Tasks) -> Result<Routes> {
    let management = Arc::new(Management {
        intake: Intake::start(&context, &tasks),
        tail: tail::Tail::default(),
        outbox_filled: Notify::new(),
        replay_added: Notify::new(),
        history_lag: AtomicU64::new(0),
        context,
    });
    bootstrap::run(&management.context).await?;
    history::start(&management, &tasks)?;
    tasks.spawn("outbox", outbox::relay(management.clone(), tasks.clone()));
    tasks.spawn("replays", replay::run(management.clone(), tasks.clone()));
    retention::start(management.context.clone(), &tasks)?;

    let (config, pulse) =
        (management.context.config.clone(), management.context.health.pulse("management"));
    tokio::spawn(async move {
        config.know_all_peers().await;
        pulse.retire();
    });
    let management = Data::from(management);
    Ok(Arc::new(move |routes| api::mount(routes.app_data(management.clone()))))
}
