//! Signed deliveries a second, from the first request sent to the last webhook received.

use std::time::Duration;

use anyhow::Result;
use clap::Parser;

use super::{
    contender::{Contender, Peer},
    trial::Trial,
};
use crate::{
    installation::Plan,
    processor_time::ProcessorTime,
    report::{Rates, Table},
    up_to,
};

pub const PIPES: usize = 10;
pub(super) const IN_FLIGHT: usize = 128;
/// `ingest`, `process`, `message.attempt`, `http.attempt` and `history.record`.
const SPANS_AN_EVENT: usize = 5;
/// The exporter sends what it holds every second.
const LAST_EXPORT: Duration = Duration::from_secs(3);

#[derive(Parser)]
pub struct Sizes {
    /// Events in each run; its warm-up has a fifth as many
    #[arg(long, default_value_t = 100_000, value_parser = up_to(5_000_000))]
    events: usize,
    /// Events in each of the peer's runs
    #[arg(long, default_value_t = 10_000, value_parser = up_to(5_000_000))]
    peer_events: usize,
    /// Runs of each server
    #[arg(long, default_value_t = 3, value_parser = up_to(20))]
    runs: usize,
    /// Requests in flight
    #[arg(long, default_value_t = IN_FLIGHT, value_parser = up_to(4096))]
    in_flight: usize,
    /// Pipes, each with one destination
    #[arg(long, default_value_t = PIPES, value_parser = up_to(10_000))]
    pipes: usize,
    /// Run only Millrace, without spans
    #[arg(long)]
    alone: bool,
}

struct Run {
    rate: f64,
    processor_time: String,
    memory: String,
    remarks: String,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let Self { events, runs, in_flight, pipes, .. } = self;
        let caption = format!(
            "Throughput: {events} events of 1 KB through the Svix API, one a request, {in_flight} \
             in flight, {pipes} pipes. Medians of {runs} alternating runs, with their range; the \
             last three columns are of the median run."
        );
        Table::new(
            caption,
            &[
                "Mode",
                "Server",
                "Deliveries/s",
                "Millrace does",
                "Processor µs a delivery",
                "Peak RSS",
                "Remarks",
            ],
        )
    }

    pub fn measure(&self, plan: Plan, peer: &Peer, table: &mut Table) -> Result<()> {
        let mut contenders = vec![Contender::Millrace];
        if !self.alone {
            contenders.extend([Contender::MillraceWithSpans, Contender::Relay]);
            contenders.extend(peer.contender());
        }
        let mut results = Vec::from_iter(contenders.iter().map(|_| Vec::new()));
        for _ in 0..self.runs {
            for (contender, runs) in contenders.iter().zip(&mut results) {
                let run = self.run(contender, plan)?;
                eprintln!("throughput, {}, {}: {:.0}/s", plan.name(), contender.name(), run.rate);
                runs.push(run);
            }
        }
        let rates = |runs: &[Run]| Rates::from_iter(runs.iter().map(|run| run.rate));
        let ours = rates(&results[0]).median();
        for (contender, runs) in contenders.iter().zip(&mut results) {
            runs.sort_by(|one, other| one.rate.total_cmp(&other.rate));
            let Run { rate, processor_time, memory, remarks } = &runs[(runs.len() - 1) / 2];
            table.row(&[
                &plan.name(),
                &contender.name(),
                &rates(runs),
                &format!("{:.2} times", ours / rate),
                processor_time,
                memory,
                remarks,
            ]);
        }
        Ok(())
    }

    fn run(&self, contender: &Contender, plan: Plan) -> Result<Run> {
        let is_peer = matches!(contender, Contender::Peer(_));
        let events = if is_peer { self.peer_events } else { self.events };
        let warm_up = events.div_ceil(5);
        let mut trial = Trial::start(contender, plan, self.pipes, warm_up + events)?;
        trial.flood(warm_up, self.in_flight)?;

        let mut processes = Vec::new();
        if let Some(millrace) = &trial.started.millrace {
            processes.extend(millrace.processes()?.into_iter().chain(millrace.servers()?));
        }
        processes.extend(trial.started.router.iter().filter_map(|it| Some(("nginx", it.pid()?))));
        let clock = ProcessorTime::start(processes)?;
        let took = trial.flood(events, self.in_flight)?;
        let memory = trial.started.millrace.as_ref().map(|it| it.peak_memory_of_each());
        Ok(Run {
            rate: events as f64 / took.as_secs_f64(),
            processor_time: clock.micros_each(events)?,
            memory: memory.transpose()?.unwrap_or_default(),
            remarks: remarks(&trial, plan),
        })
    }
}

/// The processor time of one delivery by Millrace, in microseconds.
pub fn cost(plan: Plan, pipes: usize, events: usize) -> Result<f64> {
    const WARM_UP: usize = 20_000;
    let mut trial = Trial::start(&Contender::Millrace, plan, pipes, WARM_UP + events)?;
    trial.flood(WARM_UP, IN_FLIGHT)?;
    let clock = ProcessorTime::start(Vec::new())?;
    trial.flood(events, IN_FLIGHT)?;
    clock.total_micros_each(events)
}

fn remarks(trial: &Trial, plan: Plan) -> String {
    let (repeated, refused) = (trial.receiver.counts().repeated, trial.load.refusals());
    let mut remarks = format!("{repeated} repeated, {refused} refused");
    if let Some(collector) = &trial.started.collector {
        let missing = || (trial.sent * SPANS_AN_EVENT).saturating_sub(collector.spans());
        // Spans that never come are a figure, not a failure.
        let _ = Plan { stall: LAST_EXPORT, ..plan }.count_down("spans", || Ok(missing()));
        remarks += &format!(", {} spans dropped", missing());
    }
    remarks
}
