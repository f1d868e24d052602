//! The operator's HTTP proxy. It is asked for a tunnel to an address and never to a name, so that
//! it cannot resolve to something that the guard has not seen.

use std::{io, net::SocketAddr};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use url::{Host, Url};

use super::{ConnectError, describe_io};
use crate::client::{basic_authorization, userinfo};

const MAX_RESPONSE_BYTES: usize = 8 << 10;

pub struct Proxy {
    pub host: Host,
    pub port: u16,
    /// A whole header line, or nothing.
    authorization: String,
}

impl Proxy {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "must be a URL such as http://user:password@host:3128";
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "http").ok_or(EXPECTED)?;
        let authorization = userinfo(&url).map(|(username, password)| {
            format!("Proxy-Authorization: {}\r\n", basic_authorization(&username, &password))
        });
        Ok(Self {
            host: url.host().ok_or(EXPECTED)?.to_owned(),
            port: url.port().unwrap_or(80),
            authorization: authorization.unwrap_or_default(),
        })
    }

    /// Turns a connection to the proxy into one to `target`.
    pub async fn tunnel(
        &self,
        mut stream: TcpStream,
        target: SocketAddr,
    ) -> Result<TcpStream, ConnectError> {
        let head = self.ask(&mut stream, target).await;
        let head = head.map_err(|error| ConnectError::Tunnel(describe_io(&error)))?;
        match status(&head) {
            Some(200..300) => Ok(stream),
            Some(status) => Err(ConnectError::Tunnel(format!("HTTP {status}"))),
            None => Err(ConnectError::Tunnel("its answer is not HTTP".to_owned())),
        }
    }

    async fn ask(&self, stream: &mut TcpStream, target: SocketAddr) -> io::Result<Vec<u8>> {
        let request =
            format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{}\r\n", self.authorization);
        stream.write_all(request.as_bytes()).await?;
        // A byte at a time: what follows the head belongs to a server that speaks first.
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            if head.len() == MAX_RESPONSE_BYTES {
                return Err(io::Error::other("its answer is too long"));
            }
            head.push(stream.read_u8().await?);
        }
        Ok(head)
    }
}

fn status(head: &[u8]) -> Option<u16> {
    let code = head.strip_prefix(b"HTTP/1.")?.get(2..5)?;
    str::from_utf8(code).ok()?.parse().ok()
}
