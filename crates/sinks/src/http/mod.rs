//! `destination_http_endpoint`: signed webhooks.

mod auth;
mod body;
mod config;
mod headers;
mod oauth;
mod read;
mod response;
mod signing;
mod sink;
#[cfg(test)]
mod tests;

pub use config::HttpConfig;
pub use sink::HttpSink;
