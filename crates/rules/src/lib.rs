//! Paths, filters and keys over JSON payloads.
//!
//! Settings are compiled once. They then run on a [`Document`], which reads the payload's bytes
//! in place and builds no tree.

mod cursor;
mod document;
mod filter;
pub mod json;
mod keys;
mod path;
mod pattern;
mod pipe;
mod route;
mod stamp;
#[cfg(test)]
mod tests;

use std::fmt::Display;

pub use cursor::ParseError;
pub use document::Document;
pub use filter::{Filter, FilterError};
pub use keys::DedupKey;
use millrace_core::FieldErrors;
pub use path::Path;
pub use pattern::TypePattern;
pub use pipe::PipeRules;
pub use route::Route;

/// The compiled setting, or `None` with its error noted, so that all errors are reported at once.
fn checked<T>(
    errors: &mut FieldErrors,
    setting: impl Display,
    compiled: Result<T, impl Display>,
) -> Option<T> {
    compiled.map_err(|error| errors.add(setting.to_string(), error)).ok()
}
