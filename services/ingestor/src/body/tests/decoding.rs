use std::io::Read;

use bytes::Bytes;
use flate2::{Compression, read};
use millrace_core::Limits;
use proptest::prelude::*;

use super::*;
use crate::body::{BodyHeaders, decode};

const TEXT: &str = "{\"name\":\"Zoë 😀\"}\r\n";
const LIMIT: usize = 1000;

fn decoded(
    raw: &[u8],
    content_type: Option<&str>,
    content_encoding: Option<&str>,
) -> Result<Bytes, BodyError> {
    let limits = Limits { request_bytes: LIMIT, ..Limits::default() };
    decode(Bytes::copy_from_slice(raw), &BodyHeaders { content_type, content_encoding }, &limits)
}

fn in_charset(raw: &[u8], charset: &str) -> Result<Bytes, BodyError> {
    decoded(raw, Some(&format!("application/json; Charset={charset}")), None)
}

fn all_of(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    all_of(read::GzEncoder::new(plain, Compression::default()))
}

fn zstd(plain: &[u8]) -> Vec<u8> {
    zstd::encode_all(plain, 1).unwrap()
}

/// Each coding's name and output. The last, a bare deflate stream, has no magic bytes.
fn compressed(plain: &[u8]) -> [(&'static str, Vec<u8>); 4] {
    [
        ("gzip", gzip(plain)),
        ("zstd", zstd(plain)),
        ("deflate", all_of(read::ZlibEncoder::new(plain, Compression::default()))),
        ("deflate", all_of(read::DeflateEncoder::new(plain, Compression::default()))),
    ]
}

fn wide_forms(text: &str) -> [Vec<u8>; 4] {
    [
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect(),
        text.chars().flat_map(|letter| u32::from(letter).to_be_bytes()).collect(),
    ]
}

#[test]
fn utf8_is_not_copied() {
    for (mark, length) in [("", 0), ("\u{FEFF}", 3), ("\u{FEFF}\u{FEFF}", 6)] {
        let raw = Bytes::from(format!("{mark}{TEXT}"));
        let text = decode(raw.clone(), &BodyHeaders::default(), &Limits::default()).unwrap();
        assert_eq!(text, TEXT);
        assert_eq!(text.as_ptr(), raw[length..].as_ptr());
    }
}

#[test]
fn compression_is_known_by_header_or_by_magic() {
    for (name, raw) in compressed(TEXT.as_bytes()) {
        assert_eq!(decoded(&raw, None, Some(&name.to_uppercase())).unwrap(), TEXT);
    }
    for (_, raw) in &compressed(TEXT.as_bytes())[..3] {
        assert_eq!(decoded(raw, None, None).unwrap(), TEXT);
    }
    assert_eq!(decoded(TEXT.as_bytes(), None, Some("identity")).unwrap(), TEXT);
    assert_eq!(decoded(b"", None, Some("gzip")).unwrap(), "");
}

#[test]
fn members_frames_and_layers_are_all_read() {
    for compress in [gzip, zstd] {
        let raw = [compress(b"{}\n"), compress(b""), compress(b"{\"a\":1}")].concat();
        assert_eq!(decoded(&raw, None, None).unwrap(), "{}\n{\"a\":1}");
    }
    let raw = zstd(&gzip(&wide_forms(TEXT)[0]));
    assert_eq!(decoded(&raw, None, Some("gzip, zstd")).unwrap(), TEXT);
    assert_refused(decoded(&raw, None, Some("gzip,gzip,gzip")), UNSUPPORTED, "2 layers");
    assert_refused(decoded(&raw, None, Some("br")), UNSUPPORTED, "`br` is not a supported");
}

#[test]
fn damaged_compression_is_refused() {
    for (name, raw) in compressed(TEXT.as_bytes()) {
        for length in 1..raw.len() {
            assert_refused(decoded(&raw[..length], None, Some(name)), INVALID, name);
        }
        assert_refused(decoded(&[&raw[..], b"junk"].concat(), None, Some(name)), INVALID, name);
    }
    assert_refused(decoded(TEXT.as_bytes(), None, Some("gzip")), INVALID, "gzip");
    let mut raw = gzip(&[b' '; LIMIT]);
    let checksum = raw.len() - 8;
    raw[checksum] ^= 1;
    assert_refused(decoded(&raw, None, None), INVALID, "checksum");
}

#[test]
fn the_limit_holds_at_every_stage() {
    let says = "1000 bytes once decompressed (--max-request-bytes)";
    for (name, raw) in compressed(&[b' '; LIMIT]) {
        assert_eq!(decoded(&raw, None, Some(name)).unwrap().len(), LIMIT);
    }
    for size in [LIMIT + 1, 500_000] {
        for (name, raw) in compressed(&vec![b' '; size]) {
            assert_refused(decoded(&raw, None, Some(name)), TOO_LARGE, says);
        }
    }
    assert_refused(
        decoded(&[b' '; LIMIT + 1], None, None),
        TOO_LARGE,
        "1000 bytes (--max-request-bytes)",
    );
    assert_eq!(in_charset(&[0xE9; LIMIT / 2], "latin1").unwrap().len(), LIMIT);
    for size in [LIMIT / 2 + 1, LIMIT] {
        assert_refused(in_charset(&vec![0xE9; size], "latin1"), TOO_LARGE, "once converted");
    }
}

#[test]
fn a_zstd_window_is_bounded() {
    // A frame header with a window of 2^log bytes, then one raw block.
    let frame = |log: u8| [0x28, 0xB5, 0x2F, 0xFD, 0, (log - 10) << 3, 0x11, 0, 0, b'{', b'}'];
    assert_eq!(decoded(&frame(23), None, None).unwrap(), "{}");
    assert_refused(decoded(&frame(24), None, None), INVALID, "too much memory");
}

#[test]
fn wide_text_is_read_with_or_without_a_mark() {
    for raw in wide_forms(TEXT).into_iter().chain(wide_forms(&format!("\u{FEFF}{TEXT}"))) {
        assert_eq!(decoded(&raw, None, None).unwrap(), TEXT);
        assert_eq!(in_charset(&raw, "utf-8").unwrap(), TEXT);
        assert_eq!(in_charset(&raw, "utf-16").unwrap(), TEXT);
        assert_refused(decoded(&raw[..raw.len() - 1], None, None), INVALID, "line 2, column 1");
    }
    let lone_surrogate = b"\"\0a\0\x3D\xD8\"\0";
    assert_refused(
        decoded(lone_surrogate, None, None),
        INVALID,
        "UTF-16LE: byte 0x3D at line 1, column 3",
    );
}

#[test]
fn a_code_page_is_used_only_when_named() {
    let raw = b"{\r\n\"\xC3\xA9\":\"caf\xE9\"}";
    for result in [decoded(raw, Some("text/plain"), None), in_charset(raw, "us-ascii")] {
        assert_refused(result.clone(), INVALID, "byte 0xE9 at line 2, column 9");
        assert_refused(result, INVALID, "name that in Content-Type");
    }
    assert_eq!(in_charset(b"\"caf\xE9\"", "\"ISO-8859-1\"").unwrap(), "\"café\"");
    assert_eq!(in_charset(b"\"\x95\x5C\"", "shift_jis").unwrap(), "\"表\"");
    assert_eq!(in_charset("\u{FEFF}\"é\"".as_bytes(), "latin1").unwrap(), "\"é\"");
    assert_refused(in_charset(b"{}", "ebcdic"), UNSUPPORTED, "`ebcdic` is not a supported charset");
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn any_bytes_give_utf8_or_an_error(
        start in prop::sample::select(vec![&b""[..], b"\x1F\x8B\x08\0", b"\x78\x9C", b"\x28\xB5\x2F\xFD", b"\xFF\xFE", b"\0\0\0{"]),
        rest in prop::collection::vec(any::<u8>(), 0..24),
        charset in prop::sample::select(vec!["", "utf-16", "utf-32", "gb18030", "iso-2022-jp", "koi8-r"]),
    ) {
        if let Ok(text) = in_charset(&[start, &rest].concat(), charset) {
            assert!(text.len() <= LIMIT && !str::from_utf8(&text).unwrap().starts_with('\u{FEFF}'));
        }
    }
}
