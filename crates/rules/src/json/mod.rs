//! JSON read in place, without a tree.

mod canonical;
mod decimal;
mod node;
mod scan;
mod text;

pub(crate) use node::{Kind, Node};
pub use scan::{Fault, SyntaxError, skip_space, value_end};
pub(crate) use scan::{Member, members};
pub(crate) use text::{spells, unescape};

/// The UTF-8 byte-order mark.
pub const BOM: &[u8] = b"\xEF\xBB\xBF";

/// `text` less the white space that JSON allows around a value.
pub(crate) fn trim(text: &[u8]) -> &[u8] {
    let text = &text[skip_space(text, 0)..];
    &text[..text.iter().rposition(|byte| !scan::is_space(*byte)).map_or(0, |last| last + 1)]
}
