//! A plain model of filters over `serde_json::Value`, and generators of inputs for it.
//! Its numbers are small enough for `f64` to tell apart.

use std::cmp::Ordering;

use proptest::{collection::vec, prelude::*, sample::select};
use serde_json::{Value, json};

/// Each path, and the same as a JSON Pointer.
pub const PATHS: [(&str, &str); 7] = [
    ("a", "/a"),
    ("b", "/b"),
    ("$.é", "/é"),
    ("a.b", "/a/b"),
    ("b[0]", "/b/0"),
    ("a[1].a", "/a/1/a"),
    ("b['é']", "/b/é"),
];

const OPERATORS: [(&str, &str); 11] = [
    ("==", "$eq"),
    ("!=", "$ne"),
    ("<", "$lt"),
    ("<=", "$lte"),
    (">", "$gt"),
    (">=", "$gte"),
    ("in", "$in"),
    ("not in", "$nin"),
    ("contains", "$contains"),
    ("startsWith", "$startsWith"),
    ("endsWith", "$endsWith"),
];

const NUMBERS: [&str; 10] = ["0", "-0.0", "1", "1.0", "10e-1", "-1", "-1.5", "0.05", "5E-2", "20"];
const STRINGS: [&str; 8] =
    [r#""""#, r#""a""#, r#""\u0061""#, r#""ab""#, r#""b""#, r#""é""#, r#""a\"}""#, r#""1""#];

fn scalar() -> impl Strategy<Value = String> {
    select([&NUMBERS[..], &STRINGS, &["null", "true", "false"]].concat()).prop_map(str::to_owned)
}

fn array_of(values: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    vec(values, 0..4).prop_map(|elements| format!("[ {}]", elements.join(" ,")))
}

fn object_of(values: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    let member = (select(vec!["a", "b", "é", r"\u0061", r"\u00e9"]), values)
        .prop_map(|(key, value)| format!("\"{key}\" : {value}"));
    vec(member, 0..6).prop_map(|members| format!("{{{}\n}}", members.join(",")))
}

pub fn value() -> impl Strategy<Value = String> {
    let nested = scalar()
        .prop_recursive(3, 12, 3, |inner| prop_oneof![array_of(inner.clone()), object_of(inner)]);
    prop_oneof![scalar(), nested]
}

pub fn payload() -> impl Strategy<Value = String> {
    object_of(value())
}

#[derive(Clone, Debug)]
pub enum Model {
    Compare {
        path: (&'static str, &'static str),
        operator: (&'static str, &'static str),
        right: Right,
    },
    Not(Box<Model>),
    And(Box<Model>, Box<Model>),
    Or(Box<Model>, Box<Model>),
}

#[derive(Clone, Debug)]
pub enum Right {
    Field((&'static str, &'static str)),
    Literal(Value),
}

pub fn model() -> impl Strategy<Value = Model> {
    let compare = (select(&PATHS[..]), select(&OPERATORS[..])).prop_flat_map(|(path, operator)| {
        let literal = match operator.0 {
            "==" | "!=" | "contains" => prop_oneof![3 => scalar(), 1 => array_of(scalar())].boxed(),
            "in" | "not in" => array_of(scalar()).boxed(),
            "startsWith" | "endsWith" => select(&STRINGS[..]).prop_map(str::to_owned).boxed(),
            _ => select([&NUMBERS[..], &STRINGS].concat()).prop_map(str::to_owned).boxed(),
        };
        let literal = literal.prop_map(|text| Right::Literal(text.parse().unwrap()));
        prop_oneof![3 => literal, 1 => select(&PATHS[..]).prop_map(Right::Field)]
            .prop_map(move |right| Model::Compare { path, operator, right })
    });
    compare.prop_recursive(3, 6, 2, |inner| {
        let inner = inner.prop_map(Box::new);
        prop_oneof![
            inner.clone().prop_map(Model::Not),
            (inner.clone(), inner.clone()).prop_map(|(left, right)| Model::And(left, right)),
            (inner.clone(), inner).prop_map(|(left, right)| Model::Or(left, right)),
        ]
    })
}

impl Model {
    /// With no more parentheses than precedence needs.
    pub fn expression(&self) -> String {
        let tight = |model: &Self| match model {
            Self::Or(..) => format!("({})", model.expression()),
            _ => model.expression(),
        };
        match self {
            Self::Compare { path, operator, right: Right::Field(other) } => {
                format!("{} {} {}", path.0, operator.0, other.0)
            }
            Self::Compare { path, operator, right: Right::Literal(value) } => {
                format!("{} {} {value}", path.0, operator.0)
            }
            Self::Not(inner) => format!("not ({})", inner.expression()),
            Self::And(left, right) => format!("{} && {}", tight(left), tight(right)),
            Self::Or(left, right) => format!("{} or {}", left.expression(), right.expression()),
        }
    }

    /// `None` if it compares two fields, which a match object cannot.
    pub fn match_object(&self) -> Option<Value> {
        Some(match self {
            Self::Compare { right: Right::Field(_), .. } => return None,
            Self::Compare { path, operator, right: Right::Literal(value) } => {
                json!({path.0: {operator.1: value}})
            }
            Self::Not(inner) => json!({"$not": inner.match_object()?}),
            Self::And(left, right) => {
                json!({"$and": [left.match_object()?, right.match_object()?]})
            }
            Self::Or(left, right) => json!({"$or": [left.match_object()?, right.match_object()?]}),
        })
    }

    pub fn holds(&self, payload: &Value) -> bool {
        match self {
            Self::Compare { path, operator, right } => {
                let (operator, negated) = match operator.0 {
                    "!=" => ("==", true),
                    "not in" => ("in", true),
                    other => (other, false),
                };
                negated
                    != match (payload.pointer(path.1), right) {
                        (None, Right::Literal(right)) => compare(&Value::Null, operator, right),
                        (None, Right::Field(_)) => false,
                        (Some(left), Right::Literal(right)) => compare(left, operator, right),
                        (Some(left), Right::Field(other)) => payload
                            .pointer(other.1)
                            .is_some_and(|right| compare(left, operator, right)),
                    }
            }
            Self::Not(inner) => !inner.holds(payload),
            Self::And(left, right) => left.holds(payload) && right.holds(payload),
            Self::Or(left, right) => left.holds(payload) || right.holds(payload),
        }
    }
}

fn compare(left: &Value, operator: &str, right: &Value) -> bool {
    use Value::{Array, Object, String};
    match (left, operator, right) {
        (_, "==", _) => equal(left, right),
        (_, "<", _) => order(left, right).is_some_and(Ordering::is_lt),
        (_, "<=", _) => order(left, right).is_some_and(Ordering::is_le),
        (_, ">", _) => order(left, right).is_some_and(Ordering::is_gt),
        (_, ">=", _) => order(left, right).is_some_and(Ordering::is_ge),
        (one, "in", Array(many)) | (Array(many), "contains", one) => {
            many.iter().any(|each| equal(each, one))
        }
        (String(key), "in", Object(members)) => members.contains_key(key),
        (String(text), "contains", String(part)) => text.contains(part),
        (String(text), "startsWith", String(part)) => text.starts_with(part),
        (String(text), "endsWith", String(part)) => text.ends_with(part),
        _ => false,
    }
}

fn order(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::String(left), Value::String(right)) => Some(left.cmp(right)),
        _ => left.as_f64()?.partial_cmp(&right.as_f64()?),
    }
}

pub fn equal(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len()
                && left.iter().zip(right).all(|(left, right)| equal(left, right))
        }
        (Value::Object(left), Value::Object(right)) => {
            left.len() == right.len()
                && left
                    .iter()
                    .all(|(key, left)| right.get(key).is_some_and(|right| equal(left, right)))
        }
        _ => left == right || order(left, right) == Some(Ordering::Equal),
    }
}
