//! JSON requests to the public API.

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Method, Request};
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use serde_json::Value;

use super::PATIENCE;

const MAX_ANSWER_BYTES: usize = 1 << 20;

pub struct Client {
    http: legacy::Client<HttpConnector, Full<Bytes>>,
    url: String,
    authorization: String,
}

impl Client {
    pub fn new(url: String, key: &str) -> Self {
        let http = legacy::Client::builder(TokioExecutor::new()).build_http();
        Self { http, url, authorization: format!("Bearer {key}") }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub async fn get(&self, path: &str) -> Result<Value> {
        self.call(Method::GET, path, String::new()).await
    }

    pub async fn post(&self, path: &str, body: impl ToString) -> Result<Value> {
        self.call(Method::POST, path, body.to_string()).await
    }

    async fn call(&self, method: Method, path: &str, body: String) -> Result<Value> {
        let request = Request::builder()
            .method(&method)
            .uri(format!("{}{path}", self.url))
            .header("authorization", &self.authorization)
            .header("content-type", "application/json")
            .body(Full::from(body))?;
        let exchange = async {
            let (head, body) = self.http.request(request).await?.into_parts();
            let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await;
            let body = body.map_err(anyhow::Error::from_boxed)?.to_bytes();
            ensure!(head.status.is_success(), "{} {}", head.status, String::from_utf8_lossy(&body));
            Ok(serde_json::from_slice(&body)?)
        };
        let answer = tokio::time::timeout(PATIENCE, exchange).await.context("no answer");
        answer.flatten().with_context(|| format!("{method} {path}"))
    }
}
