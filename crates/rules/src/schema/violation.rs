//! Says what is wrong with a payload and where, without quoting its values.

use jsonschema::{
    ValidationError,
    error::{TypeKind, ValidationErrorKind as Kind},
};
use millrace_core::clipped;

use super::MAX_VIOLATIONS;

const MAX_CHARS: usize = 300;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    /// A JSON Pointer, such as `/items/0/sku`.
    pub pointer: String,
    pub message: String,
}

impl Violation {
    pub(super) fn of_whole(message: &str) -> Self {
        Self { pointer: String::new(), message: message.to_owned() }
    }

    pub(super) fn of(error: &ValidationError) -> Vec<Self> {
        let place = error.instance_path();
        let at = |pointer: &str, message: &str| Self {
            pointer: clipped(pointer, MAX_CHARS),
            message: clipped(message, MAX_CHARS),
        };
        match error.kind() {
            Kind::Required { property } => {
                vec![at(place.join(property.as_str().unwrap_or_default()).as_str(), "is required")]
            }
            Kind::AdditionalProperties { unexpected }
            | Kind::UnevaluatedProperties { unexpected } => {
                let names = unexpected.iter().take(MAX_VIOLATIONS);
                names.map(|name| at(place.join(name.as_str()).as_str(), "is not allowed")).collect()
            }
            _ => vec![at(place.as_str(), &message(error))],
        }
    }

    pub(super) fn dotted_path(&self) -> String {
        let steps = self.pointer.strip_prefix('/').unwrap_or_default();
        steps.replace('/', ".").replace("~1", "/").replace("~0", "~")
    }
}

fn message(error: &ValidationError) -> String {
    match error.kind() {
        Kind::Custom { message, .. } => message.clone(),
        Kind::Type { kind: TypeKind::Single(wanted) } => format!("must be of type {wanted}"),
        Kind::Type { kind: TypeKind::Multiple(wanted) } => {
            let names: Vec<_> = wanted.iter().map(|name| name.to_string()).collect();
            format!("must be of type {}", names.join(" or "))
        }
        Kind::Format { format } => format!("must be a valid {format}"),
        Kind::Pattern { pattern } => format!("must match the pattern {pattern}"),
        Kind::MinLength { limit } => format!("must be at least {limit} characters"),
        Kind::MaxLength { limit } => format!("must be at most {limit} characters"),
        Kind::MinItems { limit } => format!("must have at least {limit} items"),
        Kind::MaxItems { limit } => format!("must have at most {limit} items"),
        Kind::UniqueItems => "must not have the same item twice".to_owned(),
        Kind::AnyOf { .. } => "must match a schema in anyOf".to_owned(),
        Kind::OneOfNotValid { .. } => "must match a schema in oneOf".to_owned(),
        Kind::OneOfMultipleValid { .. } => "must match only one schema in oneOf".to_owned(),
        Kind::FalseSchema => "is not allowed".to_owned(),
        Kind::AdditionalItems { .. } | Kind::UnevaluatedItems { .. } => {
            "has more items than the schema allows".to_owned()
        }
        Kind::PropertyNames { error } => format!("has a key that {}", message(error)),
        _ => error.masked_with("the value").to_string(),
    }
}
