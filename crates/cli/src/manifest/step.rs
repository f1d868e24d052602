//! What `apply` does to one thing.

use anyhow::Result;
use millrace_core::clipped;
use serde_json::{Value, json};

use super::kind::Kind;
use crate::{
    client::{Client, text},
    manage::pipes::note_warnings,
    output::{Output, line},
};

const SHOWN_LETTERS: usize = 80;

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Create,
    Update,
    Delete,
    /// Nothing that can be seen differs, but secrets cannot be seen.
    SetSecrets,
    /// It is not in the file, and is left alone.
    Unlisted,
    Unchanged,
}

pub struct Change {
    pub field: String,
    /// Before and after, unless they may hold a secret.
    pub values: Option<(Value, Value)>,
}

pub enum Call {
    /// Later calls name what it makes by `stand_in`, until its id is known.
    Post {
        path: String,
        body: Value,
        stand_in: Option<String>,
    },
    Patch {
        path: String,
        body: Value,
    },
    Put {
        path: String,
        body: Value,
    },
    Delete {
        path: String,
    },
}

pub struct Step {
    pub action: Action,
    pub kind: Kind,
    pub name: String,
    pub changes: Vec<Change>,
    pub calls: Vec<Call>,
}

impl Step {
    pub fn new(action: Action, kind: Kind, name: String) -> Self {
        Self { action, kind, name, changes: Vec::new(), calls: Vec::new() }
    }

    pub fn note_change(&mut self, field: String, values: Option<(Value, Value)>) {
        if self.action != Action::Create {
            self.action = Action::Update;
            self.changes.push(Change { field, values });
        }
    }

    /// `made` pairs each stand-in with the id that it turned out to be.
    pub async fn take(&self, client: &Client, made: &mut Vec<(String, String)>) -> Result<()> {
        for call in &self.calls {
            let real = |written: String| {
                made.iter().fold(written, |written, (stand_in, id)| written.replace(stand_in, id))
            };
            match call {
                Call::Post { path, body, stand_in } => {
                    let answer = client.post(&real(path.clone()), real(body.to_string())).await?;
                    let id = text(&answer[self.kind.id_field()]).to_owned();
                    made.extend(stand_in.clone().map(|stand_in| (stand_in, id)));
                }
                Call::Patch { path, body } => {
                    note_warnings(&client.patch(path, real(body.to_string())).await?);
                }
                Call::Put { path, body } => drop(client.put(&real(path.clone()), body).await?),
                Call::Delete { path } => drop(client.delete(path).await?),
            }
        }
        Ok(())
    }

    pub fn show(&self, output: Output) -> Result<()> {
        let Self { action, kind, name, changes, .. } = self;
        if output.json {
            let fields: Vec<_> = changes.iter().map(|change| &change.field).collect();
            return line(
                json!({"action": action, "kind": kind.prefix(), "name": name, "fields": fields}),
            );
        }
        let (mark, remark) = match action {
            Action::Create => ('+', ""),
            Action::Update => ('~', ""),
            Action::Delete => ('-', ""),
            Action::SetSecrets => ('=', ": its secrets cannot be compared, so they are set again"),
            Action::Unlisted => ('?', ": not in the file; --prune deletes it"),
            Action::Unchanged => return Ok(()),
        };
        line(format!("{mark} {} {name}{remark}", kind.noun()))?;
        let shown = |value: &Value| clipped(&value.to_string(), SHOWN_LETTERS);
        changes.iter().try_for_each(|Change { field, values }| match values {
            Some((from, to)) => line(format!("    {field}: {} -> {}", shown(from), shown(to))),
            None => line(format!("    {field}")),
        })
    }
}
