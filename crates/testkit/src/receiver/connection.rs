//! HTTP/1.1 by hand, since a server library would hide letter case and refuse to misbehave.

use std::time::Instant;

use anyhow::{Result, bail};
use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::{Hook, Reply, State};

pub(super) async fn serve(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    client_certificate: Option<Vec<u8>>,
    state: &State,
) -> Result<()> {
    let (mut buffer, mut reused_connection) = (BytesMut::new(), false);
    loop {
        let hook = read_request(&mut stream, &mut buffer).await?;
        let client_certificate = client_certificate.clone();
        let reply = state.record(Hook { reused_connection, client_certificate, ..hook });
        let open = state.open_request();
        tokio::select! {
            () = state.await_turn(&reply) => drop(open),
            _ = stream.read_u8() => bail!("the sender gave up"),
        }
        write_reply(&mut stream, &reply).await?;
        reused_connection = true;
    }
}

async fn read_more(stream: &mut (impl AsyncRead + Unpin), buffer: &mut BytesMut) -> Result<()> {
    buffer.reserve(4096);
    if stream.read_buf(buffer).await? == 0 {
        bail!("the connection has closed");
    }
    Ok(())
}

async fn read_request(
    stream: &mut (impl AsyncRead + Unpin),
    buffer: &mut BytesMut,
) -> Result<Hook> {
    let hook = loop {
        match take_head(buffer)? {
            Some(hook) => break hook,
            None => read_more(stream, buffer).await?,
        }
    };
    let length = hook.header("content-length").map_or(Ok(0), str::parse)?;
    while buffer.len() < length {
        read_more(stream, buffer).await?;
    }
    Ok(Hook { body: buffer.split_to(length).freeze(), ..hook })
}

fn take_head(buffer: &mut BytesMut) -> Result<Option<Hook>> {
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut request = httparse::Request::new(&mut headers);
    let httparse::Status::Complete(length) = request.parse(buffer)? else { return Ok(None) };
    let owned = |header: &httparse::Header| {
        (header.name.to_owned(), String::from_utf8_lossy(header.value).into_owned())
    };
    let hook = Hook {
        method: request.method.unwrap_or_default().to_owned(),
        target: request.path.unwrap_or_default().to_owned(),
        headers: request.headers.iter().map(owned).collect(),
        body: Default::default(),
        at: Instant::now(),
        attempt: 0,
        reused_connection: false,
        client_certificate: None,
        status: None,
    };
    buffer.advance(length);
    Ok(Some(hook))
}

async fn write_reply(stream: &mut (impl AsyncWrite + Unpin), reply: &Reply) -> Result<()> {
    let Some(status) = reply.status else { bail!("the script hangs up") };
    let mut head = format!("HTTP/1.1 {status} Scripted\r\n");
    for (name, value) in &reply.headers {
        head += &format!("{name}: {value}\r\n");
    }
    if reply.endless {
        stream.write_all(format!("{head}transfer-encoding: chunked\r\n\r\n").as_bytes()).await?;
        let chunk = format!("1000\r\n{}\r\n", "x".repeat(0x1000));
        loop {
            stream.write_all(chunk.as_bytes()).await?;
        }
    }
    head += &format!("content-length: {}\r\n\r\n", reply.body.len());
    stream.write_all(&[head.as_bytes(), &reply.body].concat()).await?;
    Ok(stream.flush().await?)
}
