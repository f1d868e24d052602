//! Converts a body to UTF-8. A legacy code page is used only when the request names it.

use bytes::Bytes;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use millrace_rules::json::BOM;

use super::{BodyError, error::After};

/// ASCII would otherwise mean windows-1252, which is a guess. `file --mime` reports `binary`.
const READ_AS_UTF8: [&str; 3] = ["us-ascii", "ascii", "binary"];
const CONVERTED: &str = " once converted to UTF-8";

#[derive(Clone, Copy)]
enum Charset {
    Known(&'static Encoding),
    Utf32 { big_endian: bool },
}

pub(super) fn to_utf8(body: Bytes, named: Option<&str>, limit: usize) -> Result<Bytes, BodyError> {
    let (charset, mark) = match Charset::evident(&body) {
        Some(evident) => evident,
        None => (named.map_or(Ok(Charset::Known(UTF_8)), Charset::named)?, 0),
    };
    let mut text = match charset {
        Charset::Known(encoding) if encoding == UTF_8 => checked_utf8(body.slice(mark..))?,
        Charset::Known(encoding) => convert(&body[mark..], encoding, limit)?,
        Charset::Utf32 { big_endian } => convert_utf32(&body[mark..], big_endian)?,
    };
    // A tool that adds a mark to a marked file leaves two.
    while text.starts_with(BOM) {
        text = text.slice(BOM.len()..);
    }
    Ok(text)
}

impl Charset {
    /// What the first bytes prove, whatever the header says, and the length of the mark.
    /// JSON starts with an ASCII character, so zero bytes around it give the width and order.
    fn evident(body: &[u8]) -> Option<(Self, usize)> {
        Some(match body {
            [0xEF, 0xBB, 0xBF, ..] => (Self::Known(UTF_8), 3),
            [0, 0, 0xFE, 0xFF, ..] => (Self::Utf32 { big_endian: true }, 4),
            [0xFF, 0xFE, 0, 0, ..] => (Self::Utf32 { big_endian: false }, 4),
            [0xFE, 0xFF, ..] => (Self::Known(UTF_16BE), 2),
            [0xFF, 0xFE, ..] => (Self::Known(UTF_16LE), 2),
            [0, 0, 0, 1..0x80, ..] => (Self::Utf32 { big_endian: true }, 0),
            [1..0x80, 0, 0, 0, ..] => (Self::Utf32 { big_endian: false }, 0),
            [0, 1..0x80, ..] => (Self::Known(UTF_16BE), 0),
            [1..0x80, 0, ..] => (Self::Known(UTF_16LE), 0),
            _ => return None,
        })
    }

    fn named(name: &str) -> Result<Self, BodyError> {
        let is = |label: &str| label.eq_ignore_ascii_case(name);
        if READ_AS_UTF8.into_iter().any(is) {
            Ok(Self::Known(UTF_8))
        } else if is("utf-32") || is("utf-32be") || is("utf-32le") {
            Ok(Self::Utf32 { big_endian: !is("utf-32le") })
        } else {
            Encoding::for_label_no_replacement(name.as_bytes()).map(Self::Known).ok_or_else(|| {
                BodyError::unsupported(name, "is not a supported charset; send UTF-8")
            })
        }
    }
}

fn checked_utf8(body: Bytes) -> Result<Bytes, BodyError> {
    let (valid, rest) = body.split_at(Encoding::utf8_valid_up_to(&body));
    match rest.first() {
        None => Ok(body),
        Some(byte) => Err(unreadable("UTF-8", *byte, valid)),
    }
}

fn convert(body: &[u8], encoding: &'static Encoding, limit: usize) -> Result<Bytes, BodyError> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    // The decoder stops when the longest character might not fit, hence the four spare bytes.
    let most = decoder.max_utf8_buffer_length_without_replacement(body.len());
    let mut text = String::with_capacity(most.unwrap_or(usize::MAX).min(limit.saturating_add(4)));
    match decoder.decode_to_string_without_replacement(body, &mut text, true) {
        (DecoderResult::InputEmpty, _) if text.len() <= limit => Ok(text.into()),
        (DecoderResult::Malformed(length, read_past), read) => {
            let at = read.saturating_sub(usize::from(length) + usize::from(read_past));
            let byte = body.get(at).copied().unwrap_or_default();
            Err(unreadable(encoding.name(), byte, text.as_bytes()))
        }
        _ => Err(BodyError::request_too_large(CONVERTED, limit)),
    }
}

/// The result is never longer than the body.
fn convert_utf32(body: &[u8], big_endian: bool) -> Result<Bytes, BodyError> {
    let read = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    let mut text = String::with_capacity(body.len() / 4);
    for unit in body.chunks(4) {
        match unit.try_into().ok().map(read).and_then(char::from_u32) {
            Some(letter) => text.push(letter),
            None => return Err(unreadable("UTF-32", unit[0], text.as_bytes())),
        }
    }
    Ok(text.into())
}

fn unreadable(charset: &str, byte: u8, before: &[u8]) -> BodyError {
    BodyError::invalid(format!(
        "The body is not valid {charset}: byte 0x{byte:02X} at {}. If it is in another charset, \
         name that in Content-Type, as in `application/json; charset=windows-1252`",
        After(before)
    ))
}
