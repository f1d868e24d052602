mod expressions;
mod keys;
mod match_objects;
mod model;
mod paths;
mod properties;
mod settings;

use millrace_core::{WorkspaceId, model::Pipe};
use serde_json::Value;

use crate::{Document, Filter, PipeRules};

/// `filter` is an expression or a match object.
#[track_caller]
fn holds(filter: &str, payload: &str) -> bool {
    let compiled = Filter::from_query(filter).unwrap_or_else(|error| panic!("{filter}: {error}"));
    compiled.matches(&Document::new(payload.as_bytes()))
}

#[track_caller]
fn assert_verdicts(payload: &str, kept: &[&str], dropped: &[&str]) {
    for (filters, verdict) in [(kept, true), (dropped, false)] {
        for filter in filters {
            assert_eq!(holds(filter, payload), verdict, "{filter}");
        }
    }
}

#[track_caller]
fn assert_refused(filter: &str, cause: &str, place: &str) {
    let message = Filter::from_query(filter).unwrap_err().to_string();
    assert!(message.contains(cause) && message.ends_with(place), "{filter:.80}: {message}");
}

fn explain(filter: &str, payload: &str) -> String {
    Filter::from_query(filter).unwrap().explain(&Document::new(payload.as_bytes()))
}

fn pipe(settings: Value) -> Pipe {
    let id = "00010203-0405-0607-0809-0a0b0c0d0e0f".parse().unwrap();
    Pipe { id, ..Pipe::new(WorkspaceId::DEFAULT, serde_json::from_value(settings).unwrap()) }
}

fn rules(settings: Value) -> PipeRules {
    PipeRules::compile(&pipe(settings)).unwrap()
}
