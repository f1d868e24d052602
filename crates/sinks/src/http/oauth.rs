//! Access tokens by OAuth 2's client credentials grant (RFC 6749, section 4.4).

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use hyper::{
    Method, StatusCode,
    header::{self, HeaderValue},
};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};
use url::form_urlencoded;

use super::{auth::OAuthSettings, headers};
use crate::{
    client::{Bounds, Client, Response, USER_AGENT, basic_authorization},
    scrub::Secrets,
};

const MAX_RESPONSE_BYTES: usize = 64 << 10;
/// If the server names none. Should it be wrong, the endpoint's 401 brings a new token.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(3600);
const MAX_LIFETIME: Duration = Duration::from_secs(86_400);
const MAX_RENEWAL_LEAD: Duration = Duration::from_secs(60);
/// Attempts that queued behind a failed fetch share its result, and do not each repeat it.
const FAILURE_SHARED_FOR: Duration = Duration::from_secs(1);
/// The codes of section 5.2. Other text from the server might quote the client's secret.
const ERROR_CODES: [&str; 6] = [
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
];

pub struct Token {
    pub authorization: HeaderValue,
    pub secrets: Secrets,
    renew_at: Instant,
    expires_at: Instant,
}

pub struct TokenSource {
    client: Client,
    settings: OAuthSettings,
    current: Mutex<Option<Arc<Token>>>,
    /// Held for the length of a fetch.
    fetcher: tokio::sync::Mutex<Fetcher>,
}

#[derive(Default)]
struct Fetcher {
    /// The standard has servers accept basic authentication, but some read only the form.
    secret_in_form: bool,
    failure: Option<(Instant, String)>,
}

impl TokenSource {
    pub fn new(client: Client, settings: OAuthSettings) -> Self {
        Self { client, settings, current: Mutex::default(), fetcher: Default::default() }
    }

    pub async fn token(&self, deadline: Instant) -> Result<Arc<Token>, String> {
        let now = Instant::now();
        let Some(token) = self.current.lock().clone().filter(|token| now < token.expires_at) else {
            let mut fetcher = timeout_at(deadline, self.fetcher.lock())
                .await
                .map_err(|_| "timed out waiting for a response")?;
            return Box::pin(self.renew(&mut fetcher, deadline)).await;
        };
        // One attempt renews early, with half of its time. The old token serves meanwhile.
        if now >= token.renew_at
            && let Ok(mut fetcher) = self.fetcher.try_lock()
        {
            let halfway = now + (deadline - now).min(token.expires_at - now) / 2;
            return Ok(Box::pin(self.renew(&mut fetcher, halfway)).await.unwrap_or(token));
        }
        Ok(token)
    }

    /// Forgets a token that the endpoint refused, unless another attempt has replaced it already.
    pub fn discard(&self, refused: &Arc<Token>) {
        self.current.lock().take_if(|current| Arc::ptr_eq(current, refused));
    }

    async fn renew(&self, fetcher: &mut Fetcher, deadline: Instant) -> Result<Arc<Token>, String> {
        let now = Instant::now();
        if let Some(token) = self.current.lock().clone().filter(|token| now < token.renew_at) {
            return Ok(token);
        }
        if let Some((at, cause)) = &fetcher.failure
            && now - *at < FAILURE_SHARED_FOR
        {
            return Err(cause.clone());
        }
        let fetched = self.fetch(fetcher, deadline).await.map(Arc::new);
        match &fetched {
            Ok(token) => *self.current.lock() = Some(Arc::clone(token)),
            Err(cause) => fetcher.failure = Some((Instant::now(), cause.clone())),
        }
        fetched
    }

    async fn fetch(&self, fetcher: &mut Fetcher, deadline: Instant) -> Result<Token, String> {
        let asked_at = Instant::now();
        let mut response = self.ask(fetcher.secret_in_form, deadline).await?;
        if matches!(response.status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED) {
            let other_way = self.ask(!fetcher.secret_in_form, deadline).await?;
            if other_way.status.is_success() {
                fetcher.secret_in_form = !fetcher.secret_in_form;
                response = other_way;
            }
        }
        read_token(&response, asked_at)
    }

    async fn ask(&self, secret_in_form: bool, deadline: Instant) -> Result<Response, String> {
        let form = self.form(secret_in_form);
        let basic = headers::parse_value(&self.basic_authorization())?;
        let build = || {
            let mut request = self.client.request(Method::POST, form.clone(), 4);
            let headers = request.headers_mut();
            let form_type = HeaderValue::from_static("application/x-www-form-urlencoded");
            headers.insert(header::CONTENT_TYPE, form_type);
            headers.insert(header::ACCEPT, HeaderValue::from_static("application/json"));
            headers.insert(header::USER_AGENT, USER_AGENT);
            if !secret_in_form {
                headers.insert(header::AUTHORIZATION, basic.clone());
            }
            request
        };
        let body_wait = deadline - Instant::now();
        let bounds = Bounds { deadline, body_bytes: MAX_RESPONSE_BYTES, body_wait };
        self.client.send(build, bounds).await.map_err(|error| error.to_string())
    }

    fn form(&self, with_secret: bool) -> Bytes {
        let settings = &self.settings;
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.append_pair("grant_type", "client_credentials");
        form.extend_pairs(settings.scope.as_ref().map(|scope| ("scope", scope)));
        form.extend_pairs(settings.audience.as_ref().map(|audience| ("audience", audience)));
        if with_secret {
            form.append_pair("client_id", &settings.client_id);
            form.append_pair("client_secret", &settings.client_secret);
        }
        form.finish().into()
    }

    /// Section 2.3.1 has both parts form-encoded first.
    fn basic_authorization(&self) -> String {
        let [id, secret] = [&self.settings.client_id, &self.settings.client_secret]
            .map(|text| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>());
        basic_authorization(id.as_bytes(), secret.as_bytes())
    }

    #[cfg(test)]
    pub fn make_renewal_due(&self) {
        let mut current = self.current.lock();
        Arc::get_mut(current.as_mut().unwrap()).unwrap().renew_at = Instant::now();
    }
}

fn read_token(response: &Response, asked_at: Instant) -> Result<Token, String> {
    let answer: Value = serde_json::from_slice(&response.body).unwrap_or_default();
    if !response.status.is_success() {
        let status = response.status.as_u16();
        return Err(match ERROR_CODES.iter().find(|code| answer["error"] == **code) {
            Some(code) => format!("HTTP {status} ({code})"),
            None => format!("HTTP {status}"),
        });
    }
    let text = answer["access_token"].as_str().filter(|text| !text.is_empty());
    let text = text.ok_or("the response is not JSON with an access_token")?;
    let authorization = headers::parse_value(&format!("Bearer {text}"))
        .map_err(|problem| format!("the access_token {problem}"))?;
    let mut secrets = Secrets::default();
    secrets.add(text);
    // Some servers give the number as a string.
    let expires_in = &answer["expires_in"];
    let lifetime = (expires_in.as_f64().or_else(|| expires_in.as_str()?.parse().ok()))
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|lifetime| !lifetime.is_zero())
        .map_or(ASSUMED_LIFETIME, |lifetime| lifetime.min(MAX_LIFETIME));
    let expires_at = asked_at + lifetime;
    let renew_at = expires_at - (lifetime / 4).min(MAX_RENEWAL_LEAD);
    Ok(Token { authorization, secrets, renew_at, expires_at })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_due_for_renewal_before_it_expires() {
        let now = Instant::now();
        for (expires_in, renewal, expiry) in
            [("20", 15, 20), ("\"600\"", 540, 600), ("null", 3540, 3600), ("1e15", 86_340, 86_400)]
        {
            let body = format!(r#"{{"access_token":"abcd","expires_in":{expires_in}}}"#).into();
            let (status, headers) = (StatusCode::OK, Default::default());
            let token = read_token(&Response { status, headers, body, cut_short: false }, now);
            let token = token.unwrap();
            assert_eq!((token.renew_at - now).as_secs(), renewal);
            assert_eq!((token.expires_at - now).as_secs(), expiry);
        }
    }
}
