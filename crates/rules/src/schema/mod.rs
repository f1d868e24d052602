//! JSON Schema, with exact numbers and bounded work.

mod budget;
mod exact;
mod instance;
mod size;
mod violation;

use std::{fmt, sync::Arc};

use jsonschema::{PatternOptions, ValidationError, Validator, error::ValidationErrorKind};
use millrace_core::{FieldErrors, clipped};
use serde_json::Value;
pub use violation::Violation;

use self::{
    instance::{Outline, Text},
    size::Size,
};
use crate::{json, stack::on_deep_stack};

const MAX_PATTERN_BYTES: usize = 1 << 20;
const MAX_VIOLATIONS: usize = 20;

#[derive(Clone)]
pub struct Schema(Arc<Compiled>);

struct Compiled {
    /// Taken only to be dropped.
    validator: Option<Validator<Text>>,
    may_go_deep: bool,
}

impl Drop for Compiled {
    fn drop(&mut self) {
        if self.may_go_deep {
            let _ = on_deep_stack(|| {
                self.validator = None;
                Ok(())
            });
        }
    }
}

impl Schema {
    pub fn compile(document: &Value) -> Result<Self, String> {
        if !(document.is_object() || document.is_boolean()) {
            return Err("must be a JSON Schema: an object, `true` or `false`".to_owned());
        }
        let may_go_deep = Size::checked(document)?.may_go_deep();
        // This engine takes linear time, and so has no look-around or back-references.
        let patterns = PatternOptions::regex().size_limit(MAX_PATTERN_BYTES);
        let options = jsonschema::options_for::<Text>()
            .offline()
            .should_validate_formats(true)
            .with_pattern_options(patterns);
        let options = exact::with_keywords(options);
        let validator = on_deep_stack(|| options.build(document).map_err(|error| explain(&error)))?;
        Ok(Self(Arc::new(Compiled { validator: Some(validator), may_go_deep })))
    }

    /// What is wrong with a payload, by dotted path. The whole payload has the path `""`.
    pub fn validate(&self, payload: &[u8]) -> Result<(), FieldErrors> {
        let mut errors = FieldErrors::default();
        for violation in self.violations(payload) {
            errors.add(violation.dotted_path(), violation.message);
        }
        errors.into_result()
    }

    /// The first few things that are wrong with a payload; none if it is valid.
    pub fn violations(&self, payload: &[u8]) -> Vec<Violation> {
        let judge = || Ok(self.judge(json::bare(payload)));
        let judged = if self.0.may_go_deep { on_deep_stack(judge) } else { judge() };
        judged.unwrap_or_else(|error| vec![Violation::of_whole(&error)])
    }

    fn judge(&self, text: &[u8]) -> Vec<Violation> {
        let (Some(validator), Some(outline)) = (&self.0.validator, Outline::read(text)) else {
            return vec![Violation::of_whole("must be JSON")];
        };
        let root = outline.root();
        match budget::within(text.len(), || validator.is_valid(root)) {
            Some(true) => return Vec::new(),
            Some(false) => {}
            None => {
                return vec![Violation::of_whole("takes too much work to check by this schema")];
            }
        }
        let all = || {
            let errors = validator.iter_errors(root);
            errors.flat_map(|error| Violation::of(&error)).take(MAX_VIOLATIONS).collect()
        };
        let first = || validator.validate(root).err().map(|error| Violation::of(&error));
        budget::within(text.len(), all)
            .or_else(|| budget::within(text.len(), first).flatten())
            .filter(|violations| !violations.is_empty())
            .unwrap_or_else(|| vec![Violation::of_whole("does not match the schema")])
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Schema").finish_non_exhaustive()
    }
}

fn explain(error: &ValidationError) -> String {
    let cause = clipped(&error.to_string(), 300);
    let place = match error.instance_path().as_str() {
        "" => String::new(),
        pointer => format!(", at {pointer}"),
    };
    let advice = match error.kind() {
        ValidationErrorKind::Referencing(_) => {
            " (nothing is fetched: a reference must lead into this schema or to a standard draft)"
        }
        ValidationErrorKind::Format { format } if format == "regex" => {
            " (a pattern may have no look-around or back-reference, and must not be huge)"
        }
        _ => "",
    };
    format!("is not a usable JSON Schema: {cause}{place}{advice}")
}
