//! `millrace event`.

use std::{
    io::{self, IsTerminal, Write},
    process::ExitCode,
};

use anyhow::Result;
use millrace_core::{EventId, clipped};
use serde_json::{Value, json};

use crate::{
    client::{Client, items, text},
    output::{line, plain},
    session::{self, Common},
};

const RESPONSE_LETTERS: usize = 200;

#[derive(clap::Args)]
pub struct Arguments {
    /// The event's id: msg_…
    id: EventId,
    /// Print only the payload, as it is delivered
    #[arg(long)]
    payload: bool,
    /// Print only the payload, as it was before the pipe's rules changed it
    #[arg(long, conflicts_with = "payload")]
    original: bool,
    /// Deliver it again, to where it went before
    #[arg(long, conflicts_with_all = ["payload", "original"])]
    resend: bool,
    /// Resend it to this destination instead
    #[arg(long, requires = "resend")]
    destination: Option<String>,
    #[command(flatten)]
    common: Common,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode> {
    let (client, output) = (arguments.common.client()?, arguments.common.output());
    let path = format!("/v1/events/{}", arguments.id);
    if arguments.payload || arguments.original {
        let path = format!("{path}/payload?original={}", arguments.original);
        print_payload(&client.bytes(&path).await?)?;
        return Ok(ExitCode::SUCCESS);
    }
    let event = client.get(&path).await?;
    let pipe_path = format!("/v1/pipes/{}", text(&event["pipe_id"]));
    if arguments.resend {
        let mut request = json!({});
        if let Some(name) = &arguments.destination {
            request["destination_id"] =
                session::destination_id(&client, &pipe_path, name).await?.into();
        }
        let resent = client.post(&format!("{path}/resend"), request).await?;
        output.result(&resent, format!("Deliveries queued: {}.", resent["deliveries"]))?;
    } else if output.json {
        line(&event)?;
    } else {
        print_timeline(&client, &pipe_path, &event).await?;
    }
    Ok(ExitCode::SUCCESS)
}

/// A file or another program gets the exact bytes.
fn print_payload(payload: &[u8]) -> Result<()> {
    let mut out = io::stdout();
    if out.is_terminal() {
        return String::from_utf8_lossy(payload).lines().try_for_each(line);
    }
    out.write_all(payload)?;
    Ok(out.flush()?)
}

async fn print_timeline(client: &Client, pipe_path: &str, event: &Value) -> Result<()> {
    let pipe = client.get(pipe_path).await?;
    let erased = if event["payload_erased"] == true { json!("erased") } else { Value::Null };
    for (name, value) in [
        ("Event", &event["event_id"]),
        ("Pipe", &pipe["pipe"]["pipe_name"]),
        ("Type", &event["event_type"]),
        ("Accepted", &event["received_at"]),
        ("Source", &event["origin"]["source_id"]),
        ("Sender", &event["origin"]["client_ip"]),
        ("Trace", &event["trace_id"]),
        ("Outcome", &event["outcome"]),
        ("Reason", &event["reason"]),
        ("Repeats", &event["duplicate_of"]),
        ("Payload", &erased),
    ] {
        if !value.is_null() {
            line(format!("{name:9} {}", plain(value)))?;
        }
    }
    let destinations = session::destinations(client, pipe_path).await?;
    for delivery in items(&event["deliveries"]) {
        let name = session::destination_label(&destinations, &delivery["destination_id"]);
        let again = if delivery["replay_id"].is_null() { "" } else { ", again" };
        let why = delivery["reason"].as_str().map(|it| format!(" ({it})")).unwrap_or_default();
        line("")?;
        line(format!("To {name}{again}: {}{why}", text(&delivery["status"])))?;
        for attempt in items(&delivery["attempts"]) {
            let (at, number) = (text(&attempt["attempted_at"]), &attempt["attempt_number"]);
            line(format!("  {at}  attempt {number}  {}", describe_attempt(attempt)))?;
        }
        if let Some(next) = delivery["next_attempt_at"].as_str() {
            line(format!("  {next}  next attempt"))?;
        }
    }
    Ok(())
}

/// For what has `success`, `status_code`, `duration_ms`, `error` and `response`.
pub fn describe_attempt(attempt: &Value) -> String {
    let verdict = if attempt["success"] == true { "ok" } else { "failed" };
    let status = attempt["status_code"].as_u64().map(|it| format!(" {it}")).unwrap_or_default();
    let mut words = format!("{verdict}{status} in {} ms", attempt["duration_ms"]);
    for said in [&attempt["error"], &attempt["response"]].map(|it| text(it).trim()) {
        if !said.is_empty() {
            words.push_str(&format!("  {}", clipped(said, RESPONSE_LETTERS)));
        }
    }
    words
}
