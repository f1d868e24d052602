//! Cutting objects out of JSON, an array or JSON Lines, with each one's text left as it is.

use anyhow::{Result, bail, ensure};
use millrace_core::clipped;
use serde::de::IgnoredAny;

use super::{MAX_RECORD_BYTES, Record, text::Text};
use crate::nesting::Nesting;

const SHOWN_LETTERS: usize = 30;

#[derive(Default)]
pub struct Objects {
    /// The line of the bracket, while inside an array.
    array_line: Option<u64>,
}

impl Objects {
    pub fn next_record(&mut self, text: &mut Text) -> Result<Option<Record>> {
        loop {
            match (text.first_visible()?, self.array_line) {
                (None, None) => return Ok(None),
                (None, Some(line)) => bail!("the array that starts on line {line} is not closed"),
                (Some(b','), _) => {}
                (Some(b'['), None) => self.array_line = Some(text.line),
                (Some(b']'), Some(_)) => self.array_line = None,
                (Some(_), Some(_)) => return element(text).map(Some),
                (Some(b'{'), None) => return object(text).map(Some),
                (Some(_), None) => {
                    let (line, rest) = (text.line, text.next_line()?.unwrap_or_default());
                    return Ok(Some(Record { line, json: Err(not_an_object(&rest)) }));
                }
            }
            text.advance();
        }
    }
}

fn element(text: &mut Text) -> Result<Record> {
    let (line, mut bytes, mut nesting) = (text.line, Vec::new(), Nesting::default());
    while let Some(byte) = text.peek()? {
        if nesting.is_outside() && matches!(byte, b',' | b']') {
            break;
        }
        take(text, byte, line, &mut bytes, &mut nesting)?;
        if byte == b'\n' && nesting.in_string {
            break;
        }
    }
    let json = String::from_utf8(bytes)?.trim_end().to_owned();
    if let Some((below, fault)) = fault_in(&json) {
        bail!("line {}: {fault}", line + below);
    }
    Ok(Record {
        line,
        json: if json.starts_with('{') { Ok(json) } else { Err(not_an_object(&json)) },
    })
}

/// In JSON Lines a broken record ends with its line. The end of one that spans lines is unknown.
fn object(text: &mut Text) -> Result<Record> {
    let (line, mut bytes, mut nesting) = (text.line, Vec::new(), Nesting::default());
    let mut spans_lines = false;
    while let Some(byte) = text.peek()? {
        if byte == b'\n' && nesting.in_string {
            break;
        }
        if !spans_lines && text.line > line && !byte.is_ascii_whitespace() {
            let starts_next = byte == b'{' && bytes.ends_with(b"\n");
            if starts_next && !bytes.trim_ascii_end().ends_with(b"[") {
                break;
            }
            spans_lines = true;
        }
        take(text, byte, line, &mut bytes, &mut nesting)?;
        if nesting.is_outside() {
            break;
        }
    }
    let json = String::from_utf8(bytes)?;
    let Some((below, fault)) = fault_in(json.trim_end()) else {
        return Ok(Record { line, json: Ok(json) });
    };
    ensure!(!spans_lines, "line {}: {fault}", line + below);
    if text.line == line {
        // What follows on the line may be a part of it that looks like a record.
        text.next_line()?;
    }
    Ok(Record { line, json: Err(fault) })
}

fn take(
    text: &mut Text,
    byte: u8,
    line: u64,
    bytes: &mut Vec<u8>,
    nesting: &mut Nesting,
) -> Result<()> {
    ensure!(bytes.len() < MAX_RECORD_BYTES, "the record on line {line} is too long, or not closed");
    text.advance();
    bytes.push(byte);
    nesting.pass(byte);
    Ok(())
}

/// How many lines below its start the text goes wrong, and how.
fn fault_in(json: &str) -> Option<(u64, String)> {
    let error = serde_json::from_str::<IgnoredAny>(json).err()?;
    let below = error.line().saturating_sub(1);
    if error.is_eof() {
        return Some((below as u64, "not JSON: the record breaks off before its end".to_owned()));
    }
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    let line = json.split('\n').nth(below).unwrap_or_default().as_bytes();
    let rest = String::from_utf8_lossy(&line[error.column().saturating_sub(1).min(line.len())..]);
    Some((below as u64, format!("not JSON: {cause}, at `{}`", clipped(&rest, SHOWN_LETTERS))))
}

fn not_an_object(text: &str) -> String {
    format!("`{}` is not a JSON object", clipped(text.trim(), SHOWN_LETTERS))
}
