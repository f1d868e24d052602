//! Why a script gave no result.

use std::fmt;

use millrace_core::clipped;
use rquickjs::{Coerced, Ctx, Value};

/// The name under which stack traces show the user's source.
pub(super) const FILE_NAME: &str = "script.js";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScriptError {
    pub message: String,
    pub line: Option<u32>,
    pub timed_out: bool,
}

impl ScriptError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), line: None, timed_out: false }
    }

    /// Reading what was thrown can run the script's code, and throw again.
    pub(super) fn thrown<'js>(ctx: &Ctx<'js>, thrown: &Value<'js>, source: &str) -> Self {
        let stack = thrown.as_object().and_then(|error| error.get::<_, String>("stack").ok());
        let plain_object = thrown.is_object() && !thrown.is_error();
        let as_json = plain_object.then(|| ctx.json_stringify(thrown).ok()??.to_string().ok());
        let message = as_json.flatten().or_else(|| Some(thrown.get::<Coerced<String>>().ok()?.0));
        ctx.catch();
        let message = message.unwrap_or_else(|| "the script threw an exception".to_owned());
        // What the source leaves unclosed is noticed in the code that follows it.
        let last_line = source.lines().count() as u32;
        let line = stack.as_deref().and_then(innermost_line).map(|line| line.min(last_line));
        Self { line, ..Self::new(clipped(&message, 1000)) }
    }
}

fn innermost_line(stack: &str) -> Option<u32> {
    let place = stack.split_once(FILE_NAME)?.1.strip_prefix(':')?;
    place.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok()
}

impl fmt::Display for ScriptError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)?;
        self.line.map_or(Ok(()), |line| write!(formatter, ", at line {line}"))
    }
}

impl std::error::Error for ScriptError {}
