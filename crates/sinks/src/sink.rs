//! A destination that is ready to send.

use std::sync::Arc;

use millrace_core::{TraceContext, records::Delivery};

use crate::{Egress, Reply, SinkConfig, http::HttpSink};

/// Building one does no I/O. Keep it between attempts: it holds prepared keys and access tokens.
pub struct Sink(Kind);

enum Kind {
    Http(HttpSink),
}

impl Sink {
    pub fn new(config: &SinkConfig, egress: &Arc<Egress>) -> Result<Self, String> {
        match config {
            SinkConfig::Http(config) => HttpSink::new(config, egress).map(Kind::Http).map(Self),
        }
    }

    /// Makes one attempt under the webhook id `id`. Dropping the future closes its connection.
    pub async fn send(
        &self,
        id: &str,
        deliveries: &[Delivery],
        trace: Option<TraceContext>,
    ) -> Reply {
        match &self.0 {
            Kind::Http(sink) => sink.send(id, deliveries, trace).await,
        }
    }
}
