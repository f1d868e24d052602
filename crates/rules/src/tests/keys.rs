use millrace_core::{PipeId, partition::Key};
use serde_json::json;

use super::*;
use crate::{DedupKey, json::Node};

fn dedup_key(rules: &PipeRules, payload: &str) -> DedupKey {
    rules.dedup_key(&Document::new(payload.as_bytes()))
}

fn ordering_key(rules: &PipeRules, payload: &str) -> Option<Key> {
    rules.ordering_key(&Document::new(payload.as_bytes()))
}

#[test]
fn the_encoding_is_fixed() {
    let value =
        br#"{"b": 0, "a": [null, true, false, -12.50, 0.03, -0, "\u00e9\ud83d", []], "b": {}}"#;
    let encoded = b"{sa\xFF[ztfn-125e2\xFFn3e-1\xFFne0\xFFs\xC3\xA9\xED\xA0\xBD\xFF[]]sb\xFF{}}";
    assert_eq!(Node(value).encoded(), encoded);
    assert_eq!(Node(b"1e1000000000000000004").encoded(), b"n1e1000000000000000005\xFF");
}

#[test]
fn the_keys_are_fixed() {
    let at_epoch_7 =
        |settings| PipeRules::compile(&Pipe { key_epoch: 7, ..pipe(settings) }).unwrap();
    let key = |digits| Key::from_wire(&hex::decode(digits).unwrap()).unwrap();
    let payload = r#"{"c":"x","a":1.50,"b":true}"#;

    let whole = at_epoch_7(json!({"pipe_ordering": {"scope": "pipe"}, "pipe_dedup": {}}));
    assert_eq!(ordering_key(&whole, payload), Some(key("97e948ed22778b58bbd477825dedb72f")));
    assert_eq!(
        dedup_key(&whole, payload),
        DedupKey::Present(key("556dbfebf86a1662194310ef6f7606a2"))
    );

    let by_field = at_epoch_7(
        json!({"pipe_ordering": {"scope": "field", "field": "c"}, "pipe_dedup": {"fields": ["a", "b"]}}),
    );
    assert_eq!(ordering_key(&by_field, payload), Some(key("cbc5a429b8c3c46e99ead4ccee3bcee7")));
    assert_eq!(
        dedup_key(&by_field, payload),
        DedupKey::Present(key("c444564d6c59425e5961d91473d748d2"))
    );
}

#[test]
fn fields_are_keyed_by_value() {
    let rules = rules(json!({"pipe_dedup": {"fields": ["id"]}}));
    let groups: &[&[&str]] = &[
        &[r#""a""#, r#""\u0061""#],
        &["1", "1.0", "10e-1"],
        &[r#""1""#],
        &["true"],
        &[r#""true""#],
        &[r#""""#],
        &["9007199254740992"],
        &["9007199254740993"],
        &[r#""\ud83d""#, r#""\uD83D""#],
        &[r#""\ud83e""#],
        &[r#""\ufffd""#],
        &[r#""\ud83d\ude00""#, r#""😀""#],
        &[r#"{"a":1,"b":[2]}"#, r#"{ "b": [2.0], "a": 0, "a": 1 }"#],
        &["[1,2]"],
        &["[2,1]"],
        &["[[1],2]"],
    ];
    let keyed: Vec<_> = (0..groups.len())
        .flat_map(|group| groups[group].iter().map(move |id| (group, id)))
        .map(|(group, id)| (group, id, dedup_key(&rules, &format!("{{\"id\":{id}}}"))))
        .collect();
    for (group, id, key) in &keyed {
        assert!(matches!(key, DedupKey::Present(_)), "{id}");
        for (other_group, other_id, other_key) in &keyed {
            assert_eq!(key == other_key, group == other_group, "{id} against {other_id}");
        }
    }
}

#[test]
fn every_field_is_needed_and_none_runs_into_the_next() {
    let two = rules(json!({"pipe_dedup": {"fields": ["a", "b"]}}));
    assert_ne!(dedup_key(&two, r#"{"a":"ab","b":"c"}"#), dedup_key(&two, r#"{"a":"a","b":"bc"}"#));
    for payload in [r#"{"a":1}"#, r#"{"a":1,"b":null}"#, "a=1&b=2"] {
        assert_eq!(dedup_key(&two, payload), DedupKey::Lacking);
    }
    assert_eq!(dedup_key(&rules(json!({})), "{}"), DedupKey::Off);
}

#[test]
fn a_body_is_keyed_as_sent_less_surrounding_space() {
    let rules = rules(json!({"pipe_dedup": {}}));
    assert_eq!(dedup_key(&rules, r#"{"a":1}"#), dedup_key(&rules, " {\"a\":1}\r\n"));
    assert_ne!(dedup_key(&rules, r#"{"a":1}"#), dedup_key(&rules, r#"{"a": 1}"#));
}

#[test]
fn the_ordering_field_groups_events_and_their_duplicates() {
    let ordered = rules(
        json!({"pipe_ordering": {"scope": "field", "field": "c"}, "pipe_dedup": {"fields": ["id"]}}),
    );
    let (first, second) = (r#"{"c":1,"id":1}"#, r#"{"c":2,"id":1}"#);
    assert_eq!(ordering_key(&ordered, first), ordering_key(&ordered, r#"{"c":1.0,"id":2}"#));
    assert_ne!(ordering_key(&ordered, first), ordering_key(&ordered, second));
    assert_ne!(dedup_key(&ordered, first), dedup_key(&ordered, second));
    assert!(ordering_key(&ordered, "{}").is_some());
    assert_eq!(ordering_key(&ordered, r#"{"id":1}"#), ordering_key(&ordered, r#"{"c":null}"#));
    assert_eq!(ordering_key(&rules(json!({})), first), None);
}

#[test]
fn another_pipe_or_epoch_has_other_keys() {
    let original = pipe(json!({"pipe_ordering": {"scope": "pipe"}, "pipe_dedup": {}}));
    let ours = PipeRules::compile(&original).unwrap();
    for other in
        [Pipe { id: PipeId::generate(), ..original.clone() }, Pipe { key_epoch: 1, ..original }]
    {
        let theirs = PipeRules::compile(&other).unwrap();
        assert_ne!(dedup_key(&ours, "{}"), dedup_key(&theirs, "{}"));
        assert_ne!(ordering_key(&ours, "{}"), ordering_key(&theirs, "{}"));
    }
}

#[test]
fn a_deep_value_costs_no_stack() {
    let payload = format!("{{\"id\":{}1{}}}", "[{\"a\":".repeat(50_000), "}]".repeat(50_000));
    let rules = rules(json!({"pipe_dedup": {"fields": ["id"]}}));
    assert_ne!(dedup_key(&rules, &payload), dedup_key(&rules, &payload.replace('1', "2")));
}
