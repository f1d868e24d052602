//! What an event costs with ten times the events, pipes or dedup keys.

use anyhow::Result;
use clap::Parser;

use crate::{
    dedup,
    installation::Plan,
    report::Table,
    up_to,
    webhooks::throughput::{self, PIPES},
};

#[derive(Parser)]
pub struct Sizes {
    /// Webhooks in the smaller runs
    #[arg(long, default_value_t = 50_000, value_parser = up_to(500_000))]
    events: usize,
    /// The smaller number of live dedup keys
    #[arg(long, default_value_t = 1_000_000, value_parser = up_to(10_000_000))]
    keys: usize,
    /// Runs of each size of the webhook load
    #[arg(long, default_value_t = 3, value_parser = up_to(20))]
    runs: usize,
}

impl Sizes {
    pub fn table(&self) -> Table {
        let caption = format!(
            "Growth: processor µs an event, servers included. Events and pipes are the throughput \
             load, as medians of {} alternating runs. Keys are the dedup load, over the first and \
             the last tenth of one run.",
            self.runs
        );
        Table::new(caption, &["Mode", "Ten times the", "From", "µs before", "µs after", "Ratio"])
    }

    pub fn measure(&self, plan: Plan, table: &mut Table) -> Result<()> {
        let events = self.events;
        let sizes =
            [(PIPES, events), (PIPES, 10 * events), (10 * PIPES, events), (100 * PIPES, events)];
        let mut costs = sizes.map(|_| Vec::new());
        for _ in 0..self.runs {
            for (&(pipes, events), costs) in sizes.iter().zip(&mut costs) {
                let cost = throughput::cost(plan, pipes, events)?;
                eprintln!("growth, {}, {events} events, {pipes} pipes: {cost:.0} µs", plan.name());
                costs.push(cost);
            }
        }
        let [base, more_events, more_pipes, most_pipes] = costs.map(|mut costs| {
            costs.sort_by(f64::total_cmp);
            costs[costs.len() / 2]
        });
        let mut row = |what: &str, from: usize, before: f64, after: f64| {
            let [before, after, ratio] = [(before, 1), (after, 1), (after / before, 2)]
                .map(|(figure, digits)| format!("{figure:.digits$}"));
            table.row(&[&plan.name(), &what, &from, &before, &after, &ratio]);
        };
        row("events", events, base, more_events);
        row("pipes", PIPES, base, more_pipes);
        row("pipes", 10 * PIPES, more_pipes, most_pipes);
        let costs = dedup::costs_while_filling(plan, self.keys, 10)?;
        row("dedup keys", self.keys, costs[0], costs[9]);
        Ok(())
    }
}
