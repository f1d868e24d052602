use bytes::Bytes;
use millrace_core::Limits;
use proptest::{prelude::*, sample::select};
use serde::de::IgnoredAny;

use super::*;
use crate::body::{BodyHeaders, split, validate};

/// When it ignores a value, serde_json too accepts lone surrogates and numbers of any size.
fn is_json(text: &[u8]) -> bool {
    str::from_utf8(text).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
}

fn string() -> impl Strategy<Value = String> {
    let piece = select(vec![
        "a", "abcdefg", " ", "é", "😀", "\u{7F}", "\\n", "\\\"", "\\\\", "\\/", "\\u00e9",
        "\\uD83D", "}", ",",
    ]);
    prop::collection::vec(piece, 0..6).prop_map(|pieces| format!("\"{}\"", pieces.concat()))
}

fn object(values: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    let member = (string(), select(vec![":", " :\t"]), values)
        .prop_map(|(key, colon, value)| key + colon + &value);
    prop::collection::vec(member, 0..4).prop_map(|members| format!("{{{}}}", members.join(",\r\n")))
}

fn json() -> impl Strategy<Value = String> {
    let scalar =
        select(vec!["null", "true", "false", "0", "-0", "10", "-1.50", "2e9", "0.1E-07", "1e+999"]);
    prop_oneof![scalar.prop_map(str::to_owned), string()].prop_recursive(4, 16, 4, |inner| {
        let array = prop::collection::vec(inner.clone(), 0..4)
            .prop_map(|items| format!("[{} ]", items.join(",")));
        prop_oneof![array, object(inner)]
    })
}

/// Valid JSON with up to two bytes removed, replaced or added.
fn nearly_json() -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![3 => select(&b"{}[],:\"\\-+.0eEu \n\x0C\x1F"[..]), 1 => any::<u8>()];
    let edit = (any::<prop::sample::Index>(), 0..2_usize, prop::option::of(byte));
    (json(), prop::collection::vec(edit, 0..3)).prop_map(|(text, edits)| {
        let mut text = text.into_bytes();
        for (place, removed, added) in edits {
            let at = place.index(text.len() + 1);
            text.splice(at..text.len().min(at + removed), added);
        }
        text
    })
}

fn events(text: Vec<u8>) -> Result<Vec<Bytes>, BodyError> {
    split(text.into(), &BodyHeaders::default(), &Limits::default(), 100)
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn the_validator_agrees_with_serde_json(text in nearly_json()) {
        prop_assert_eq!(validate(&text, 128).is_ok(), is_json(&text));
        for event in events(text).unwrap_or_default() {
            assert!(is_json(&event) && event.trim_ascii().starts_with(b"{"));
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn splitting_undoes_joining(objects in prop::collection::vec(object(json()), 2..5)) {
        prop_assert_eq!(events(objects.join("\n").into()).unwrap(), objects.clone());
        prop_assert_eq!(events(format!("[{}]", objects.join(" , ")).into()).unwrap(), objects);
    }
}

#[test]
fn every_byte_is_judged_alike_at_every_place_in_a_string() {
    for (byte, place) in (0..=u8::MAX).flat_map(|byte| (1..20).map(move |place| (byte, place))) {
        let mut text = *b"\"ghijklmnopqrstuvwxy\"";
        text[place] = byte;
        assert_eq!(validate(&text, 0).is_ok(), is_json(&text), "{byte:#x} at {place}");
    }
}

#[test]
fn odd_but_valid_values_are_accepted() {
    for text in
        ["\"\\ud83d\"", "\"\\u0000\"", "1e999999999999999999999", &"9".repeat(5000), " null "]
    {
        assert_eq!(validate(text.as_bytes(), 0), Ok(()));
    }
    assert_refused(validate(b" ", 1), EMPTY, "empty");
    assert_refused(validate(b"{} {}", 1), INVALID, "column 4: expected the end");
    assert_refused(
        validate(b"\"a\xFF\"", 1),
        INVALID,
        "column 3: expected UTF-8, but found byte 0xFF",
    );
}

#[test]
fn depth_costs_no_stack() {
    let (open, close) = ("[[{\"a\":".repeat(50_000), "}]]".repeat(50_000));
    let text = format!("{open}1{close}");
    assert_eq!(validate(text.as_bytes(), 150_000), Ok(()));
    assert_refused(validate(text.as_bytes(), 149_999), INVALID, "--max-nesting");
    let mismatched = format!("{open}1{}}}", &close[..close.len() - 1]);
    assert_refused(validate(mismatched.as_bytes(), usize::MAX), INVALID, "expected `,` or `]`");
}
