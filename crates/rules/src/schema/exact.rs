//! The keywords that compare numbers. The library's own would round them to floats.

use std::{cmp::Ordering, collections::HashSet};

use jsonschema::{Keyword, Retrieve, ValidationError, ValidationOptions};
use millrace_core::clipped;
use serde_json::{Map, Value};

use super::instance::{Instance, Text};
use crate::json::{Decimal, Kind, Node};

type Options<'o> = ValidationOptions<'o, std::sync::Arc<dyn Retrieve>, Text>;

const KEYWORDS: [&str; 7] =
    ["const", "enum", "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"];

pub(super) fn with_keywords(options: Options) -> Options {
    KEYWORDS.into_iter().fold(options, |options, name| {
        options.with_keyword(name, move |parent, value, _| {
            Ok(Box::new(Rule::new(name, parent, value)))
        })
    })
}

struct Rule {
    test: Test,
    message: String,
}

enum Test {
    Any,
    /// Canonical encodings.
    OneOf(HashSet<Vec<u8>>),
    Compared(String, fn(Ordering) -> bool),
    MultipleOf(String),
}

impl Rule {
    fn new(keyword: &str, parent: &Map<String, Value>, value: &Value) -> Self {
        let compared = |words: &str, holds| Self {
            test: Test::Compared(value.to_string(), holds),
            message: format!("must be {words} {value}"),
        };
        // Draft 4 makes a bound exclusive by a flag beside it.
        let flagged = |flag: &str| parent.get(flag) == Some(&Value::Bool(true));
        match (keyword, value) {
            ("const", _) => Self::one_of("must be", std::slice::from_ref(value)),
            ("enum", Value::Array(values)) => Self::one_of("must be one of:", values),
            _ if !value.is_number() => Self { test: Test::Any, message: String::new() },
            ("minimum", _) if !flagged("exclusiveMinimum") => compared("at least", Ordering::is_ge),
            ("maximum", _) if !flagged("exclusiveMaximum") => compared("at most", Ordering::is_le),
            ("minimum" | "exclusiveMinimum", _) => compared("greater than", Ordering::is_gt),
            ("maximum" | "exclusiveMaximum", _) => compared("less than", Ordering::is_lt),
            _ => Self {
                test: Test::MultipleOf(value.to_string()),
                message: format!("must be a multiple of {value}"),
            },
        }
    }

    fn one_of(words: &str, values: &[Value]) -> Self {
        let encoded = |value: &Value| Node(value.to_string().as_bytes()).encoded();
        let shown = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let list = values.iter().map(shown).collect::<Vec<_>>().join(", ");
        Self {
            test: Test::OneOf(values.iter().map(encoded).collect()),
            message: format!("{words} {}", clipped(&list, 200)),
        }
    }
}

impl<'i> Keyword<'i, Text> for Rule {
    fn validate(&self, instance: Instance<'i>) -> Result<(), ValidationError<'i>> {
        if self.is_valid(instance) { Ok(()) } else { Err(ValidationError::custom(&self.message)) }
    }

    fn is_valid(&self, instance: Instance<'i>) -> bool {
        let number = || Decimal::new(instance.read().0);
        match &self.test {
            Test::Any => true,
            Test::OneOf(values) => values.contains(&instance.read().encoded()),
            _ if instance.kind() != Kind::Number => true,
            Test::Compared(bound, holds) => {
                holds(number().compare(&Decimal::new(bound.as_bytes())))
            }
            Test::MultipleOf(unit) => number().is_multiple_of(&Decimal::new(unit.as_bytes())),
        }
    }
}
