//! How an attempt ends, whatever the receiver does.

use std::time::Duration;

use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket},
};

use super::{
    server::{Act, Server, respond},
    *,
};
use crate::Verdict;

#[tokio::test]
async fn the_status_decides_the_verdict() {
    for (status, verdict) in [
        (201, Verdict::Delivered),
        (299, Verdict::Delivered),
        (400, Verdict::Refused),
        (401, Verdict::Refused),
        (410, Verdict::Gone),
        (429, Verdict::Unavailable),
        (503, Verdict::Unavailable),
    ] {
        let server = Server::start(move |_| respond(status, "", "why")).await;
        let reply = send(&sink(json!({"url": server.url()}))).await;
        assert_eq!((reply.verdict, reply.status), (verdict, Some(status)));
        assert_eq!(reply.error, (status >= 300).then(|| format!("HTTP {status}")));
        assert_eq!((reply.body, server.seen().len()), ("why".into(), 1));
    }
}

#[tokio::test]
async fn retry_after_is_passed_on() {
    for (value, seconds) in
        [("7", Some(7)), ("Wed, 21 Oct 2015 07:28:00 GMT", Some(0)), ("whenever", None)]
    {
        let server =
            Server::start(move |_| respond(429, &format!("Retry-After: {value}\r\n"), "")).await;
        let reply = send(&sink(json!({"url": server.url()}))).await;
        assert_eq!(reply.retry_after, seconds.map(Duration::from_secs));
    }
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let page = Server::ok().await;
    let location = format!("location: {}\r\n", page.url());
    let server = Server::start(move |_| respond(302, &location, "")).await;
    let reply = send(&sink(json!({"url": server.url()}))).await;
    assert_eq!((reply.verdict, reply.status), (Verdict::Refused, Some(302)));
    assert_eq!((server.seen().len(), page.connections()), (1, 0));
}

#[tokio::test]
async fn a_huge_or_endless_body_is_one_success_and_is_capped() {
    for framing in [
        "content-length: 50000000\r\n\r\n",
        "\r\n",
        "transfer-encoding: chunked\r\n\r\nfffffff\r\n",
    ] {
        let server =
            Server::start(move |_| Act::Flood(format!("HTTP/1.1 200 OK\r\n{framing}"))).await;
        let reply = send(&sink(json!({"url": server.url()}))).await;
        assert_delivered(&reply);
        assert_eq!(reply.body, "x".repeat(16 << 10));
        server.until_closed(1).await;
        assert_eq!(server.seen().len(), 1);
    }
}

#[tokio::test]
async fn a_body_that_stalls_or_breaks_off_is_still_a_success() {
    for act in [Act::Write, Act::WriteAndClose] {
        let start = "HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\nso far";
        let server = Server::start(move |_| act(start.to_owned())).await;
        let reply = send(&sink(json!({"url": server.url(), "timeout_ms": 300_000}))).await;
        assert_delivered(&reply);
        assert_eq!(reply.body, "so far");
    }
}

#[tokio::test]
async fn a_request_that_is_answered_early_is_still_sent_whole() {
    const LENGTH: usize = 8 << 20;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let sink = sink(json!({"url": format!("http://{}", listener.local_addr().unwrap())}));
    let receive = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.read_u8().await.unwrap();
        stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await.unwrap();
        let mut buffer = vec![0; 1 << 20];
        loop {
            let read = stream.read(&mut buffer).await.unwrap();
            if buffer[..read].last().expect("the request broke off") == &b'$' {
                return stream;
            }
        }
    };
    let deliveries = [delivery("big", "x".repeat(LENGTH) + "$")];
    assert_delivered(&tokio::join!(sink.send(ID, &deliveries, None), receive).0);
}

#[tokio::test]
async fn destinations_on_one_origin_share_a_connection() {
    let (server, egress) = (Server::ok().await, loopback());
    for _ in 0..200 {
        let config = create(json!({"url": server.url()})).unwrap();
        assert_delivered(&send(&sink_of(&config, &egress)).await);
    }
    assert_eq!((server.seen().len(), server.connections()), (200, 1));
}

#[tokio::test]
async fn a_connection_closed_as_it_is_reused_is_replaced_at_once() {
    let server = Server::start(|seen| match seen.number {
        1 => Act::WriteAndClose(String::new()),
        _ => respond(200, "", ""),
    })
    .await;
    let sink = sink(json!({"url": server.url()}));
    assert_delivered(&send(&sink).await);
    assert_delivered(&send(&sink).await);
    let seen = server.seen();
    assert_eq!((seen.len(), server.connections()), (3, 2));
    assert_eq!(seen[1].head, seen[2].head);
}

#[tokio::test]
async fn a_connection_closed_while_idle_costs_no_attempt() {
    let answer = "HTTP/1.1 204 No Content\r\n\r\n";
    let server = Server::start(|_| Act::WriteAndClose(answer.to_owned())).await;
    let sink = sink(json!({"url": server.url()}));
    for round in 1..=20 {
        assert_delivered(&send(&sink).await);
        server.until_closed(round).await;
    }
    assert_eq!(server.seen().len(), 20);
}

#[tokio::test]
async fn a_new_connection_that_fails_is_not_tried_again() {
    for (answer, cause) in [("", "closed before a response"), ("SSH-2.0\r\n", "not valid HTTP")] {
        let server = Server::start(|_| Act::WriteAndClose(answer.to_owned())).await;
        assert_unavailable(&send(&sink(json!({"url": server.url()}))).await, cause);
        assert_eq!(server.connections(), 1);
    }
}

#[tokio::test]
async fn an_endless_head_is_given_up() {
    let server = Server::start(|_| Act::Flood("HTTP/1.1 200 OK\r\nx: ".to_owned())).await;
    assert_unavailable(&send(&sink(json!({"url": server.url()}))).await, "too large");
}

#[tokio::test]
async fn a_refused_connection_says_so() {
    let not_listening = TcpSocket::new_v4().unwrap();
    not_listening.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}", not_listening.local_addr().unwrap());
    assert_unavailable(&send(&sink(json!({"url": url}))).await, "connection refused");
}

#[tokio::test]
async fn a_silent_receiver_times_out() {
    let server = Server::start(|_| Act::Write(String::new())).await;
    let reply = send(&sink(json!({"url": server.url(), "timeout_ms": 50}))).await;
    assert_unavailable(&reply, "timed out");
}

#[tokio::test]
async fn a_cancelled_attempt_closes_its_connection_and_spoils_no_other() {
    let (arrived, mut arrival) = tokio::sync::mpsc::unbounded_channel();
    let server = Server::start(move |seen| {
        arrived.send(()).unwrap();
        if seen.number == 0 { Act::Write(String::new()) } else { respond(200, "", "second") }
    })
    .await;
    let sink = Arc::new(sink(json!({"url": server.url()})));
    let sending = Arc::clone(&sink);
    let hanging = tokio::spawn(async move { send(&sending).await });
    arrival.recv().await;
    assert_eq!(send(&sink).await.body, "second");
    hanging.abort();
    server.until_closed(1).await;
    assert_eq!(send(&sink).await.body, "second");
}

#[tokio::test]
async fn echoed_credentials_are_blanked() {
    let server = Server::start(|seen| {
        let [basic, key] = ["authorization", "x-key"].map(|name| seen.header(name).unwrap());
        respond(400, "", &format!("{basic}|{}|hunter2|{key}|application/json", &basic[6..]))
    })
    .await;
    let sink = sink(json!({
        "url": server.url(),
        "auth": {"type": "basic", "username": "ada", "password": "hunter2"},
        "headers": {"X-Key": "key-123", "Content-Type": "application/json"},
    }));
    let expected = "[redacted]|[redacted]|[redacted]|[redacted]|application/json";
    assert_eq!(send(&sink).await.body, expected);
}
