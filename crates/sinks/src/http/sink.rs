//! One attempt at a webhook: encode, sign, send, classify.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use hyper::{
    Method, StatusCode,
    header::{self, HeaderName, HeaderValue},
    http::Extensions,
};
use millrace_core::{Timestamp, TraceContext, records::Delivery};
use tokio::time::Instant;

use super::{
    HttpConfig,
    auth::Auth,
    body::BodyFormat,
    headers::FixedHeaders,
    oauth::{Token, TokenSource},
    response::classify,
    signing::{Signatures, Signer},
};
use crate::{
    Egress, Reply, Verdict,
    client::{Bounds, Client, Request},
};

/// The status has decided the attempt by then, and the body is only for the record.
const BODY_WAIT: Duration = Duration::from_millis(500);
const MAX_EVENT_TYPE_BYTES: usize = 256;

static EVENT_TYPE: HeaderName = HeaderName::from_static("x-millrace-event-type");
static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

pub struct HttpSink {
    client: Client,
    method: &'static Method,
    headers: FixedHeaders,
    signer: Signer,
    tokens: Option<Box<TokenSource>>,
    body_format: BodyFormat,
    timeout: Duration,
    response_bytes: usize,
}

/// What is particular to one attempt's request.
struct Webhook<'a> {
    body: Bytes,
    signatures: Signatures<'a>,
    event_type: Option<HeaderValue>,
    traceparent: Option<HeaderValue>,
    spelling: Option<&'a Extensions>,
}

impl HttpSink {
    pub fn new(config: &HttpConfig, egress: &Arc<Egress>) -> Result<Self, String> {
        let tls = egress.default_tls.with_settings(&config.tls).map_err(|e| e.to_string())?;
        let tokens = match &config.auth {
            Some(Auth::OAuth2(settings)) => {
                let client = Client::new(&settings.token_url, &tls, egress);
                Some(Box::new(TokenSource::new(client, (**settings).clone())))
            }
            _ => None,
        };
        Ok(Self {
            client: Client::new(&config.url, &tls, egress),
            method: config.method.to_http(),
            headers: FixedHeaders::new(config)?,
            signer: Signer::new(&config.signing)?,
            tokens,
            body_format: config.body_format,
            timeout: Duration::from_millis(config.timeout_ms.into()),
            response_bytes: egress.response_bytes,
        })
    }

    pub async fn send(
        &self,
        id: &str,
        deliveries: &[Delivery],
        trace: Option<TraceContext>,
    ) -> Reply {
        let deadline = Instant::now() + self.timeout;
        let body = match self.body_format.encode(deliveries) {
            Ok(body) => body,
            Err(error) => return Reply::failed(Verdict::Refused, error),
        };
        let destination = deliveries.first().map(Delivery::destination).unwrap_or_default();
        let Ok(signatures) = self.signer.sign(destination, id, &body, Timestamp::now()) else {
            return Reply::failed(Verdict::Refused, "the webhook's id is not fit for a header");
        };
        let webhook = Webhook {
            body,
            signatures,
            event_type: event_type_header(deliveries),
            traceparent: trace.and_then(|trace| HeaderValue::from_bytes(&trace.traceparent()).ok()),
            spelling: self.headers.spelling.extensions().await,
        };
        match &self.tokens {
            Some(tokens) => Box::pin(self.exchange_with_token(&webhook, tokens, deadline)).await,
            None => self.exchange(&webhook, None, deadline).await,
        }
    }

    /// A token can be revoked before it expires, so a 401 earns one more try with a new one.
    async fn exchange_with_token(
        &self,
        webhook: &Webhook<'_>,
        tokens: &TokenSource,
        deadline: Instant,
    ) -> Reply {
        let mut renewed = false;
        loop {
            let token = match tokens.token(deadline).await {
                Ok(token) => token,
                Err(cause) => {
                    let cause = format!("the OAuth2 token request failed: {cause}");
                    return Reply::failed(Verdict::Unavailable, cause);
                }
            };
            let reply = self.exchange(webhook, Some(&token), deadline).await;
            if renewed || reply.status != Some(StatusCode::UNAUTHORIZED.as_u16()) {
                return reply;
            }
            tokens.discard(&token);
            renewed = true;
        }
    }

    async fn exchange(
        &self,
        webhook: &Webhook<'_>,
        token: Option<&Token>,
        deadline: Instant,
    ) -> Reply {
        let bounds = Bounds { deadline, body_bytes: self.response_bytes, body_wait: BODY_WAIT };
        match self.client.send(|| self.request(webhook, token), bounds).await {
            Ok(response) => {
                let of_token = token.into_iter().flat_map(|token| token.secrets.iter());
                classify(response, self.headers.secrets.iter().chain(of_token), self.response_bytes)
            }
            Err(error) => Reply::failed(Verdict::Unavailable, error),
        }
    }

    fn request(&self, webhook: &Webhook<'_>, token: Option<&Token>) -> Request {
        let optional = [
            (&header::AUTHORIZATION, token.map(|token| &token.authorization)),
            (&EVENT_TYPE, webhook.event_type.as_ref()),
            (&TRACEPARENT, webhook.traceparent.as_ref()),
        ];
        let count = self.headers.entries.len() + Signatures::MAX_HEADERS + optional.len();
        let mut request = self.client.request(self.method.clone(), webhook.body.clone(), count);
        let headers = request.headers_mut();
        for (name, value) in &self.headers.entries {
            headers.insert(name, value.clone());
        }
        webhook.signatures.add_to(headers);
        for (name, value) in optional {
            if let Some(value) = value {
                headers.insert(name, value.clone());
            }
        }
        if let Some(spelling) = webhook.spelling {
            request.extensions_mut().clone_from(spelling);
        }
        request
    }

    #[cfg(test)]
    pub(super) fn tokens(&self) -> &TokenSource {
        self.tokens.as_ref().unwrap()
    }
}

/// The type that all the deliveries have, if every server would accept it in a header.
fn event_type_header(deliveries: &[Delivery]) -> Option<HeaderValue> {
    let (first, others) = deliveries.split_first()?;
    let name = &first.event_type;
    let fit = (1..=MAX_EVENT_TYPE_BYTES).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ')
        && others.iter().all(|other| other.event_type == *name);
    fit.then(|| name.parse().ok())?
}
