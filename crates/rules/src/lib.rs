//! What users ask to have done to payloads: filters, keys, schemas, fields, enrichment, scripts
//! and templates.
//!
//! Settings are compiled once. Filters and keys then run on a [`Document`], which reads the payload's bytes
//! in place and builds no tree.

mod cursor;
mod document;
mod enrich;
mod fields;
mod filter;
mod form;
pub mod json;
mod keys;
mod path;
mod pattern;
mod pipe;
mod route;
mod schema;
mod script;
mod stack;
mod stamp;
mod template;
#[cfg(test)]
mod tests;

use std::fmt::Display;

pub use cursor::ParseError;
pub use document::Document;
pub use enrich::{Arrival, Enriched, Geo, METADATA_COLUMNS, Place, TEMPLATES, TemplateInfo, Visit};
pub use fields::{
    ChangeKind, FieldChange, MAX_FIELDS, Rejection, Shaped, coerce, columns, detect, evolve,
};
pub use filter::{Filter, FilterError};
pub use form::as_json;
pub use keys::DedupKey;
use millrace_core::FieldErrors;
pub use path::Path;
pub use pattern::TypePattern;
pub use pipe::PipeRules;
pub use route::Route;
pub use schema::{Schema, Violation};
pub use script::{Script, ScriptError, event_argument};
pub use template::{Escape, Template, TemplateError, confine_templates};

/// The compiled setting, or `None` with its error noted, so that all errors are reported at once.
fn checked<T>(
    errors: &mut FieldErrors,
    setting: impl Display,
    compiled: Result<T, impl Display>,
) -> Option<T> {
    compiled.map_err(|error| errors.add(setting.to_string(), error)).ok()
}
