//! The processor's rate, memory and disk with many live dedup keys.
//!
//! Events are small and go nowhere, so that the processor sets the pace. The pipe's window shrinks
//! as the store fills, so that all keys expire together, soon after the last measurement.

use std::{
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use clap::Parser;
use hyper::Uri;
use millrace_testkit::{Api, Pipe, Service};
use serde_json::json;

use crate::{
    installation::{Installation, Plan, allocated_bytes},
    load::{Load, ingest_uri},
    processor_time::ProcessorTime,
    report::{Table, megabytes, seconds},
    up_to,
};

const EVENTS_A_REQUEST: usize = 2000;
const REQUESTS_IN_FLIGHT: usize = 4;
/// Keys live long enough for a store that fills this many times slower than it began.
const SLOWDOWN_ALLOWED: f64 = 3.0;
const SPARE_TIME: Duration = Duration::from_secs(10);
/// How long the processor keeps a key past its window.
const EXPIRY_SLACK: Duration = Duration::from_mins(1);
const HARMLESS_BYTES: u64 = 1 << 20;

#[derive(Parser)]
pub struct Sizes {
    /// Live keys
    #[arg(long, default_value_t = 10_000_000, value_parser = up_to(1_000_000_000))]
    keys: usize,
    /// Events over which each rate is measured
    #[arg(long, default_value_t = 500_000, value_parser = up_to(10_000_000))]
    sample: usize,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let caption = format!(
            "Dedup: {} live keys, with each rate over {} events. Memory is the processor's; \
             embedded, that is all of Millrace. The tables are its state without their journal.",
            self.keys, self.sample
        );
        Table::new(
            caption,
            &[
                "Mode",
                "New keys a second, empty",
                "New keys a second, full",
                "Duplicates a second, full",
                "Peak RSS, full",
                "Peak RSS, expired",
                "Tables, full",
                "Tables, expired",
                "Freed in",
            ],
        )
    }

    pub fn measure(&self, plan: Plan, table: &mut Table) -> Result<()> {
        let (keys, sample) = (self.keys, self.sample.min(self.keys));
        let mut run = Run::start(plan)?;
        run.set_window(Duration::from_secs(1));
        run.send(keys + 2 * sample..keys + 2 * sample + EVENTS_A_REQUEST)?;
        let empty = run.send(keys + sample..keys + 2 * sample)?;

        let filling = Duration::from_secs_f64((keys + 2 * sample) as f64 / empty);
        let expiry = Instant::now() + filling.mul_f64(SLOWDOWN_ALLOWED) + SPARE_TIME;
        let mut full = 0.0;
        for first in (0..keys).step_by(sample).chain([keys]) {
            run.set_window(expiry.saturating_duration_since(Instant::now()));
            let end = if first < keys { keys.min(first + sample) } else { keys + sample };
            full = run.send(first..end)?;
            eprintln!("dedup, {}: {end} keys, {full:.0} a second", plan.name());
        }
        let duplicates = run.send((0..sample).map(|n| n * (keys / sample)))?;
        let found = run.processed("duplicate")?;
        ensure!(
            found == sample,
            "{found} of {sample} duplicates were found: keys expired too soon"
        );
        let peak = run.millrace.peak_memory(Service::Processor)?;
        let on_disk = allocated_bytes(&run.tables());

        let wait = (expiry + EXPIRY_SLACK).saturating_duration_since(Instant::now());
        eprintln!("dedup, {}: the peak is {peak}; keys expire in {}", plan.name(), seconds(wait));
        thread::sleep(wait);
        let (due, goal) = (Instant::now(), HARMLESS_BYTES.max(on_disk / 20));
        let freed = run.millrace.count_down("bytes of expired keys are on the disk", || {
            Ok(allocated_bytes(&run.tables()).saturating_sub(goal) as usize)
        });
        table.row(&[
            &plan.name(),
            &format!("{empty:.0}"),
            &format!("{full:.0}"),
            &format!("{duplicates:.0}"),
            &peak,
            &run.millrace.peak_memory(Service::Processor)?,
            &megabytes(on_disk),
            &megabytes(allocated_bytes(&run.tables())),
            &if freed.is_ok() { seconds(due.elapsed()) } else { "never".to_owned() },
        ]);
        freed
    }
}

/// The processor time of a new key, in microseconds, for each step of `keys` more.
pub fn costs_while_filling(plan: Plan, keys: usize, steps: usize) -> Result<Vec<f64>> {
    let mut run = Run::start(plan)?;
    run.set_window(Duration::from_hours(24));
    let warm_up = keys.div_ceil(10);
    run.send(0..warm_up)?;
    let cost = |step| {
        let (clock, first) = (ProcessorTime::start(Vec::new())?, warm_up + step * keys);
        run.send(first..first + keys)?;
        let cost = clock.total_micros_each(keys)?;
        eprintln!("growth, {}, {} keys: {cost:.1} µs", plan.name(), first + keys);
        Ok(cost)
    };
    (0..steps).map(cost).collect()
}

struct Run {
    millrace: Installation,
    load: Load,
    pipe: Pipe,
    uri: Uri,
    sent: usize,
}

impl Run {
    fn start(plan: Plan) -> Result<Self> {
        let millrace = Installation::start(plan)?;
        let pipe = millrace.api().pipe(json!({"pipe_retention_days": 0}));
        Ok(Self { load: Load::new()?, uri: ingest_uri(&pipe)?, millrace, pipe, sent: 0 })
    }

    fn set_window(&self, window: Duration) {
        let window = format!("{}ms", window.as_millis().max(1));
        self.pipe.update(json!({"pipe_dedup": {"fields": ["n"], "window": window}}));
    }

    /// Sends an event for each key, and returns how many a second were processed.
    fn send(&mut self, keys: impl Iterator<Item = usize>) -> Result<f64> {
        let events: Vec<_> = keys.map(|key| format!(r#"{{"n":{key}}}"#)).collect();
        let requests: Vec<Bytes> =
            events.chunks(EVENTS_A_REQUEST).map(|lines| lines.join("\n").into()).collect();
        self.sent += events.len();
        let start = Instant::now();
        let requests = requests.into_iter().map(|body| (&self.uri, body));
        self.load.send(requests, REQUESTS_IN_FLIGHT, |_| Ok(()))?;
        self.millrace.count_down("events are not processed", || {
            Ok(self.sent.saturating_sub(self.processed("unrouted")? + self.processed("duplicate")?))
        })?;
        Ok(events.len() as f64 / start.elapsed().as_secs_f64())
    }

    fn processed(&self, outcome: &str) -> Result<usize> {
        let millrace = &self.millrace.millrace;
        let metrics =
            Api::at(millrace.address(millrace.replica(Service::Processor))).get("/metrics");
        let name = format!(r#"millrace_events_processed_total{{outcome="{outcome}"}} "#);
        Ok(metrics
            .text()
            .lines()
            .find_map(|line| line.strip_prefix(&name))
            .unwrap_or("0")
            .parse()?)
    }

    fn tables(&self) -> PathBuf {
        let millrace = &self.millrace.millrace;
        millrace.data_folder(millrace.replica(Service::Processor)).join("state/keyspaces")
    }
}
