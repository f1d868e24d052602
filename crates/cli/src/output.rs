//! All that the client commands print. Results go to standard output, and remarks to standard
//! error. Others wrote much of it, so nothing that a terminal would act on gets through.

use std::{
    fmt::Display,
    io::{self, Write},
};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use crate::client::items;

/// Controls, and the marks that reorder or break a line. Each is written as JSON would escape it,
/// so compact JSON keeps its meaning.
pub fn inert(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        let moves_text = matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match letter {
            '\n' => shown.push_str("\\n"),
            '\r' => shown.push_str("\\r"),
            '\t' => shown.push_str("\\t"),
            _ if letter.is_control() || moves_text => {
                shown.push_str(&format!("\\u{:04x}", u32::from(letter)));
            }
            _ => shown.push(letter),
        }
    }
    shown
}

pub fn line(text: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", inert(text.to_string().trim_end_matches(' ')))?)
}

/// JSON text on one line. In JSON, a tab or a line break can only be white space.
pub fn json_line(json: &str) -> Result<()> {
    line(json.replace(['\t', '\r', '\n'], " "))
}

pub fn note(text: impl Display) {
    // There is nowhere left to report that this failed.
    let _ = writeln!(io::stderr(), "{}", inert(&text.to_string()));
}

/// A value without its quotes, and a dash for none.
pub fn plain(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Drawn on standard error, and only if that is a terminal.
pub fn progress_bar(length: Option<u64>) -> Result<ProgressBar> {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{wide_bar} {percent:>3}%  {msg}"),
        None => (ProgressBar::new_spinner(), "{spinner} {msg}"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template)?))
}

/// Prints each result in words or, under `--json`, as one line of JSON.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn result(self, value: &Value, words: impl Display) -> Result<()> {
        if self.json { line(value) } else { line(words) }
    }

    /// Each column is a heading, and a JSON Pointer into a row.
    pub fn table(self, rows: &[Value], columns: &[(&str, &str)]) -> Result<()> {
        if self.json {
            return rows.iter().try_for_each(line);
        }
        if rows.is_empty() {
            note("There are none.");
            return Ok(());
        }
        let mut lines = vec![Vec::from_iter(columns.iter().map(|(name, _)| name.to_uppercase()))];
        for row in rows {
            let cell = |pointer: &str| inert(&plain(row.pointer(pointer).unwrap_or(&Value::Null)));
            lines.push(columns.iter().map(|(_, pointer)| cell(pointer)).collect());
        }
        let width = |at: usize| lines.iter().map(|cells| cells[at].chars().count()).max();
        let widths: Vec<_> = (0..columns.len()).filter_map(width).collect();
        lines.iter().try_for_each(|cells| {
            let padded = cells.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}"));
            line(padded.collect::<Vec<_>>().join("  "))
        })
    }

    /// An object, as a line for each field that is set.
    pub fn details(self, value: &Value) -> Result<()> {
        if self.json { line(value) } else { outline(value, 0) }
    }
}

fn outline(object: &Value, indent: usize) -> Result<()> {
    for (name, value) in object.as_object().into_iter().flatten() {
        match value {
            Value::Null => {}
            Value::Object(fields) if fields.is_empty() => {}
            Value::Array(list) if list.is_empty() => {}
            Value::Object(_) => {
                line(format!("{:indent$}{name}:", ""))?;
                outline(value, indent + 2)?;
            }
            Value::Array(list) if list.iter().all(Value::is_object) => {
                for (index, item) in items(value).iter().enumerate() {
                    line(format!("{:indent$}{name}[{index}]:", ""))?;
                    outline(item, indent + 2)?;
                }
            }
            _ => line(format!("{:indent$}{name}: {}", "", plain(value)))?,
        }
    }
    Ok(())
}
