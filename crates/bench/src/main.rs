//! Measures the binaries beside this one. Tables go to standard output, progress to standard error.

mod backlog;
mod batching;
mod bulk;
mod dedup;
mod growth;
mod history;
mod http;
mod installation;
mod isolation;
mod limits;
mod load;
mod payload;
mod pipes;
mod processor_time;
mod receiver;
mod report;
mod soak;
mod usage;
mod webhooks;

use std::{net::SocketAddr, process::ExitCode, time::Duration};

use anyhow::{Context, Result};
use clap::{Parser, Subcommand, ValueEnum, builder::RangedU64ValueParser};
use millrace_testkit::Mode;

use crate::{
    installation::Plan,
    report::Table,
    webhooks::{Peer, latency, relay, throughput},
};

/// Benchmarks Millrace over loopback; without a subcommand, runs all but the soak at full size
#[derive(Parser)]
#[command(name = "millrace-bench", version)]
struct Arguments {
    /// One process, or four on Kafka and PostgreSQL
    #[arg(long, global = true, value_enum, default_value_t = Modes::Both)]
    mode: Modes,
    /// Give up after this long without progress. The default outlasts a second retry's delay
    #[arg(long, global = true, default_value_t = 400, value_parser = up_to(86_400))]
    stall_seconds: usize,
    #[command(flatten)]
    peer: Peer,
    /// Be the relay of a benchmark that another process runs
    #[arg(long, hide = true)]
    relay_at: Option<SocketAddr>,
    #[command(subcommand)]
    benchmark: Option<Benchmark>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Modes {
    Embedded,
    Cluster,
    Both,
}

#[derive(Subcommand)]
enum Benchmark {
    /// Signed deliveries a second, with and without spans, beside a bare relay and the peer
    Throughput(throughput::Sizes),
    /// The time from send to receipt at steady rates, beside the peer
    Latency(latency::Sizes),
    /// A healthy endpoint's latency beside hanging ones
    Isolation(isolation::Sizes),
    /// Memory under a backlog for a dead endpoint, and its drain
    Backlog(backlog::Sizes),
    /// The time that reading history takes, as it grows
    History(history::Sizes),
    /// Start-up, ingest and memory with few pipes and with very many
    Pipes(pipes::Sizes),
    /// Events a second into Parquet and PostgreSQL, beside DuckDB and psql's `\copy`
    Bulk(bulk::Sizes),
    /// Memory with many destinations that batch
    Batching(batching::Sizes),
    /// The processor's rate, memory and disk with many live dedup keys
    Dedup(dedup::Sizes),
    /// What an event costs with ten times the events, pipes or dedup keys
    Growth(growth::Sizes),
    /// Input past each limit, and clients that stall, under a cap on memory
    Limits(limits::Sizes),
    /// Whether memory and file descriptors stay flat under a long, mixed load
    Soak(soak::Sizes),
}

impl Benchmark {
    fn all() -> Vec<Self> {
        vec![
            Self::Throughput(Parser::parse_from(["throughput"])),
            Self::Latency(Parser::parse_from(["latency"])),
            Self::Isolation(Parser::parse_from(["isolation"])),
            Self::Backlog(Parser::parse_from(["backlog"])),
            Self::History(Parser::parse_from(["history"])),
            Self::Pipes(Parser::parse_from(["pipes"])),
            Self::Bulk(Parser::parse_from(["bulk"])),
            Self::Batching(Parser::parse_from(["batching"])),
            Self::Dedup(Parser::parse_from(["dedup"])),
            Self::Growth(Parser::parse_from(["growth"])),
            Self::Limits(Parser::parse_from(["limits"])),
        ]
    }

    fn table(&self) -> Table {
        match self {
            Self::Throughput(sizes) => sizes.table(),
            Self::Latency(sizes) => sizes.table(),
            Self::Isolation(sizes) => sizes.table(),
            Self::Backlog(sizes) => sizes.table(),
            Self::History(sizes) => sizes.table(),
            Self::Pipes(sizes) => sizes.table(),
            Self::Bulk(sizes) => sizes.table(),
            Self::Batching(sizes) => sizes.table(),
            Self::Dedup(sizes) => sizes.table(),
            Self::Growth(sizes) => sizes.table(),
            Self::Limits(sizes) => sizes.table(),
            Self::Soak(sizes) => sizes.table(),
        }
    }

    fn measure(&self, plan: Plan, peer: &Peer, table: &mut Table) -> Result<()> {
        match self {
            Self::Throughput(sizes) => sizes.measure(plan, peer, table),
            Self::Latency(sizes) => sizes.measure(plan, peer, table),
            Self::Isolation(sizes) => sizes.measure(plan, table),
            Self::Backlog(sizes) => sizes.measure(plan, table),
            Self::History(sizes) => sizes.measure(plan, table),
            Self::Pipes(sizes) => sizes.measure(plan, table),
            Self::Bulk(sizes) => sizes.measure(plan, table),
            Self::Batching(sizes) => sizes.measure(plan, table),
            Self::Dedup(sizes) => sizes.measure(plan, table),
            Self::Growth(sizes) => sizes.measure(plan, table),
            Self::Limits(sizes) => sizes.measure(plan, table),
            Self::Soak(sizes) => sizes.measure(plan, table),
        }
    }
}

fn up_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    // Each hanging request holds a socket here too.
    let _ = rlimit::increase_nofile_limit(1 << 17);
    if let Some(Err(error)) = arguments.relay_at.map(relay::serve) {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    if cfg!(debug_assertions) {
        eprintln!("This is a debug build, so its figures mean little; `make bench` optimises.");
    }
    let modes: &[Mode] = match arguments.mode {
        Modes::Embedded => &[Mode::Embedded],
        Modes::Cluster => &[Mode::Cluster],
        Modes::Both => &[Mode::Embedded, Mode::Cluster],
    };
    let stall = Duration::from_secs(arguments.stall_seconds as u64);
    let mut exit = ExitCode::SUCCESS;
    for benchmark in arguments.benchmark.map_or_else(Benchmark::all, |one| vec![one]) {
        let mut table = benchmark.table();
        for &mode in modes {
            let plan = Plan { mode, stall };
            let measured = benchmark.measure(plan, &arguments.peer, &mut table);
            if let Err(error) = measured.context(plan.name()) {
                eprintln!("error: {error:#}");
                exit = ExitCode::FAILURE;
            }
        }
        println!("{table}");
    }
    exit
}
