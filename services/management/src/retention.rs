//! Sweeping expired history away. Replicas may sweep at the same time.

use anyhow::Result;
use millrace_core::Timestamp;
use millrace_runtime::{Context, Tasks};
use millrace_store::Sweep;

pub(crate) fn start(context: Context, tasks: &Tasks) -> Result<()> {
    let stop = tasks.clone();
    // Not at once, so that a restart is quick; soon, so that frequent restarts cannot prevent it.
    let mut wait = context.settings.retention_sweep.min(std::time::Duration::from_mins(1));
    tasks.thread("retention", move || {
        while stop.block_on(stop.rest(wait)) {
            match context
                .store
                .sweep(context.settings.retention(), Timestamp::now(), &|| stop.is_stopping())
            {
                Ok(Sweep { partitions: 0, rows: 0 }) => {}
                Ok(Sweep { partitions, rows }) => {
                    tracing::info!(partitions, rows, "removed expired history")
                }
                Err(error) => tracing::warn!("expired history was not removed: {error}"),
            }
            wait = context.settings.retention_sweep;
        }
        Ok(())
    })
}
