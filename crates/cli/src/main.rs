//! The `millrace` binary.

mod demo;

use std::process::ExitCode;

use clap::Parser;
use millrace_runtime::{Service, Settings, launch};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Upstream first, which is the order in which they stop.
const SERVICES: [Service; 4] = [
    millrace_ingestor::SERVICE,
    millrace_processor::SERVICE,
    millrace_delivery::SERVICE,
    millrace_management::SERVICE,
];

/// A self-hosted event gateway
#[derive(Parser)]
#[command(name = "millrace", version)]
enum Command {
    /// Run all four services in one process, on one port
    Serve(Box<Settings>),
    /// Send sample orders through a temporary server, and show what became of each
    Demo,
}

fn main() -> ExitCode {
    match Command::parse() {
        Command::Serve(settings) => launch(*settings, &SERVICES),
        Command::Demo => demo::run(),
    }
}
