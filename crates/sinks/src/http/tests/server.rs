//! A receiver that shows the bytes on the wire, and can misbehave.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    sync::watch,
};
use tokio_rustls::TlsAcceptor;

#[derive(Clone, Debug)]
pub struct Seen {
    pub head: String,
    pub body: String,
    /// How many requests the server had seen before, on any connection.
    pub number: usize,
}

impl Seen {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(seen, _)| seen.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}

pub enum Act {
    /// Writes this, and waits for the next request.
    Write(String),
    WriteAndClose(String),
    /// Writes this, and then a body without end.
    Flood(String),
    /// Connects the client to this loopback port, as a proxy.
    Tunnel(u16),
}

pub fn respond(status: u16, headers: &str, body: &str) -> Act {
    Act::Write(format!(
        "HTTP/1.1 {status} X\r\n{headers}content-length: {}\r\n\r\n{body}",
        body.len()
    ))
}

type Script = dyn Fn(&Seen) -> Act + Send + Sync;

pub struct Server {
    pub port: u16,
    script: Box<Script>,
    seen: Mutex<Vec<Seen>>,
    opened: AtomicUsize,
    closed: watch::Sender<usize>,
}

impl Server {
    pub async fn ok() -> Arc<Self> {
        Self::start(|_| respond(200, "", "ok")).await
    }

    pub async fn start(script: impl Fn(&Seen) -> Act + Send + Sync + 'static) -> Arc<Self> {
        Self::listen(None, Box::new(script)).await
    }

    pub async fn with_tls(acceptor: TlsAcceptor) -> Arc<Self> {
        Self::listen(Some(acceptor), Box::new(|_| respond(200, "", "ok"))).await
    }

    async fn listen(tls: Option<TlsAcceptor>, script: Box<Script>) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Arc::new(Self {
            port: listener.local_addr().unwrap().port(),
            script,
            seen: Mutex::default(),
            opened: AtomicUsize::new(0),
            closed: watch::Sender::new(0),
        });
        let accepting = Arc::clone(&server);
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                accepting.opened.fetch_add(1, SeqCst);
                tokio::spawn(Arc::clone(&accepting).accept(stream, tls.clone()));
            }
        });
        server
    }

    async fn accept(self: Arc<Self>, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let _ = match tls {
            None => self.serve(stream).await,
            Some(tls) => match tls.accept(stream).into_fallible().await {
                Ok(stream) => self.serve(stream).await,
                // Closing with unread bytes would reset the connection, and could lose the alert.
                Err((_, mut stream)) => stream.read_to_end(&mut Vec::new()).await.map(drop),
            },
        };
        self.closed.send_modify(|closed| *closed += 1);
    }

    async fn serve(&self, stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let mut seen = Seen { head: String::new(), body: String::new(), number: 0 };
            while !seen.head.ends_with("\r\n\r\n") {
                if stream.read_line(&mut seen.head).await? == 0 {
                    return Ok(());
                }
            }
            let length = seen.header("content-length").map_or(0, |text| text.parse().unwrap());
            (&mut stream).take(length).read_to_string(&mut seen.body).await?;
            seen.number = self.seen.lock().len();
            self.seen.lock().push(seen.clone());
            match (self.script)(&seen) {
                Act::Write(text) => stream.write_all(text.as_bytes()).await?,
                Act::WriteAndClose(text) => return stream.write_all(text.as_bytes()).await,
                Act::Flood(head) => {
                    stream.write_all(head.as_bytes()).await?;
                    tokio::io::copy(&mut tokio::io::repeat(b'x'), &mut stream).await?;
                }
                Act::Tunnel(port) => {
                    let mut target = TcpStream::connect(("127.0.0.1", port)).await?;
                    stream.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n").await?;
                    return tokio::io::copy_bidirectional(&mut stream, &mut target).await.map(drop);
                }
            }
        }
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/hook", self.port)
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().clone()
    }

    pub fn last(&self) -> Seen {
        self.seen().pop().unwrap()
    }

    pub fn connections(&self) -> usize {
        self.opened.load(SeqCst)
    }

    pub async fn until_closed(&self, connections: usize) {
        self.closed.subscribe().wait_for(|closed| *closed >= connections).await.unwrap();
    }
}
