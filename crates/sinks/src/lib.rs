//! Destination types, and the guarded clients that reach them.
//!
//! A sink encodes, sends once and classifies the result. Retries and batching are its caller's.

mod client;
mod config;
pub mod egress;
mod fields;
mod http;
mod reply;
mod scrub;
mod sink;

pub use config::{SecretView, SinkConfig, Target};
pub use egress::{Egress, EgressSettings};
pub use http::HttpConfig;
pub use reply::{Reply, Verdict};
pub use sink::Sink;
