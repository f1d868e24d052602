//! The time from when an event is due to be sent until its webhook arrives, at steady rates.

use std::time::Duration;

use anyhow::Result;
use clap::Parser;

use super::{
    contender::{Contender, Peer},
    throughput::{IN_FLIGHT, PIPES},
    trial::Trial,
};
use crate::{
    installation::Plan,
    report::{Table, median, millis, quantile},
    up_to,
};

const EVENTS_FOR_TOP_RATE: usize = 5000;
const HIGH_RATE_WITHOUT_PEER: usize = 2000;

#[derive(Parser)]
pub struct Sizes {
    /// Events a second
    #[arg(long, default_value_t = 200, value_parser = up_to(100_000))]
    rate: usize,
    /// A second rate, for Millrace alone [default: three times the peer's top rate, or 2000]
    #[arg(long, value_parser = up_to(100_000))]
    high_rate: Option<usize>,
    /// Length of each run; its warm-up is a fifth as long
    #[arg(long, default_value_t = 15, value_parser = up_to(600))]
    seconds: usize,
    /// Runs of each server and rate
    #[arg(long, default_value_t = 3, value_parser = up_to(20))]
    runs: usize,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let caption = format!(
            "Latency: from due to received, for events of 1 KB through the Svix API to {PIPES} \
             pipes. Medians of {} alternating runs of {} s.",
            self.runs, self.seconds
        );
        Table::new(caption, &["Mode", "Server", "Events/s", "p50", "p99", "Range of p99"])
    }

    pub fn measure(&self, plan: Plan, peer: &Peer, table: &mut Table) -> Result<()> {
        let high_rate = match (self.high_rate, peer.contender()) {
            (Some(given), _) => given,
            (None, Some(peer)) => 3 * top_rate(&peer, plan)?,
            (None, None) => HIGH_RATE_WITHOUT_PEER,
        };
        let mut cases = vec![(Contender::Millrace, self.rate), (Contender::Millrace, high_rate)];
        cases.extend(peer.contender().map(|peer| (peer, self.rate)));
        let mut results = vec![(Vec::new(), Vec::new()); cases.len()];
        for _ in 0..self.runs {
            for ((contender, rate), (p50s, p99s)) in cases.iter().zip(&mut results) {
                let mut waits = self.run(contender, plan, *rate)?;
                let (name, p99) = (contender.name(), quantile(&mut waits, 990));
                eprintln!("latency, {}, {name} at {rate}/s: p99 {}", plan.name(), millis(p99));
                p50s.push(median(&mut waits));
                p99s.push(p99);
            }
        }
        for ((contender, rate), (p50s, p99s)) in cases.iter().zip(&mut results) {
            let [least, p99, most] = [0, 500, 1000].map(|share| millis(quantile(p99s, share)));
            let (p50, range) = (millis(median(p50s)), format!("{least} to {most}"));
            table.row(&[&plan.name(), &contender.name(), rate, &p50, &p99, &range]);
        }
        Ok(())
    }

    fn run(&self, contender: &Contender, plan: Plan, rate: usize) -> Result<Vec<Duration>> {
        let events = rate * self.seconds;
        let warm_up = events.div_ceil(5);
        let mut trial = Trial::start(contender, plan, PIPES, warm_up + events)?;
        trial.pace(warm_up, rate)?;
        trial.pace(events, rate)
    }
}

fn top_rate(peer: &Contender, plan: Plan) -> Result<usize> {
    let mut trial = Trial::start(peer, plan, PIPES, 2 * EVENTS_FOR_TOP_RATE)?;
    trial.flood(EVENTS_FOR_TOP_RATE, IN_FLIGHT)?;
    let took = trial.flood(EVENTS_FOR_TOP_RATE, IN_FLIGHT)?;
    Ok((EVENTS_FOR_TOP_RATE as f64 / took.as_secs_f64()).ceil() as usize)
}
