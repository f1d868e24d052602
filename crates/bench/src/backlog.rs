//! Memory under a backlog for an endpoint that refuses connections, and the drain once it is back.
//!
//! The few deliveries that served as the breaker's probes wait out their retry delay, which is
//! five minutes after a second failure. So the time for 99.9% is the one that shows the drain rate.

use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Parser;
use millrace_testkit::{Service, free_address};
use serde_json::json;

use crate::{
    installation::{Installation, Plan},
    load::{Load, ingest_uri},
    payload::{self, KILOBYTE},
    receiver::Receiver,
    report::{Table, quantile, seconds},
    up_to,
};

const BATCHES_IN_FLIGHT: usize = 4;
const ANSWER_DELAY: Duration = Duration::from_millis(1);
/// Kafka's transaction markers count as lag, so a consumer that is up to date can show a little.
const HARMLESS_LAG: usize = 100;

#[derive(Parser)]
pub struct Sizes {
    /// Deliveries in the backlog
    #[arg(long, default_value_t = 1_000_000, value_parser = up_to(20_000_000))]
    deliveries: usize,
    /// Events in a request
    #[arg(long, default_value_t = 500, value_parser = up_to(10_000))]
    batch: usize,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let caption = format!(
            "Backlog: {} deliveries of 1 KB for an endpoint that refuses connections, then comes \
             back. Memory is the delivery process's; embedded, that is all of Millrace.",
            self.deliveries
        );
        Table::new(
            caption,
            &[
                "Mode",
                "Filled in",
                "Peak RSS, filled",
                "Peak RSS, drained",
                "99.9% drained in",
                "All drained in",
                "Missing",
                "Repeated",
                "Most in flight",
            ],
        )
    }

    pub fn measure(&self, plan: Plan, table: &mut Table) -> Result<()> {
        let (total, address) = (self.deliveries, free_address()?);
        let (millrace, load) = (Installation::start(plan)?, Load::new()?);
        let pipe = millrace.pipe_to(address, json!({"destination_breaker": {"cooldown": "5s"}}));
        let uri = ingest_uri(&pipe)?;

        eprintln!("backlog, {}: filling", plan.name());
        let start = Instant::now();
        let batch = |first| (&uri, payload::batch(first..total.min(first + self.batch), KILOBYTE));
        load.send((0..total).step_by(self.batch).map(batch), BATCHES_IN_FLIGHT, |_| Ok(()))?;
        millrace.count_down("deliveries are not pending", || {
            Ok(total.saturating_sub(pipe.ledger().pending))
        })?;
        millrace.count_down("records are unread by the delivery service", || {
            Ok(millrace.delivery_lag()?.saturating_sub(HARMLESS_LAG))
        })?;
        let (filled_in, filled) = (start.elapsed(), millrace.peak_memory(Service::Delivery)?);

        eprintln!("backlog, {}: draining; the peak so far is {filled}", plan.name());
        let back = Instant::now();
        let receiver = Receiver::start(address, total, ANSWER_DELAY)?;
        let drained = millrace
            .await_arrivals(&receiver, total)
            .and_then(|()| millrace.await_recorded(std::slice::from_ref(&pipe), total));
        let (counts, mut waits) = (receiver.counts(), receiver.waits(0..total, |_| back));
        waits.resize(total, Duration::MAX);
        let [most, all] = [999, 1000].map(|share| match quantile(&mut waits, share) {
            Duration::MAX => "never".to_owned(),
            wait => seconds(wait),
        });
        table.row(&[
            &plan.name(),
            &seconds(filled_in),
            &filled,
            &millrace.peak_memory(Service::Delivery)?,
            &most,
            &all,
            &(total - counts.distinct),
            &counts.repeated,
            &receiver.most_in_flight(),
        ]);
        drained.map_err(|error| error.context(format!("with the ledger at {:?}", pipe.ledger())))
    }
}
