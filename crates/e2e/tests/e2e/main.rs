//! The public contract, tested from outside against the real binaries.
//!
//! A test is named `topic::what_holds::mode`, so `cargo test -p millrace-e2e -- ::embedded` runs
//! one mode. Build the binaries first, as `make test` does. `MILLRACE_TEST_PATIENCE` is the number
//! of seconds after which a wait fails.

#![expect(clippy::unwrap_used, reason = "all of this is test code")]

#[macro_use]
mod support;

use std::process::ExitCode;

macro_rules! topics {
    ($($topic:ident),+ $(,)?) => {
        [$($topic::tests()),+].into_iter().flatten().collect()
    };
}

mod batching;
mod crashes;
mod dedup;
mod demo;
mod destination_states;
mod destinations;
mod erasure;
mod github;
mod guard;
mod history;
mod idempotency;
mod ingest;
mod isolation;
mod keys;
mod limits;
mod model;
mod ordering;
mod outages;
mod payloads;
mod pipes;
mod replay;
mod requests;
mod responses;
mod retention;
mod retries;
mod routing;
mod running;
mod secrets;
mod signatures;
mod system_events;
mod traces;
mod transport;

fn main() -> ExitCode {
    // The longest come first, so that none is left to run alone at the end.
    support::run(topics![
        outages,
        model,
        crashes,
        pipes,
        destinations,
        keys,
        ingest,
        ordering,
        idempotency,
        routing,
        dedup,
        demo,
        payloads,
        github,
        isolation,
        retries,
        responses,
        destination_states,
        batching,
        requests,
        signatures,
        replay,
        history,
        retention,
        erasure,
        system_events,
        transport,
        guard,
        traces,
        limits,
        secrets,
        running,
    ])
}
