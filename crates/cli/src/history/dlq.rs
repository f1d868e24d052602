//! `millrace dlq`.

use std::process::ExitCode;

use anyhow::Result;
use millrace_core::clipped;

use super::Between;
use crate::{
    client::{PAGE, items, text, with_query},
    output::{counted, note},
    session::{self, Common, NamedPipe},
};

const REASON_LETTERS: usize = 200;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pipe: NamedPipe,
    #[command(flatten)]
    between: Between,
    /// How many to show, newest first
    #[arg(long, short = 'n', default_value_t = 50)]
    count: usize,
    /// Show every one
    #[arg(long, conflicts_with = "count")]
    all: bool,
    #[command(flatten)]
    common: Common,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode> {
    let (client, output) = (arguments.common.client()?, arguments.common.output());
    let pipe_path = arguments.pipe.path(&client).await?;
    let destinations = session::destinations(&client, &pipe_path).await?;
    let wanted = if arguments.all { usize::MAX } else { arguments.count };
    let Between { from, to } = arguments.between;
    let path = format!("{pipe_path}/dlq?limit={}", wanted.clamp(1, PAGE));
    let (path, mut shown, mut total) = (with_query(&path, [("from", from), ("to", to)]), 0, 0);
    let listed = client.pages(&path, |page| {
        total = page["dlq_count"].as_u64().unwrap_or_default();
        for letter in items(&page["events"]).iter().take(wanted - shown) {
            let [at, id, reason] = ["dead_at", "event_id", "reason"].map(|it| text(&letter[it]));
            let place = match &letter["destination_id"] {
                id if id.is_null() => "rejected".to_owned(),
                id => format!("to {}", session::destination_label(&destinations, id)),
            };
            let event_type = letter["event_type"].as_str().unwrap_or("-");
            let field = letter["field"].as_str().map(|it| format!(" ({it})")).unwrap_or_default();
            let reason = clipped(reason, REASON_LETTERS);
            output.result(letter, format!("{at}  {id}  {event_type}  {place}: {reason}{field}"))?;
            shown += 1;
        }
        Ok(shown < wanted)
    });
    listed.await?;
    note(format!("Shown: {shown} of {}.", counted(total, "dead letter")));
    if total > 0 {
        note("`millrace replay --only dead` or `--only rejected` sends them again.");
    }
    Ok(ExitCode::SUCCESS)
}
