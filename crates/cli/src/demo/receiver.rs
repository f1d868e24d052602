//! A webhook receiver that verifies signatures, and is unavailable once for one payload.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use anyhow::{Context, Result};
use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::{Request, Response, StatusCode, body::Incoming, server::conn::http1, service};
use hyper_util::rt::TokioIo;
use millrace_core::{
    Timestamp,
    signature::{DEFAULT_TOLERANCE, Message, VerifyingKey},
};
use parking_lot::Mutex;
use tokio::net::TcpListener;

const MAX_BODY_BYTES: usize = 4096;
const MAX_HOOKS: usize = 100;

#[derive(Clone)]
pub struct Hook {
    pub id: String,
    pub body: Bytes,
    pub verified: bool,
}

/// Listens for as long as the runtime lasts.
pub struct Receiver {
    address: SocketAddr,
    key: VerifyingKey,
    fails_once: &'static str,
    hooks: Mutex<Vec<Hook>>,
}

impl Receiver {
    pub async fn start(secret: &str, fails_once: &'static str) -> Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
            .await
            .context("cannot listen on a loopback port")?;
        let (address, key) = (listener.local_addr()?, secret.parse()?);
        let receiver = Arc::new(Self { address, key, fails_once, hooks: Mutex::default() });
        tokio::spawn(receiver.clone().accept(listener));
        Ok(receiver)
    }

    pub fn url(&self) -> String {
        format!("http://{}/orders", self.address)
    }

    /// The requests that came for an event.
    pub fn hooks_of(&self, event_id: &str) -> Vec<Hook> {
        self.hooks.lock().iter().filter(|hook| hook.id == event_id).cloned().collect()
    }

    async fn accept(self: Arc<Self>, listener: TcpListener) {
        while let Ok((stream, _)) = listener.accept().await {
            let receiver = self.clone();
            let answer = service::service_fn(move |request| receiver.clone().answer(request));
            tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), answer));
        }
    }

    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Result<Response<Empty<Bytes>>> {
        let (head, body) = request.into_parts();
        let body = Limited::new(body, MAX_BODY_BYTES).collect().await;
        let body = body.map_err(anyhow::Error::from_boxed)?.to_bytes();
        let header =
            |name| head.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let (id, signature) = (header("webhook-id"), header("webhook-signature"));
        let message = Message { id, timestamp: header("webhook-timestamp"), body: &body };
        let verified =
            self.key.verify(message, signature, Timestamp::now(), DEFAULT_TOLERANCE).is_ok();

        let mut hooks = self.hooks.lock();
        let status = if !verified {
            StatusCode::UNAUTHORIZED
        } else if body == self.fails_once && hooks.iter().all(|hook| hook.id != id) {
            StatusCode::SERVICE_UNAVAILABLE
        } else {
            StatusCode::OK
        };
        if hooks.len() < MAX_HOOKS {
            hooks.push(Hook { id: id.to_owned(), body, verified });
        }
        Ok(Response::builder().status(status).body(Empty::new())?)
    }
}
