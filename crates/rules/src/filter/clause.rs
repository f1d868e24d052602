//! What a compiled filter means.
//!
//! A test of a missing field, or of values of different types, is false; but a missing field
//! equals a written `nil`. `!=`, `not in` and the like are the plain opposites of their tests.

use std::{cmp::Ordering, collections::BTreeSet};

use memchr::memmem;
use regex::bytes::Regex;

use super::excerpt;
use crate::{
    Document, Path,
    json::{Kind, Node},
    pattern::Wildcard,
};

#[derive(Clone, Debug)]
pub(super) struct Clause {
    test: Test,
    /// How the user wrote it.
    label: String,
}

#[derive(Clone, Debug)]
pub(super) enum Test {
    All(Vec<Clause>),
    Any(Vec<Clause>),
    Not(Box<Test>),
    IsTrue(Operand),
    IsNil(Operand),
    Exists(Operand),
    Relation(Operand, Relation, Operand),
    /// Holds the encodings of the listed values.
    OneOf {
        operand: Operand,
        values: BTreeSet<Vec<u8>>,
        or_missing: bool,
    },
    Regex(Operand, Regex),
    Wildcard(Operand, Wildcard),
}

#[derive(Clone, Debug)]
pub(super) enum Operand {
    Field(Path),
    /// JSON text.
    Literal(String),
    Condition(Box<Clause>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    Equal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    In,
    Contains,
    StartsWith,
    EndsWith,
}

impl Clause {
    pub fn new(test: Test, source: &str) -> Self {
        Self { test, label: excerpt(source) }
    }

    pub fn into_test(self) -> Test {
        self.test
    }

    pub fn holds(&self, document: &Document) -> bool {
        self.test.holds(document)
    }

    /// `None` if the clause holds.
    pub fn why_not(&self, document: &Document) -> Option<String> {
        if let Test::All(clauses) = &self.test {
            return clauses.iter().find_map(|clause| clause.why_not(document));
        }
        (!self.holds(document)).then(|| match self.test.missing_field(document) {
            Some(path) => {
                format!("`{}` is false: `{}` is missing", self.label, excerpt(&path.to_string()))
            }
            None => format!("`{}` is false", self.label),
        })
    }
}

impl Test {
    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    fn holds(&self, document: &Document) -> bool {
        let text = |operand| Operand::value(operand, document).and_then(Node::text);
        match self {
            Self::All(clauses) => clauses.iter().all(|clause| clause.holds(document)),
            Self::Any(clauses) => clauses.iter().any(|clause| clause.holds(document)),
            Self::Not(test) => !test.holds(document),
            Self::IsTrue(operand) => operand.value(document).is_some_and(Node::is_true),
            Self::IsNil(operand) => operand.value(document).is_none_or(Node::is_null),
            Self::Exists(operand) => operand.value(document).is_some(),
            Self::Relation(left, relation, right) => left
                .value(document)
                .and_then(|left| relation.between(left, right.value(document)?))
                .unwrap_or(false),
            Self::OneOf { operand, values, or_missing } => operand
                .value(document)
                .map_or(*or_missing, |value| values.contains(&value.encoded())),
            Self::Regex(operand, regex) => text(operand).is_some_and(|text| regex.is_match(&text)),
            Self::Wildcard(operand, pattern) => {
                text(operand).is_some_and(|text| pattern.matches(&text))
            }
        }
    }

    fn missing_field<'t>(&'t self, document: &Document) -> Option<&'t Path> {
        let missing = |operand: &'t Operand| match operand {
            Operand::Field(path) if document.node(path).is_none() => Some(path),
            _ => None,
        };
        match self {
            Self::All(_) | Self::Any(_) => None,
            Self::Not(test) => test.missing_field(document),
            Self::Relation(left, _, right) => missing(left).or_else(|| missing(right)),
            Self::IsTrue(operand)
            | Self::IsNil(operand)
            | Self::Exists(operand)
            | Self::OneOf { operand, .. }
            | Self::Regex(operand, _)
            | Self::Wildcard(operand, _) => missing(operand),
        }
    }
}

impl Operand {
    fn value<'a>(&'a self, document: &'a Document) -> Option<Node<'a>> {
        match self {
            Self::Field(path) => document.node(path),
            Self::Literal(_) => self.literal(),
            Self::Condition(clause) => Some(Node::of_bool(clause.holds(document))),
        }
    }

    pub fn literal(&self) -> Option<Node<'_>> {
        if let Self::Literal(json) = self { Some(Node(json.as_bytes())) } else { None }
    }

    /// The type, where it is known without a payload.
    pub fn kind(&self) -> Option<Kind> {
        if let Self::Condition(_) = self {
            Some(Kind::Bool)
        } else {
            self.literal().map(Node::kind)
        }
    }
}

impl Relation {
    /// `None` if the relation does not apply to values of these types.
    fn between(self, left: Node, right: Node) -> Option<bool> {
        match self {
            Self::Equal => Some(left.equals(right)),
            Self::Less => left.order(right).map(Ordering::is_lt),
            Self::AtMost => left.order(right).map(Ordering::is_le),
            Self::Greater => left.order(right).map(Ordering::is_gt),
            Self::AtLeast => left.order(right).map(Ordering::is_ge),
            Self::In if right.kind() == Kind::Object => Some(right.member(&left.text()?).is_some()),
            Self::In => Some(has_element(right, left)),
            Self::Contains if left.kind() == Kind::Array => Some(has_element(left, right)),
            Self::Contains => Some(memmem::find(&left.text()?, &right.text()?).is_some()),
            Self::StartsWith => Some(left.text()?.starts_with(&right.text()?)),
            Self::EndsWith => Some(left.text()?.ends_with(&right.text()?)),
        }
    }
}

/// Encodes `wanted` once, so that a large value against a long array takes linear time.
fn has_element(array: Node, wanted: Node) -> bool {
    let (encoded, mut candidate) = (wanted.encoded(), Vec::new());
    array.elements().filter(|element| element.kind() == wanted.kind()).any(|element| {
        candidate.clear();
        element.encode(&mut candidate);
        candidate == encoded
    })
}
