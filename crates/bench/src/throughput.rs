//! Signed deliveries a second, from the first request sent to the last webhook received.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use anyhow::Result;
use clap::Parser;
use millrace_testkit::free_address;
use serde_json::json;

use crate::{
    installation::{Installation, Plan},
    load::{Load, ingest_uri},
    payload::{self, KILOBYTE},
    receiver::Receiver,
    report::{Table, median, seconds},
    up_to,
};

#[derive(Parser)]
pub struct Sizes {
    /// Events in each run; the warm-up has a fifth as many
    #[arg(long, default_value_t = 100_000, value_parser = up_to(5_000_000))]
    events: usize,
    /// Measured runs
    #[arg(long, default_value_t = 3, value_parser = up_to(20))]
    runs: usize,
    /// Requests in flight
    #[arg(long, default_value_t = 128, value_parser = up_to(4096))]
    in_flight: usize,
    /// Pipes, each with one destination
    #[arg(long, default_value_t = 10, value_parser = up_to(10_000))]
    pipes: usize,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let Self { events, runs, in_flight, pipes } = self;
        let caption = format!(
            "Throughput: {events} events of 1 KB, one a request, {in_flight} in flight, {pipes} \
             pipes. Medians of {runs} runs; memory is the peak over all of them."
        );
        Table::new(
            caption,
            &[
                "Mode",
                "Deliveries/s",
                "Each run",
                "Ledger trails by",
                "Repeated",
                "503s",
                "Peak RSS",
            ],
        )
    }

    pub fn measure(&self, plan: Plan, table: &mut Table) -> Result<()> {
        let (warm_up, address) = (self.events.div_ceil(5), free_address()?);
        let receiver = Receiver::start(address, warm_up + self.runs * self.events, Duration::ZERO)?;
        let (millrace, load) = (Installation::start(plan)?, Load::new()?);
        let pipes: Vec<_> = (0..self.pipes).map(|_| millrace.pipe_to(address, json!({}))).collect();
        let uris = pipes.iter().map(ingest_uri).collect::<Result<Vec<_>>>()?;

        // Each run waits for history, so that none inherits work from the one before.
        let run = |numbers: Range<usize>| -> Result<(Duration, Duration)> {
            let request = |number| (&uris[number % uris.len()], payload::event(number, KILOBYTE));
            let start = Instant::now();
            load.send(numbers.clone().map(request), self.in_flight, |_| Ok(()))?;
            millrace.await_arrivals(&receiver, numbers.end)?;
            millrace.await_recorded(&pipes, numbers.end)?;
            let recorded = start.elapsed();
            let took = receiver.waits(numbers, |_| start).into_iter().max().unwrap_or_default();
            Ok((took, recorded.saturating_sub(took)))
        };
        run(0..warm_up)?;
        let rate = |took: Duration| format!("{:.0}", self.events as f64 / took.as_secs_f64());
        let (mut times, mut trails) = (Vec::new(), Vec::new());
        for first in (warm_up..).step_by(self.events).take(self.runs) {
            let (took, trail) = run(first..first + self.events)?;
            eprintln!("throughput, {}: {} a second", plan.name(), rate(took));
            times.push(took);
            trails.push(trail);
        }
        let each_run = times.iter().copied().map(rate).collect::<Vec<_>>().join(", ");
        table.row(&[
            &plan.name(),
            &rate(median(&mut times)),
            &each_run,
            &seconds(median(&mut trails)),
            &receiver.counts().repeated,
            &load.refusals(),
            &millrace.peak_memory_of_each()?,
        ]);
        Ok(())
    }
}
