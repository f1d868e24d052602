//! JSON on its way into a script.

use std::{borrow::Cow, fmt::Display};

use millrace_core::{Timestamp, records::Origin};
use serde_json::{Map, json};

use crate::json::{self, Token};

/// What a script or template gets as `event`.
pub fn event_argument(
    id: impl Display,
    event_type: &str,
    received_at: Timestamp,
    origin: Option<&Origin>,
) -> Vec<u8> {
    let mut headers = Map::new();
    for header in origin.iter().flat_map(|origin| &origin.headers) {
        headers.insert(
            header.name.to_ascii_lowercase(),
            String::from_utf8_lossy(&header.value).into(),
        );
    }
    let event = json!({
        "id": id.to_string(),
        "type": (!event_type.is_empty()).then_some(event_type),
        "received_at": received_at,
        "source_id": origin.and_then(Origin::source),
        "headers": headers,
        "channels": origin.map_or(&[][..], |origin| &origin.channels),
    });
    event.to_string().into_bytes()
}

/// How much care reading takes. harness.js knows these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    /// JavaScript would write it back the same.
    Plain = 0,
    /// It would spell a number differently.
    ExactNumbers = 1,
    /// It would move keys such as `"7"` to the front, so every key has been given a prefix.
    MarkedKeys = 2,
}

pub(super) struct Argument<'a> {
    pub text: Cow<'a, str>,
    pub reading: Reading,
}

impl<'a> Argument<'a> {
    /// What is not JSON, such as a source's XML, becomes a string.
    pub fn new(document: &'a [u8]) -> Self {
        let bare = json::bare(document);
        let is_json = json::value_end(bare, 0, usize::MAX) == Ok(bare.len());
        let Some(text) = str::from_utf8(bare).ok().filter(|_| is_json) else {
            let text = json::quoted(&String::from_utf8_lossy(document));
            return Self { text: text.into(), reading: Reading::Plain };
        };
        let needs = json::tokens(bare).map(|(token, place)| match token {
            Token::Key if is_index(&bare[place.start + 1..place.end - 1]) => Reading::MarkedKeys,
            Token::Number if !survives(&text[place]) => Reading::ExactNumbers,
            _ => Reading::Plain,
        });
        match needs.max().unwrap_or(Reading::Plain) {
            reading @ Reading::MarkedKeys => Self { text: with_marked_keys(text).into(), reading },
            reading => Self { text: text.into(), reading },
        }
    }
}

fn is_index(key: &[u8]) -> bool {
    (1..=10).contains(&key.len()) && key.iter().all(u8::is_ascii_digit)
}

/// Whether JavaScript is sure to write the number as it is written here.
fn survives(number: &str) -> bool {
    let size = number.strip_prefix('-').unwrap_or(number);
    // A float holds any 15 digits.
    size.len() <= 15
        && number != "-0"
        && !size.contains(['e', 'E'])
        && !(size.contains('.') && (size.ends_with('0') || size.starts_with("0.000000")))
}

fn with_marked_keys(text: &str) -> String {
    let (mut marked, mut copied) = (String::with_capacity(text.len() + 64), 0);
    for (_, key) in json::tokens(text.as_bytes()).filter(|(token, _)| *token == Token::Key) {
        marked.extend([&text[copied..=key.start], "_"]);
        copied = key.start + 1;
    }
    marked + &text[copied..]
}
