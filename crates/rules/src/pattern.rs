//! Text with `*` wildcards.

use std::str::FromStr;

use memchr::memmem;

/// A pattern in which `*` stands for any run of characters, dots included.
#[derive(Clone, Debug)]
pub(crate) struct Wildcard(Box<str>);

impl Wildcard {
    pub fn new(pattern: &str) -> Self {
        Self(pattern.into())
    }

    /// Takes the earliest place for each piece, which never needs undoing: linear time.
    pub fn matches(&self, text: &[u8]) -> bool {
        let mut pieces = self.0.as_bytes().split(|byte| *byte == b'*');
        let Some(rest) = pieces.next().and_then(|first| text.strip_prefix(first)) else {
            return false;
        };
        let Some(last) = pieces.next_back() else { return rest.is_empty() };
        let Some(middle) = rest.strip_suffix(last) else { return false };
        pieces
            .try_fold(middle, |rest, piece| Some(&rest[memmem::find(rest, piece)? + piece.len()..]))
            .is_some()
    }
}

/// An event type, or many: `order.created`, `order.*`, `*.created`, `*`.
#[derive(Clone, Debug)]
pub struct TypePattern(Wildcard);

impl TypePattern {
    const MAX_CHARS: usize = 256;

    pub fn matches(&self, event_type: &str) -> bool {
        self.0.matches(event_type.as_bytes())
    }
}

impl FromStr for TypePattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().is_empty() {
            Err("must not be empty; `*` matches every type".to_owned())
        } else if text.chars().count() > Self::MAX_CHARS {
            Err(format!("must be at most {} characters", Self::MAX_CHARS))
        } else if text.contains(char::is_control) {
            Err("must not contain a control character".to_owned())
        } else {
            Ok(Self(Wildcard::new(text)))
        }
    }
}
