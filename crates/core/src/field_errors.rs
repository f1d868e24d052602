//! What is wrong with a request, field by field.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

/// Messages keyed by dotted path, such as `destination_config.url`. The first for a path is kept.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct FieldErrors(BTreeMap<String, String>);

impl FieldErrors {
    pub fn single(path: impl Into<String>, message: impl fmt::Display) -> Self {
        let mut errors = Self::default();
        errors.add(path, message);
        errors
    }

    pub fn add(&mut self, path: impl Into<String>, message: impl fmt::Display) {
        self.0.entry(path.into()).or_insert_with(|| message.to_string());
    }

    pub fn merge(&mut self, other: Self) {
        for (path, message) in other.0 {
            self.add(path, message);
        }
    }

    /// The same errors, seen from the object that has these fields under `parent`.
    #[must_use]
    pub fn under(self, parent: &str) -> Self {
        let join = |path: &str| format!("{parent}.{path}").trim_end_matches('.').to_owned();
        Self(self.0.into_iter().map(|(path, message)| (join(&path), message)).collect())
    }

    pub fn get(&self, path: &str) -> Option<&str> {
        self.0.get(path).map(String::as_str)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(path, message)| (path.as_str(), message.as_str()))
    }

    pub fn into_result(self) -> Result<(), Self> {
        if self.0.is_empty() { Ok(()) } else { Err(self) }
    }
}

impl fmt::Display for FieldErrors {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let described: Vec<_> = self.iter().map(|(path, text)| format!("{path}: {text}")).collect();
        formatter.write_str(&described.join("; "))
    }
}

impl std::error::Error for FieldErrors {}
