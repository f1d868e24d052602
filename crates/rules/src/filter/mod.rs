//! Filters, written as an expression or as a match object. Both compile to the same clauses.

mod builder;
mod clause;
mod expression;
mod literal;
mod match_object;

use serde_json::Value;

use crate::{Document, ParseError};
use clause::Clause;

const MAX_BYTES: usize = 64 << 10;
/// Bounds every recursion over a filter.
const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug)]
pub struct Filter(Clause);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FilterError {
    #[error(transparent)]
    Expression(#[from] ParseError),
    #[error("{message}, at `{key}`")]
    MatchObject { key: String, message: String },
    #[error("the match object is not valid JSON: {0}")]
    Json(String),
    #[error("a filter may have at most {MAX_BYTES} bytes")]
    TooLong,
    #[error("a match object may be nested at most {MAX_DEPTH} deep")]
    TooDeep,
    #[error("must be an expression (a string) or a match object")]
    WrongType,
}

impl Filter {
    /// A string is an expression, and an object is a match object.
    pub fn compile(source: &Value) -> Result<Self, FilterError> {
        match source {
            Value::String(text) => Self::from_expression(text),
            Value::Object(_) => match_object::compile(source).map(Self),
            _ => Err(FilterError::WrongType),
        }
    }

    /// Text from a query string: a match object if it starts with `{`, else an expression.
    pub fn from_query(text: &str) -> Result<Self, FilterError> {
        if !text.trim_start().starts_with('{') {
            return Self::from_expression(text);
        }
        check_length(text)?;
        let source =
            serde_json::from_str(text).map_err(|error| FilterError::Json(error.to_string()));
        Self::compile(&source?)
    }

    fn from_expression(text: &str) -> Result<Self, FilterError> {
        check_length(text)?;
        Ok(Self(expression::parse(text)?))
    }

    pub fn matches(&self, document: &Document) -> bool {
        self.0.holds(document)
    }

    /// Why the document does not match. It quotes the filter, and never the payload.
    pub fn explain(&self, document: &Document) -> String {
        self.0.why_not(document).unwrap_or_else(|| "the filter matches".to_owned())
    }
}

fn check_length(text: &str) -> Result<(), FilterError> {
    if text.len() > MAX_BYTES { Err(FilterError::TooLong) } else { Ok(()) }
}

/// Part of a filter as a message quotes it: short, on one line, and safe to store.
fn excerpt(source: &str) -> String {
    const MAX_CHARS: usize = 160;
    let mut letters =
        source.trim().chars().map(|letter| if letter.is_control() { ' ' } else { letter });
    let mut shown: String = letters.by_ref().take(MAX_CHARS).collect();
    shown.extend(letters.next().map(|_| '…'));
    shown
}
