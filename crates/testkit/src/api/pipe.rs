//! Handles on a pipe and on a destination.

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Ledger, Request, Response, Tail, merged, text, with_query};
use crate::eventually;

#[derive(Clone, Debug)]
pub struct Pipe {
    pub api: Api,
    pub id: String,
}

impl Pipe {
    /// The same pipe, as another client sees it.
    pub fn through(&self, api: &Api) -> Self {
        Self { api: api.clone(), id: self.id.clone() }
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/v1/pipes/{}{rest}", self.id)
    }

    #[track_caller]
    pub fn update(&self, changes: Value) -> Value {
        self.api.patch(&self.path(""), changes).expect(200)
    }

    /// A new HTTP destination. `settings` are merged into the request, also under
    /// `destination_config`.
    #[track_caller]
    pub fn destination(&self, url: &str, settings: Value) -> Destination {
        let id = text(&self.try_destination(url, settings).expect(201)["destination_id"]);
        Destination { pipe: self.clone(), id }
    }

    #[track_caller]
    pub fn try_destination(&self, url: &str, settings: Value) -> Response {
        let base = json!({
            "destination_type": "destination_http_endpoint",
            "destination_config": {"url": url},
        });
        self.api.post(&self.path("/destinations"), merged(base, settings))
    }

    /// A request to the ingest route, yet without a body.
    pub fn ingest(&self) -> Request {
        self.api.request(Method::POST, &format!("/v1/ingest/{}", self.id))
    }

    /// Sends one event, as a [`Value`] or as JSON text, and returns its id.
    #[track_caller]
    pub fn send(&self, payload: impl ToString) -> String {
        self.ingest().json(payload).send().event_id()
    }

    /// Sends events in one request, and returns their ids.
    #[track_caller]
    pub fn send_all(&self, payloads: impl IntoIterator<Item = Value>) -> Vec<String> {
        self.ingest().json(Value::from_iter(payloads)).send().event_ids()
    }

    /// Panics if the ledger does not add up.
    #[track_caller]
    pub fn ledger(&self) -> Ledger {
        let body = self.api.get(&self.path("/ledger")).expect(200);
        Ledger::parse(&body).expect("a sound ledger")
    }

    #[track_caller]
    pub fn await_ledger(&self, expected: Ledger) {
        eventually(&format!("{expected:?}"), || self.ledger(), |ledger| *ledger == expected);
    }

    #[track_caller]
    pub fn search(&self, query: &[(&str, &str)]) -> Vec<Value> {
        self.api.list(&self.path("/events"), "events", query)
    }

    #[track_caller]
    pub fn dead_letters(&self) -> Vec<Value> {
        self.api.list(&self.path("/dlq"), "events", &[])
    }

    pub fn tail(&self, query: &[(&str, &str)]) -> Result<Tail> {
        Tail::open(self.api.request(Method::GET, &with_query(&self.path("/tail"), query)))
    }

    /// Starts a replay, over all time unless `request` says otherwise, and returns the answer.
    #[track_caller]
    pub fn replay(&self, request: Value) -> Value {
        let all_time = json!({"from": "2000-01-01T00:00:00Z", "to": "2200-01-01T00:00:00Z"});
        self.api.post(&self.path("/replay"), merged(all_time, request)).expect(202)
    }

    /// Waits until the replay that `started` describes has completed, and returns its last state.
    #[track_caller]
    pub fn await_replay(&self, started: &Value) -> Value {
        let path = format!("/v1/replays/{}", text(&started["replay_id"]));
        let read = || self.api.get(&path).expect(200);
        eventually("the replay to complete", read, |replay| replay["status"] == "completed")
    }
}

#[derive(Clone, Debug)]
pub struct Destination {
    pub pipe: Pipe,
    pub id: String,
}

impl Destination {
    pub fn path(&self, rest: &str) -> String {
        self.pipe.path(&format!("/destinations/{}{rest}", self.id))
    }

    #[track_caller]
    pub fn read(&self) -> Value {
        self.pipe.api.get(&self.path("")).expect(200)["destination"].take()
    }

    #[track_caller]
    pub fn update(&self, changes: Value) -> Value {
        self.pipe.api.patch(&self.path(""), changes).expect(200)["destination"].take()
    }

    #[track_caller]
    pub fn set_status(&self, status: &str) {
        let change = json!({"destination_status": status});
        let answer = self.pipe.api.patch(&self.path("/status"), change).expect(200);
        assert_eq!(answer["destination_status"], status);
    }

    #[track_caller]
    pub fn delete(&self) {
        self.pipe.api.delete(&self.path("")).expect(204);
    }

    #[track_caller]
    pub fn secret(&self) -> String {
        text(&self.pipe.api.get(&self.path("/secret")).expect(200)["secret"])
    }

    #[track_caller]
    pub fn health(&self) -> Value {
        self.pipe.api.get(&self.path("")).expect(200)["health"].take()
    }

    /// Waits until its health is in `state`, and returns the health.
    #[track_caller]
    pub fn await_state(&self, state: &str) -> Value {
        eventually(state, || self.health(), |health| health["state"] == state)
    }

    #[track_caller]
    pub fn attempts(&self, query: &[(&str, &str)]) -> Vec<Value> {
        self.pipe.api.list(&self.path("/attempts"), "attempts", query)
    }
}
