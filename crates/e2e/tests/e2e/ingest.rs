//! The forms in which events come, and the answers to those that cannot be read.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use crate::support::*;

tests! {
    both: [
        the_answer_names_the_events,
        every_form_of_body_gives_the_same_events,
        typed_events_are_sent_in_an_envelope,
        a_payload_under_a_misspelt_field_is_refused,
        a_bad_body_is_refused_whole_with_its_cause,
        a_pipe_must_exist_and_be_active,
    ],
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn the_answer_names_the_events(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({"pipe_name": "orders"}));
    let answer = pipe.ingest().json(json!([{"n": 1}, {"n": 2}])).send();
    let expected = json!({
        "accepted": true,
        "pipe_id": pipe.id,
        "pipe_name": "orders",
        "records_count": 2,
        "request_id": answer.header("x-request-id"),
    });
    assert_fields(&answer.expect(202), expected);
    assert_eq!(distinct(answer.event_ids()).len(), 2);
    for id in answer.event_ids() {
        let rest = id.strip_prefix("msg_").unwrap();
        assert!(
            rest.len() == 27 && rest.chars().all(|digit| digit.is_ascii_alphanumeric()),
            "{id}"
        );
        // A just-accepted event is never a 404.
        assert_fields(&api.timeline(&id), json!({"event_id": id, "pipe_id": pipe.id}));
    }
}

fn every_form_of_body_gives_the_same_events(mode: Mode) {
    const ONE: &str = r#"{"name": "Zoë",  "n":1.50}"#;
    const TWO: &str = r#"{"list":[1, {"s":"],\n{"}]}"#;
    const JSON: &str = "application/json";
    let (pipe, receiver) = wired_pipe(&workspace(mode), json!({}));
    let utf16 = |unit_bytes: fn(u16) -> [u8; 2], text: &str| -> Vec<u8> {
        text.encode_utf16().flat_map(unit_bytes).collect()
    };
    let (marked, lines) = (format!("\u{feff}{ONE}"), format!("{ONE}\r\n\r\n{TWO}\n"));
    let body = |content_type, bytes: &[u8]| pipe.ingest().body(content_type, bytes);
    let packed = |encoding, bytes: Vec<u8>| body(JSON, &bytes).header("content-encoding", encoding);
    let latin1: Vec<_> = ONE.chars().map(|letter| letter as u8).collect();
    let forms: [(Request, &[&str]); _] = [
        (body(JSON, ONE.as_bytes()), &[ONE]),
        (body(JSON, format!("[ {ONE} ,\n{TWO}]").as_bytes()), &[ONE, TWO]),
        (body("application/x-ndjson", lines.as_bytes()), &[ONE, TWO]),
        (body(JSON, lines.as_bytes()), &[ONE, TWO]),
        (body("text/plain;charset=UTF-8", ONE.as_bytes()), &[ONE]),
        (body("application/x-www-form-urlencoded", ONE.as_bytes()), &[ONE]),
        (body(JSON, format!("{marked}\r\n").as_bytes()), &[ONE]),
        (body(JSON, &utf16(u16::to_le_bytes, &marked)), &[ONE]),
        (body(JSON, &utf16(u16::to_be_bytes, &marked)), &[ONE]),
        (body("application/json; charset=utf-16le", &utf16(u16::to_le_bytes, ONE)), &[ONE]),
        (body("application/json; charset=ISO-8859-1", &latin1), &[ONE]),
        (packed("gzip", gzip(lines.as_bytes())), &[ONE, TWO]),
        (packed("zstd", zstd::encode_all(lines.as_bytes(), 1).unwrap()), &[ONE, TWO]),
    ];
    let mut expected = Vec::new();
    for (form, (request, payloads)) in forms.into_iter().enumerate() {
        let ids = request.send().event_ids();
        assert_eq!(ids.len(), payloads.len(), "form {form}");
        expected.extend(ids.into_iter().zip(payloads).map(|(id, payload)| (form, id, *payload)));
    }
    pipe.await_ledger(Ledger::delivered(expected.len()));
    let hooks = receiver.hooks();
    assert_eq!(hooks.len(), expected.len());
    for (form, id, payload) in expected {
        let hook = hooks.iter().find(|hook| hook.id() == id).unwrap();
        assert_eq!(hook.text().trim_end(), payload, "form {form}");
    }
}

fn typed_events_are_sent_in_an_envelope(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({}));
    let body = format!(
        r#"{{"events": [{{"event_type": "order.paid", "payload": {AWKWARD_PAYLOAD}}},
                        {{"payload": {{"type": "ignored"}}, "event_type": "order.sent"}}]}}"#
    );
    let ids = api.request(Method::POST, &pipe.path("/events")).json(body).send().event_ids();
    pipe.await_ledger(Ledger::delivered(2));
    assert_eq!(sorted(bodies(&receiver.hooks())), [r#"{"type": "ignored"}"#, AWKWARD_PAYLOAD]);
    let types: Vec<_> = ids.iter().map(|id| api.timeline(id)["event_type"].take()).collect();
    assert_eq!(types, ["order.paid", "order.sent"]);
}

fn a_payload_under_a_misspelt_field_is_refused(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({}));
    let good = json!({"event_type": "a", "payload": {"n": 1}});
    for (body, culprit) in [
        (json!({"events": [good, {"event_type": "a", "paylaod": {"n": 1}}]}), "paylaod"),
        (json!({"events": [good, {"event_type": "a"}]}), "payload"),
        (json!({"evnets": [good]}), "evnets"),
    ] {
        let answer = api.post(&pipe.path("/events"), body);
        answer.expect(400);
        assert_mentions(answer.text(), culprit);
    }
    api.post(&pipe.path("/events"), json!({"events": []})).expect_error(400, "empty_payload");
    catch_up(&api);
    assert_eq!((pipe.ledger(), receiver.count()), (Ledger::default(), 0));
}

fn a_bad_body_is_refused_whole_with_its_cause(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({}));
    let cases: [(&[u8], &str, &str); _] = [
        (b"", "empty_payload", ""),
        (b" \r\n", "empty_payload", ""),
        (b"[]", "empty_payload", ""),
        (b"42", "invalid_payload", "object"),
        (br#"[{"n":1}, "two"]"#, "invalid_payload", "object"),
        (br#"{"n":1"#, "invalid_payload", "line 1"),
        (b"{\"n\":1}\n{\"n\":2}\n{\"n\":}", "invalid_payload", "line 3"),
        (br#"{"n":1} trailing"#, "invalid_payload", "line 1"),
        (b"{\"name\":\"abcdefgh\xff\"}", "invalid_payload", "UTF-8"),
    ];
    for (body, code, cause) in cases {
        let answer = pipe.ingest().body("application/json", body).send();
        assert_mentions(&answer.expect_error(400, code), cause);
    }
    let whole = gzip(br#"{"n":1}"#);
    for (encoding, body) in [("gzip", &whole[..whole.len() - 6]), ("zstd", br#"{"n":1}"#)] {
        let request = pipe.ingest().body("application/json", body);
        let answer = request.header("content-encoding", encoding).send();
        assert_mentions(&answer.expect_error(400, "invalid_payload"), encoding);
    }
    catch_up(&api);
    assert_eq!((pipe.ledger(), receiver.count()), (Ledger::default(), 0));
}

fn a_pipe_must_exist_and_be_active(mode: Mode) {
    let api = workspace(mode);
    let send_to = |id: &str| api.post(&format!("/v1/ingest/{id}"), json!({"n": 1}));
    send_to("orders").expect_error(400, "invalid_pipe_id");
    send_to(UNKNOWN_UUID).expect_error(404, "pipe_not_found");
    let pipe = api.pipe(json!({}));
    send_to(&pipe.id).expect(202);
    pipe.update(json!({"pipe_status": "paused"}));
    send_to(&pipe.id).expect_error(404, "pipe_not_found");
    pipe.update(json!({"pipe_status": "active"}));
    send_to(&pipe.id).expect(202);
    pipe.await_ledger(Ledger { unrouted: 2, ..Ledger::default() });
}
