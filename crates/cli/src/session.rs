//! What the client commands have in common: their flags, and finding things by name.

use anyhow::{Context, Result, bail};
use millrace_core::{Period, PipeId, Timestamp};
use reqwest::StatusCode;
use serde_json::Value;

use crate::{
    client::{Client, Connection, Refusal, escaped, text},
    output::Output,
};

const UUID_LETTERS: usize = 36;

#[derive(clap::Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    #[command(flatten)]
    connection: Connection,
    /// Print each result as one line of JSON
    #[arg(long, global = true)]
    json: bool,
}

impl Common {
    pub fn output(&self) -> Output {
        Output { json: self.json }
    }

    pub fn client(&self) -> Result<Client> {
        self.connection.client()
    }
}

#[derive(clap::Args)]
pub struct NamedPipe {
    /// The pipe's name or id
    #[arg(long, short, global = true, env = "MILLRACE_PIPE")]
    pipe: Option<String>,
}

impl NamedPipe {
    pub async fn id(&self, client: &Client) -> Result<PipeId> {
        let name = self.pipe.as_deref().context("name the pipe with --pipe, or MILLRACE_PIPE")?;
        pipe_id(client, name).await
    }

    pub async fn path(&self, client: &Client) -> Result<String> {
        Ok(format!("/v1/pipes/{}", self.id(client).await?))
    }
}

pub async fn pipe_id(client: &Client, name: &str) -> Result<PipeId> {
    if let (UUID_LETTERS, Ok(id)) = (name.len(), name.parse()) {
        return Ok(id);
    }
    let path = format!("/v1/pipes?include_system=true&pipe_name={}", escaped(name));
    let found = match client.get(&path).await {
        Err(error) if Refusal::status_of(&error) == Some(StatusCode::FORBIDDEN) => {
            bail!("this key may not look pipes up by name, so give the id of `{name}`")
        }
        found => found?,
    };
    let pipe = Some(&found["pipes"][0]).filter(|pipe| pipe["pipe_name"] == name);
    pipe.and_then(|pipe| text(&pipe["pipe_id"]).parse().ok())
        .with_context(|| format!("there is no pipe `{name}`; `millrace pipes list` shows them"))
}

pub async fn destinations(client: &Client, pipe_path: &str) -> Result<Vec<Value>> {
    client.list(&format!("{pipe_path}/destinations"), "destinations").await
}

pub async fn destination_id(client: &Client, pipe_path: &str, name: &str) -> Result<String> {
    let all = destinations(client, pipe_path).await?;
    one_id(&all, "destination", &["destination_id", "destination_uid", "destination_name"], name)
}

/// The id of the one thing that has `name` in one of `fields`, of which the first is the id.
pub fn one_id(all: &[Value], noun: &str, fields: &[&str], name: &str) -> Result<String> {
    for field in fields {
        let named = all.iter().filter(|thing| thing[field] == name);
        match named.map(|thing| text(&thing[fields[0]])).collect::<Vec<_>>()[..] {
            [] => {}
            [id] => return Ok(id.to_owned()),
            ref ids => bail!("several {noun}s are called `{name}`; give an id: {}", ids.join(", ")),
        }
    }
    bail!("there is no {noun} `{name}`")
}

/// What to call the destination with this id: its name, if it has one.
pub fn destination_label(all: &[Value], id: &Value) -> String {
    let found = all.iter().find(|destination| destination["destination_id"] == *id);
    let name = found.and_then(|destination| destination["destination_name"].as_str());
    name.filter(|name| !name.is_empty()).or(id.as_str()).unwrap_or("-").to_owned()
}

/// A time, a day's start in UTC, or how long ago.
pub fn moment(text: &str) -> Result<Timestamp, &'static str> {
    (text.parse::<Timestamp>().ok())
        .or_else(|| Timestamp::start_of_day(text))
        .or_else(|| text.parse().ok().map(|Period(ago)| Timestamp::now() - ago))
        .ok_or("write a time (2026-01-31T09:30:00Z), a day (2026-01-31), or an age (90m, 7d)")
}

/// As [`moment`], but a day is included.
pub fn last_moment(text: &str) -> Result<Timestamp, &'static str> {
    Timestamp::end_of_day(text).map_or_else(|| moment(text), Ok)
}
