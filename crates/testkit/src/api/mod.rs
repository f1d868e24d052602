//! A blocking client of the native API. It panics, with the answer, on what it does not expect.

mod ledger;
mod pipe;
mod request;
mod tail;

use std::net::SocketAddr;

use reqwest::Method;
use serde_json::{Value, json};

pub use self::{
    ledger::Ledger,
    pipe::{Destination, Pipe},
    request::{Request, Response, items, text},
    tail::Tail,
};

/// Sends each request to the ingestor or to management, as `deploy/nginx.conf` would.
#[derive(Clone, Debug)]
pub struct Api {
    pub ingestor: SocketAddr,
    pub management: SocketAddr,
    pub key: Option<String>,
}

impl Api {
    /// A client without a key, of one process or proxy.
    pub fn at(address: SocketAddr) -> Self {
        Self { ingestor: address, management: address, key: None }
    }

    pub fn with_key(&self, key: &str) -> Self {
        Self { key: Some(key.to_owned()), ..self.clone() }
    }

    pub fn without_key(&self) -> Self {
        Self { key: None, ..self.clone() }
    }

    pub fn request(&self, method: Method, path: &str) -> Request {
        let route = path.split('?').next().unwrap_or_default().trim_end_matches('/');
        let sends =
            method == Method::POST && ["/events", "/msg"].iter().any(|end| route.ends_with(end));
        let ingests = sends
            || route == "/ingest"
            || ["/v1/ingest/", "/in/"].iter().any(|start| route.starts_with(start));
        let address = if ingests { self.ingestor } else { self.management };
        let request = Request::new(method, &format!("http://{address}{path}"));
        match &self.key {
            Some(key) => request.header("authorization", &format!("Bearer {key}")),
            None => request,
        }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.request(Method::GET, path).send()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Response {
        self.request(Method::POST, path).json(body).send()
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: Value) -> Response {
        self.request(Method::PUT, path).json(body).send()
    }

    #[track_caller]
    pub fn patch(&self, path: &str, body: Value) -> Response {
        self.request(Method::PATCH, path).json(body).send()
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Response {
        self.request(Method::DELETE, path).send()
    }

    /// The pages of a list whose items are under `plural`, by following its cursors.
    #[track_caller]
    pub fn pages(&self, path: &str, plural: &str, query: &[(&str, &str)]) -> Vec<Vec<Value>> {
        let (mut pages, mut cursor) = (Vec::new(), None::<String>);
        loop {
            let mut query = query.to_vec();
            query.extend(cursor.as_deref().map(|cursor| ("cursor", cursor)));
            let page = self.get(&with_query(path, &query)).expect(200);
            pages.push(items(&page[plural]).to_vec());
            let next = page["next_cursor"].as_str().map(str::to_owned);
            if next.is_none() {
                return pages;
            }
            assert_ne!(next, cursor, "the cursor of {path} does not advance");
            cursor = next;
        }
    }

    /// Every item of a list.
    #[track_caller]
    pub fn list(&self, path: &str, plural: &str, query: &[(&str, &str)]) -> Vec<Value> {
        self.pages(path, plural, query).concat()
    }

    /// A client of a new workspace. This one must hold the operator's key.
    #[track_caller]
    pub fn workspace(&self) -> Self {
        let body = json!({"workspace_name": unique_name("workspace")});
        self.with_key(&text(&self.post("/v1/workspaces", body).expect(201)["api_key"]))
    }

    /// A new key of this workspace: its id, and a client that holds it. It need not be named.
    #[track_caller]
    pub fn new_key(&self, settings: Value) -> (String, Self) {
        let defaults = json!({"api_key_name": unique_name("key")});
        let created = self.post("/v1/api-keys", merged(defaults, settings)).expect(201);
        (text(&created["api_key_id"]), self.with_key(&text(&created["api_key"])))
    }

    /// A new pipe. Unless `settings` say otherwise, it adds no timestamp to payloads.
    #[track_caller]
    pub fn pipe(&self, settings: Value) -> Pipe {
        let defaults = json!({"pipe_name": unique_name("pipe"), "pipe_add_ingest_ts": false});
        let created = self.post("/v1/pipes", merged(defaults, settings)).expect(201);
        Pipe { api: self.clone(), id: text(&created["pipe_id"]) }
    }

    #[track_caller]
    pub fn timeline(&self, event_id: &str) -> Value {
        self.get(&format!("/v1/events/{event_id}")).expect(200)
    }
}

pub(crate) fn unique_name(kind: &str) -> String {
    format!("{kind}_{:012x}", rand::random::<u64>() >> 16)
}

fn with_query(path: &str, query: &[(&str, &str)]) -> String {
    let mut encoder = url::form_urlencoded::Serializer::new(String::new());
    format!("{path}?{}", encoder.extend_pairs(query).finish())
}

/// `base` with the fields of `changes`, merging objects at every depth.
fn merged(base: Value, changes: Value) -> Value {
    match (base, changes) {
        (Value::Object(mut fields), Value::Object(changes)) => {
            for (name, change) in changes {
                let field = fields.entry(name).or_insert(Value::Null);
                *field = merged(field.take(), change);
            }
            Value::Object(fields)
        }
        (_, changes) => changes,
    }
}
