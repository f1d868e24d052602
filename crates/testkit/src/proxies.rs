//! Proxies between Millrace and a test's own servers. They connect to nothing else.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional},
    net::TcpStream,
};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{host::free_address, listener::listen};

/// A TCP relay that can be cut, to take a server away from one installation only.
pub struct Relay {
    address: SocketAddr,
    cut: Arc<Mutex<CancellationToken>>,
    _listening: DropGuard,
}

impl Relay {
    pub fn start(upstream: SocketAddr) -> Result<Self> {
        let (address, cut) = (free_address()?, Arc::new(Mutex::new(CancellationToken::new())));
        let current = cut.clone();
        let listening = listen(address, move |mut client| {
            let cut = current.lock().clone();
            let relay = async move {
                let mut server = TcpStream::connect(upstream).await?;
                server.set_nodelay(true)?;
                Ok(copy_bidirectional(&mut client, &mut server).await.map(drop)?)
            };
            async move { cut.run_until_cancelled(relay).await.unwrap_or(Ok(())) }
        })?;
        Ok(Self { address, cut, _listening: listening })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Closes every connection, and new ones as they come.
    pub fn cut(&self) {
        self.cut.lock().cancel();
    }

    pub fn mend(&self) {
        *self.cut.lock() = CancellationToken::new();
    }
}

/// A forward proxy that tunnels `CONNECT` and passes other requests on as they are.
pub struct HttpProxy {
    address: SocketAddr,
    reached: Arc<Mutex<Vec<SocketAddr>>>,
    _listening: DropGuard,
}

impl HttpProxy {
    /// It chooses among `upstreams` by the port that is asked for.
    pub fn start(upstreams: &[SocketAddr]) -> Result<Self> {
        let (address, reached) = (free_address()?, Arc::default());
        let (upstreams, log) = (upstreams.to_vec(), Arc::clone(&reached));
        let listening =
            listen(address, move |client| forward(client, upstreams.clone(), Arc::clone(&log)))?;
        Ok(Self { address, reached, _listening: listening })
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The upstream of each connection so far.
    pub fn reached(&self) -> Vec<SocketAddr> {
        self.reached.lock().clone()
    }
}

async fn forward(
    client: TcpStream,
    upstreams: Vec<SocketAddr>,
    reached: Arc<Mutex<Vec<SocketAddr>>>,
) -> Result<()> {
    let mut client = BufReader::new(client);
    let mut line = String::new();
    client.read_line(&mut line).await?;
    let asked_for = |upstream: &SocketAddr| line.contains(&format!(":{}", upstream.port()));
    let upstream = upstreams.into_iter().find(asked_for).context("an unknown upstream")?;
    reached.lock().push(upstream);
    let mut server = TcpStream::connect(upstream).await?;
    if line.starts_with("CONNECT ") {
        while !line.ends_with("\r\n\r\n") && client.read_line(&mut line).await? > 0 {}
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    } else {
        server.write_all(line.as_bytes()).await?;
    }
    Ok(copy_bidirectional(&mut client, &mut server).await.map(drop)?)
}
