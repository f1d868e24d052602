//! `millrace tail`.

use std::process::ExitCode;

use anyhow::Result;
use millrace_core::clipped;

use super::{
    Criteria,
    feed::{Event, Feed, Message, Outage},
};
use crate::{
    client::with_query,
    output::{counted, json_line, line, note},
    session::{Common, NamedPipe},
};

const PAYLOAD_LETTERS: usize = 200;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pipe: NamedPipe,
    #[command(flatten)]
    criteria: Criteria,
    /// Only events with this outcome
    #[arg(long, value_parser = ["routed", "unrouted", "filtered", "duplicate", "rejected"])]
    outcome: Option<String>,
    /// Stop after this many events
    #[arg(long, short = 'n')]
    count: Option<u64>,
    #[command(flatten)]
    common: Common,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode> {
    let client = arguments.common.client()?;
    let path =
        arguments.criteria.added_to(&format!("{}/tail", arguments.pipe.path(&client).await?));
    let path = with_query(&path, [("outcome", arguments.outcome)]);
    let (mut feed, mut shown) = (Feed::open(&client, &path).await?, 0);
    note("Waiting for events.");
    while arguments.count != Some(shown) {
        match feed.next().await {
            Ok(Message::Event(event, json)) => {
                if arguments.common.output().json { json_line(&json) } else { show(&event) }?;
                shown += 1;
            }
            Ok(Message::Missed(count)) => {
                note(format!("Fell behind, and missed {}.", counted(count, "event")));
            }
            Err(mut error) => {
                let mut outage = Outage::default();
                feed = loop {
                    outage.wait(error).await?;
                    match Feed::open(&client, &path).await {
                        Ok(feed) => break feed,
                        Err(next) => error = next,
                    }
                };
                note("Connected again. Events from the meantime are not shown.");
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn show(event: &Event) -> Result<()> {
    let Event { received_at, event_id, outcome, .. } = event;
    let why = match (&event.duplicate_of, &event.reason) {
        (Some(first), _) => format!(" of {first}"),
        (None, Some(reason)) => format!(" ({reason})"),
        (None, None) => String::new(),
    };
    let event_type = event.event_type.as_deref().unwrap_or("-");
    let payload = clipped(event.payload.as_ref().map_or("", |it| it.get()), PAYLOAD_LETTERS);
    line(format!("{received_at}  {event_id}  {event_type}  {outcome}{why}  {payload}"))
}
