use bytes::Bytes;
use millrace_core::{FieldErrors, Timestamp};
use serde_json::json;

use super::*;
use crate::Route;

fn route(settings: Value) -> Result<Route, FieldErrors> {
    Route::compile(&serde_json::from_value(settings).unwrap())
}

fn failed_settings(errors: &FieldErrors) -> Vec<&str> {
    errors.iter().map(|(setting, _)| setting).collect()
}

/// The stamped payload, with the time shortened to `T`.
fn stamped(rules: &PipeRules, payload: &'static str, client_ip: &str) -> String {
    let bytes = rules.stamp(&payload.into(), Timestamp::from_millis(1500), client_ip);
    str::from_utf8(&bytes).unwrap().replace("\"1970-01-01T00:00:01.500Z\"", "T")
}

#[test]
fn every_bad_setting_is_reported() {
    let errors = PipeRules::compile(&pipe(json!({
        "pipe_filter": "a >",
        "pipe_dedup": {"fields": ["a", "b["]},
        "pipe_ordering": {"scope": "field", "field": ""},
        "pipe_event_type_field": "a b",
        "pipe_add_ingest_ip": true,
        "pipe_ingest_ip_field": "ingest_ts",
    })))
    .unwrap_err();
    assert_eq!(
        failed_settings(&errors),
        [
            "pipe_dedup.fields.1",
            "pipe_event_type_field",
            "pipe_filter",
            "pipe_ingest_ip_field",
            "pipe_ordering.field"
        ]
    );
    assert!(errors.get("pipe_filter").unwrap().ends_with("position 4"));

    let errors = route(json!({
        "destination_event_types": ["a", ""],
        "destination_exclude_event_types": vec!["a"; 1001],
        "destination_filter": 1,
    }))
    .unwrap_err();
    assert_eq!(
        failed_settings(&errors),
        ["destination_event_types.1", "destination_exclude_event_types", "destination_filter"]
    );
}

#[test]
fn the_event_type_is_a_string_or_a_number() {
    let read = |field: &str, payload: &str| {
        rules(json!({"pipe_event_type_field": field}))
            .event_type(&Document::new(payload.as_bytes()))
    };
    assert_eq!(read("type", r#"{"t\u0079pe":"a\u002eb"}"#).unwrap(), "a.b");
    assert_eq!(read("", r#"{"type":1.50}"#).unwrap(), "1.50");
    assert_eq!(read("meta.kinds[0]", r#"{"meta":{"kinds":["x"]}}"#).unwrap(), "x");
    for payload in
        ["{}", r#"{"a":{"type":"x"}}"#, r#"{"type":null}"#, r#"{"type":["x"]}"#, "\"type\""]
    {
        assert_eq!(read("type", payload), None, "{payload}");
    }
}

#[test]
fn a_stamp_leaves_other_bytes_alone() {
    let rules = rules(json!({}));
    for (payload, expected) in [
        ("{}", r#"{"ingest_ts":T}"#),
        (" { }\r\n", " { \"ingest_ts\":T}\r\n"),
        (r#"{"z":1, "a":1.10,"s":"}" }"#, r#"{"z":1, "a":1.10,"s":"}" ,"ingest_ts":T}"#),
        (r#"{"a":{"ingest_ts":1}}"#, r#"{"a":{"ingest_ts":1},"ingest_ts":T}"#),
        (r#"{"ingest_ts" : [1] ,"ingest\u005fts":2}"#, r#"{"ingest_ts" : T ,"ingest\u005fts":T}"#),
    ] {
        assert_eq!(stamped(&rules, payload, "192.0.2.1"), expected);
    }
    for payload in ["", "[{}]", "a=1", "{\"a\":1", "{}{}"] {
        assert_eq!(stamped(&rules, payload, ""), payload);
    }
}

#[test]
fn stamps_follow_the_settings() {
    let both = rules(
        json!({"pipe_ingest_ts_field": "a.\"t\"", "pipe_add_ingest_ip": true, "pipe_ingest_ip_field": ""}),
    );
    assert_eq!(stamped(&both, "{}", "::1"), r#"{"a.\"t\"":T,"ingest_ip":"::1"}"#);
    assert_eq!(stamped(&both, r#"{"ingest_ip":"x"}"#, ""), r#"{"ingest_ip":null,"a.\"t\"":T}"#);

    let payload = Bytes::from(String::from("{}"));
    let untouched = rules(json!({"pipe_add_ingest_ts": false})).stamp(&payload, Timestamp::MAX, "");
    assert_eq!(untouched.as_ptr(), payload.as_ptr());
}

#[test]
fn a_route_needs_the_type_and_the_filter() {
    let (large, small) = (Document::new(br#"{"n":2}"#), Document::new(br#"{"n":1}"#));
    let narrow = route(json!({
        "destination_event_types": ["order.*", "*.created"],
        "destination_exclude_event_types": ["*.test"],
        "destination_filter": "n > 1",
    }))
    .unwrap();
    for (event_type, accepted) in [
        ("order.item.added", true),
        ("user.created", true),
        ("order.test", false),
        ("orders.paid", false),
        ("order", false),
        ("", false),
    ] {
        assert_eq!(narrow.accepts(event_type, &large), accepted, "{event_type}");
        assert!(!narrow.accepts(event_type, &small));
    }
    assert!(route(json!({})).unwrap().accepts("", &small));
    assert!(route(json!({"destination_event_types": ["*"]})).unwrap().accepts("", &small));
}
