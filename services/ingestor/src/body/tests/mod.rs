mod decoding;
mod grammar;
mod splitting;

use proptest::test_runner::{Config, RngSeed};

use super::BodyError;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(8259), failure_persistence: None, ..Config::default() }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(
    result: Result<T, BodyError>,
    answer: (u16, &str),
    says: &str,
) {
    let error = result.unwrap_err();
    assert_eq!((error.status, error.code), answer, "{error}");
    assert!(error.message.contains(says), "`{error}` lacks `{says}`");
}

const INVALID: (u16, &str) = (400, "invalid_payload");
const EMPTY: (u16, &str) = (400, "empty_payload");
const TOO_LARGE: (u16, &str) = (413, "payload_too_large");
const UNSUPPORTED: (u16, &str) = (415, "unsupported_encoding");
