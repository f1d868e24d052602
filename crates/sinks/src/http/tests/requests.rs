//! What the receiver is sent.

use std::time::Duration;

use millrace_core::{
    TraceContext,
    signature::{DEFAULT_TOLERANCE, Message, VerifyingKey},
};
use serde_json::json;

use super::{
    server::{Seen, Server},
    *,
};
use crate::Verdict;

const PAYLOAD: &str = r#"{"z":1, "a":1.10,"n":9223372036854775808,"x":0.12379999458789825}"#;

async fn sent(mut input: Value, deliveries: &[Delivery]) -> Seen {
    let server = Server::ok().await;
    input["url"] = server.url().into();
    assert_delivered(&sink(input).send(ID, deliveries, None).await);
    server.last()
}

fn verifies(seen: &Seen, family: &str, key: &str) -> bool {
    let [id, timestamp, signature] = ["id", "timestamp", "signature"]
        .map(|part| seen.header(&format!("{family}-{part}")).unwrap());
    let message = Message { id, timestamp, body: seen.body.as_bytes() };
    let key: VerifyingKey = key.parse().unwrap();
    key.verify(message, signature, Timestamp::now(), DEFAULT_TOLERANCE).is_ok()
}

#[tokio::test]
async fn a_webhook_has_its_bytes_its_signature_and_its_trace() {
    let server = Server::ok().await;
    let traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let trace = TraceContext::from_traceparent(traceparent.as_bytes());
    let sink = sink(json!({"url": server.url() + "?a=b c#top", "secret": SECRET}));
    assert_delivered(&sink.send(ID, &[delivery("order.paid", PAYLOAD)], trace).await);

    let seen = server.last();
    assert!(seen.head.starts_with("POST /hook?a=b%20c HTTP/1.1\r\n"), "{}", seen.head);
    assert_eq!(seen.body, PAYLOAD);
    assert!(verifies(&seen, "webhook", SECRET) && verifies(&seen, "svix", SECRET));
    for (name, value) in [
        ("host", &*format!("127.0.0.1:{}", server.port)),
        ("webhook-id", ID),
        ("content-type", "application/json"),
        ("user-agent", concat!("Millrace/", env!("CARGO_PKG_VERSION"))),
        ("x-millrace-event-type", "order.paid"),
        ("traceparent", traceparent),
    ] {
        assert_eq!(seen.header(name), Some(value));
    }
}

#[tokio::test]
async fn configured_headers_keep_their_case_and_replace_defaults() {
    let headers = json!({"X-API-Key": "k", "x-lower": "l", "Content-Type": "text/plain"});
    let seen = sent(json!({"method": "PUT", "headers": headers}), &[delivery("t", "")]).await;
    assert!(seen.head.starts_with("PUT "));
    for line in ["X-API-Key: k", "x-lower: l", "Content-Type: text/plain", "content-length: 0"] {
        assert!(seen.head.lines().any(|sent| sent == line), "{}", seen.head);
    }
    assert!(!seen.head.contains("application/json"));
}

#[tokio::test]
async fn an_event_type_unfit_for_a_header_is_left_out() {
    for unfit in ["", "a\r\nx-injected: 1", "größe", &"x".repeat(257)] {
        let seen = sent(json!({}), &[delivery(unfit, "{}")]).await;
        assert_eq!((seen.header("x-millrace-event-type"), seen.header("x-injected")), (None, None));
    }
}

#[tokio::test]
async fn each_kind_of_authentication_sets_its_header() {
    let basic = json!({"type": "basic", "username": "ada", "password": "p@ss"});
    for (input, line) in [
        (json!({"auth_header": "Token abc"}), "authorization: Token abc"),
        (json!({"auth": basic}), "authorization: Basic YWRhOnBAc3M="),
        (json!({"auth": {"type": "bearer", "token": "abc"}}), "authorization: Bearer abc"),
        (json!({"auth": {"type": "api_key", "header": "X-APIKey", "key": "abc"}}), "X-APIKey: abc"),
    ] {
        let seen = sent(input, &[delivery("t", "{}")]).await;
        assert!(seen.head.lines().any(|sent| sent == line), "{}", seen.head);
    }
    let server = Server::ok().await;
    send(&sink(json!({"url": server.url().replace("//", "//ada:p%40ss@")}))).await;
    assert_eq!(server.last().header("authorization"), Some("Basic YWRhOnBAc3M="));
    assert!(!server.last().head.contains("ada"));
}

#[tokio::test]
async fn body_formats_splice_payloads_in_untouched() {
    let both = [delivery("a\"b", PAYLOAD), delivery("c", "[1.0]")];
    let (id, time) = (both[0].event(), "2026-01-31T09:30:00.000Z");
    let first = format!(r#"{{"id":"{id}","createdAt":"{time}","type":"a\"b","data":{PAYLOAD}}}"#);
    let second = format!(r#"{{"id":"{id}","createdAt":"{time}","type":"c","data":[1.0]}}"#);
    for (format, count, expected) in [
        ("envelope", 1, format!(r#"{{"type":"a\"b","timestamp":"{time}","data":{PAYLOAD}}}"#)),
        ("array", 2, format!("[{PAYLOAD},[1.0]]")),
        ("events", 2, format!(r#"{{"events":[{first},{second}]}}"#)),
    ] {
        let seen = sent(json!({"body_format": format, "secret": SECRET}), &both[..count]).await;
        assert_eq!(seen.body, expected);
        assert!(verifies(&seen, "webhook", SECRET));
        assert_eq!(seen.header("x-millrace-event-type").is_some(), count == 1);
    }
}

#[tokio::test]
async fn a_payload_that_is_not_json_does_not_spoil_a_batch() {
    let payloads: [&[u8]; 5] = [b"t=a+b&t=c", b"1,2", b"", b"\xff", b"\xef\xbb\xbf{}"];
    let seen = sent(json!({"body_format": "array"}), &payloads.map(|p| delivery("t", p))).await;
    assert_eq!(seen.body, "[\"t=a+b&t=c\",\"1,2\",\"\",\"\u{fffd}\",{}]");
}

#[tokio::test]
async fn an_unbatched_format_takes_exactly_one_delivery() {
    let server = Server::ok().await;
    let (sink, two) = (sink(json!({"url": server.url()})), vec![delivery("t", "{}"); 2]);
    for deliveries in [&two[..], &[]] {
        assert_eq!(sink.send(ID, deliveries, None).await.verdict, Verdict::Refused);
    }
    assert_eq!(server.connections(), 0);
}

#[tokio::test]
async fn the_extra_signature_covers_the_body_alone() {
    // RFC 4231, test case 2.
    let body = [delivery("t", "what do ya want for nothing?")];
    let hex = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
    let of_signing_secret = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, SECRET.as_bytes());
    for (mut extra, expected) in [
        (json!({"secret": "Jefe", "prefix": "sha256="}), format!("sha256={hex}")),
        (
            json!({"secret": "Jefe", "encoding": "base64"}),
            "W9zBRr9gdU5qBCQmCJV1x1oAPwidJzmDnexYuWTsOEM=".to_owned(),
        ),
        (json!({}), hex::encode(ring::hmac::sign(&of_signing_secret, &body[0].payload))),
    ] {
        extra["header"] = "X-Signature".into();
        let seen = sent(json!({"secret": SECRET, "extra_signature": extra}), &body).await;
        assert!(seen.head.contains(&format!("X-Signature: {expected}\r\n")), "{}", seen.head);
    }
}

#[tokio::test]
async fn an_old_secret_signs_until_its_grace_ends() {
    let (server, hour) = (Server::ok().await, Duration::from_secs(3600));
    for first in [SECRET, ED25519_SECRET] {
        for (rotated_at, signs) in [(Timestamp::now(), true), (Timestamp::now() - 2 * hour, false)]
        {
            let mut config = create(json!({"url": server.url(), "secret": first})).unwrap();
            config.rotate_secret(None, hour, rotated_at).unwrap();
            let new = config.secret().unwrap();
            assert_eq!(new.public_key.is_some(), first == ED25519_SECRET);
            send(&sink_of(&config, &loopback())).await;
            assert!(verifies(&server.last(), "webhook", &new.public_key.unwrap_or(new.secret)));
            assert_eq!(verifies(&server.last(), "webhook", first), signs);
        }
    }
}

#[tokio::test]
async fn only_so_many_old_secrets_sign() {
    let server = Server::ok().await;
    let mut config = create(json!({"url": server.url()})).unwrap();
    for _ in 0..20 {
        config.rotate_secret(None, Duration::from_secs(3600), Timestamp::now()).unwrap();
    }
    send(&sink_of(&config, &loopback())).await;
    assert_eq!(server.last().header("webhook-signature").unwrap().split(' ').count(), 9);
}
