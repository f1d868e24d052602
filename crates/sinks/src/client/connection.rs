//! One HTTP/1.1 connection. It has no task of its own: whoever uses it drives it, which saves two
//! task switches a request, and closes it by dropping it.

use std::{
    future::poll_fn,
    pin::{Pin, pin},
    task::{Context, Waker},
};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{Response, body::Incoming, client::conn::http1};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};

use super::Request;

/// Bounds a response's head, and the buffer that a connection can grow.
const MAX_BUFFER_BYTES: usize = 64 << 10;

pub struct Connection {
    sender: http1::SendRequest<Full<Bytes>>,
    driver: Driver,
}

/// Does the connection's I/O when polled. Empty once the connection has ended.
struct Driver(Option<Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>>);

impl Driver {
    fn poll(&mut self, context: &mut Context<'_>) {
        // A failure also reaches the request or the body that it concerns.
        self.0.take_if(|driver| driver.as_mut().poll(context).is_ready());
    }

    async fn run<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| {
            self.poll(context);
            work.as_mut().poll(context)
        })
        .await
    }
}

impl Connection {
    pub async fn open<S>(stream: S) -> hyper::Result<Self>
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let mut options = http1::Builder::new();
        options
            .max_buf_size(MAX_BUFFER_BYTES)
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true);
        Self::open_with(&options, stream).await
    }

    pub async fn open_with<S>(options: &http1::Builder, stream: S) -> hyper::Result<Self>
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let (sender, driver) = options.handshake(TokioIo::new(stream)).await?;
        Ok(Self { sender, driver: Driver(Some(Box::pin(driver))) })
    }

    pub async fn send(&mut self, request: Request) -> hyper::Result<Response<Incoming>> {
        self.driver.run(self.sender.send_request(request)).await
    }

    /// Reads at most `limit` bytes into `kept`, and says whether that was the whole body.
    pub async fn read_body(
        &mut self,
        body: &mut Incoming,
        kept: &mut Vec<u8>,
        limit: usize,
    ) -> bool {
        while let Some(frame) = self.driver.run(body.frame()).await {
            let Ok(frame) = frame else { return false };
            let data = frame.into_data().unwrap_or_default();
            let room = limit - kept.len();
            kept.extend_from_slice(&data[..data.len().min(room)]);
            if data.len() > room {
                return false;
            }
        }
        true
    }

    /// Finishes writing a request that was answered early. True if another may follow.
    pub async fn settle(&mut self) -> bool {
        self.driver.run(self.sender.ready()).await.is_ok()
    }

    /// Whether an idle connection is still open, as far as is known without waiting.
    pub fn is_usable(&mut self) -> bool {
        self.driver.poll(&mut Context::from_waker(Waker::noop()));
        self.driver.0.is_some() && self.sender.is_ready()
    }
}
