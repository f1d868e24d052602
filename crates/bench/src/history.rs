//! How long the first page of events and a timeline take, with little history and with much.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Parser;
use millrace_testkit::{Api, Pipe, free_address, items};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    installation::{Installation, Plan},
    load::{Load, ingest_uri},
    payload,
    receiver::Receiver,
    report::{Table, median, millis},
    up_to,
};

const PIPES: usize = 10;
const EVENT_BYTES: usize = 185;
const BATCHES_IN_FLIGHT: usize = 4;
/// Events go out in steps of this many to each pipe, and history may be one step behind.
const STEP: usize = 5000;

#[derive(Parser)]
pub struct Sizes {
    /// Events stored at the first measurement
    #[arg(long, default_value_t = 10_000, value_parser = up_to(100_000_000))]
    small: usize,
    /// Events stored at the second
    #[arg(long, default_value_t = 10_000_000, value_parser = up_to(100_000_000))]
    large: usize,
    /// Requests of each kind in a measurement
    #[arg(long, default_value_t = 200, value_parser = up_to(100_000))]
    requests: usize,
    /// Events in an ingest request
    #[arg(long, default_value_t = 500, value_parser = up_to(STEP as u64))]
    batch: usize,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let caption = format!(
            "History: medians of {} requests. Events of {EVENT_BYTES} bytes in {PIPES} pipes, one \
             of which has a destination.",
            self.requests
        );
        Table::new(caption, &["Mode", "Events stored", "First page", "Timeline", "On disk"])
    }

    pub fn measure(&self, plan: Plan, table: &mut Table) -> Result<()> {
        ensure!(self.small <= self.large, "--small is larger than --large");
        let address = free_address()?;
        let receiver = Receiver::start(address, self.large.div_ceil(PIPES), Duration::ZERO)?;
        let (millrace, load) = (Installation::start(plan)?, Load::new()?);
        let mut pipes = vec![millrace.pipe_to(address, json!({}))];
        pipes.resize_with(PIPES, || millrace.api().pipe(json!({})));
        let uris = pipes.iter().map(ingest_uri).collect::<Result<Vec<_>>>()?;
        let await_history = |each: usize| {
            millrace.count_down("events or deliveries are not in the ledger", || {
                let unrecorded = |pipe: &Pipe| {
                    let ledger = pipe.ledger();
                    each.saturating_sub(ledger.delivered + ledger.unrouted)
                };
                Ok(pipes.iter().map(unrecorded).sum())
            })
        };

        let (mut sample, mut sent_each) = (Sample::new(self.requests), 0);
        for each in [self.small, self.large].map(|events| events.div_ceil(PIPES)) {
            while sent_each < each {
                let end = each.min(sent_each + STEP);
                let batches = (sent_each..end).step_by(self.batch).flat_map(|first| {
                    let numbers = first..end.min(first + self.batch);
                    uris.iter().map(move |uri| (uri, payload::batch(numbers.clone(), EVENT_BYTES)))
                });
                load.send(batches, BATCHES_IN_FLIGHT, |answer| sample.offer(answer))?;
                await_history(sent_each)?;
                if end / (10 * STEP) > sent_each / (10 * STEP) {
                    eprintln!("history, {}: {} events sent", plan.name(), end * PIPES);
                }
                sent_each = end;
            }
            millrace.await_arrivals(&receiver, each)?;
            await_history(each)?;

            let api = millrace.api();
            let pages = pipes.iter().map(|pipe| pipe.path("/events")).cycle().take(self.requests);
            let page = median_time(&api, pages, |page| !items(&page["events"]).is_empty())?;
            let timelines = sample.ids.iter().map(|id| format!("/v1/events/{id}"));
            let timeline = median_time(&api, timelines, |event| event["outcome"] != "processing")?;
            let disk = millrace.disk_use()?;
            table.row(&[&plan.name(), &(each * PIPES), &millis(page), &millis(timeline), &disk]);
        }
        Ok(())
    }
}

fn median_time(
    api: &Api,
    paths: impl Iterator<Item = String>,
    is_right: impl Fn(&Value) -> bool,
) -> Result<Duration> {
    let mut times = Vec::new();
    for path in paths {
        let start = Instant::now();
        let answer = api.get(&path);
        times.push(start.elapsed());
        ensure!(answer.status == 200 && is_right(&answer.json()), "{answer:?}");
    }
    Ok(median(&mut times))
}

/// A uniform sample of all the event ids so far (a reservoir).
struct Sample {
    ids: Vec<String>,
    size: usize,
    seen: usize,
    random: StdRng,
}

#[derive(Deserialize)]
struct Accepted<'a> {
    #[serde(borrow)]
    event_ids: Vec<&'a str>,
}

impl Sample {
    fn new(size: usize) -> Self {
        Self { ids: Vec::new(), size, seen: 0, random: StdRng::seed_from_u64(1) }
    }

    fn offer(&mut self, answer: &[u8]) -> Result<()> {
        for id in serde_json::from_slice::<Accepted>(answer)?.event_ids {
            self.seen += 1;
            if self.ids.len() < self.size {
                self.ids.push(id.to_owned());
            } else if let Some(slot) = self.ids.get_mut(self.random.random_range(..self.seen)) {
                id.clone_into(slot);
            }
        }
        Ok(())
    }
}
