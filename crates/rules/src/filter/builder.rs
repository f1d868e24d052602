//! Builds the tests of one filter. Refuses those that could never hold, and bounds their cost.

use regex::bytes::{Regex, RegexBuilder};

use super::clause::{Operand, Relation, Test};
use crate::json::{Kind, Node};

const MAX_TESTS: usize = 1000;
const MAX_REGEXES: usize = 16;
const MAX_REGEX_BYTES: usize = 1024;
const MAX_COMPILED_REGEX_BYTES: usize = 512 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Is(Relation),
    Matches,
}

#[derive(Default)]
pub(super) struct Builder {
    tests: usize,
    regexes: usize,
}

impl Builder {
    /// Counts a test that reads the payload.
    pub fn admit(&mut self, test: Test) -> Result<Test, String> {
        self.tests += 1;
        if self.tests > MAX_TESTS {
            return Err(format!("a filter may have at most {MAX_TESTS} conditions"));
        }
        Ok(test)
    }

    pub fn compare(
        &mut self,
        left: Operand,
        operator: Operator,
        right: Operand,
    ) -> Result<Test, String> {
        check_types(&left, operator, &right)?;
        let Operator::Is(relation) = operator else {
            let regex = self.regex(&right)?;
            return self.admit(Test::Regex(left, regex));
        };
        let test = match (relation, left.kind(), right.literal()) {
            (Relation::Equal, _, Some(value)) if value.is_null() => Test::IsNil(left),
            (Relation::Equal, Some(Kind::Null), _) => Test::IsNil(right),
            (Relation::In, _, Some(list)) => Test::OneOf {
                operand: left,
                values: list.elements().map(Node::encoded).collect(),
                or_missing: list.elements().any(Node::is_null),
            },
            _ => Test::Relation(left, relation, right),
        };
        self.admit(test)
    }

    fn regex(&mut self, pattern: &Operand) -> Result<Regex, String> {
        let pattern = pattern.literal().and_then(Node::text);
        let pattern = pattern.ok_or("a regular expression must be written out as a string")?;
        self.regexes += 1;
        if self.regexes > MAX_REGEXES {
            return Err(format!("a filter may have at most {MAX_REGEXES} regular expressions"));
        } else if pattern.len() > MAX_REGEX_BYTES {
            return Err(format!("a regular expression may have at most {MAX_REGEX_BYTES} bytes"));
        }
        RegexBuilder::new(&with_ascii_classes(&String::from_utf8_lossy(&pattern)))
            .size_limit(MAX_COMPILED_REGEX_BYTES)
            .dfa_size_limit(MAX_COMPILED_REGEX_BYTES)
            .nest_limit(super::MAX_DEPTH as u32)
            .build()
            .map_err(|error| match error {
                // The last line has the cause; those before it repeat the pattern.
                regex::Error::Syntax(report) => {
                    let cause = report.lines().last().unwrap_or_default();
                    format!("bad regular expression: {}", cause.trim_start_matches("error: "))
                }
                _ => "this regular expression is too large once compiled".to_owned(),
            })
    }
}

fn check_types(left: &Operand, operator: Operator, right: &Operand) -> Result<(), String> {
    use {Kind as K, Relation as R};
    let may_be =
        |operand: &Operand, kinds: &[K]| operand.kind().is_none_or(|kind| kinds.contains(&kind));
    let both = |kinds: &[K]| may_be(left, kinds) && may_be(right, kinds);
    let is_condition = |operand: &Operand| matches!(operand, Operand::Condition(_));
    let (fits, message) = match operator {
        _ if is_condition(left) || is_condition(right) => (
            operator == Operator::Is(R::Equal) && both(&[K::Bool]),
            "a condition can only equal true or false (`not` binds tightly: write `not (a > 1)`)",
        ),
        Operator::Is(R::Equal) => return Ok(()),
        Operator::Is(R::Less | R::AtMost | R::Greater | R::AtLeast) => {
            (both(&[K::Number, K::String]), "only numbers and strings have an order")
        }
        Operator::Is(R::In) => (may_be(right, &[K::Array]), "this operator needs a list"),
        Operator::Is(R::Contains) => {
            (may_be(left, &[K::String]), "only a string or a list contains anything")
        }
        Operator::Is(R::StartsWith | R::EndsWith) | Operator::Matches => {
            (both(&[K::String]), "this operator needs a string")
        }
    };
    if fits { Ok(()) } else { Err(message.to_owned()) }
}

/// Gives `\d`, `\w`, `\s` and `\b` their ASCII meaning, as in RE2. With all of Unicode in each
/// class, a pattern as modest as `\w{32}` would pass the size limit.
fn with_ascii_classes(pattern: &str) -> String {
    let mut rewritten = String::with_capacity(pattern.len());
    let mut letters = pattern.chars();
    while let Some(letter) = letters.next() {
        match (letter == '\\').then(|| letters.next()).flatten() {
            None => rewritten.push(letter),
            Some('d') => rewritten.push_str("[[:digit:]]"),
            Some('D') => rewritten.push_str("[[:^digit:]]"),
            Some('w') => rewritten.push_str("[[:word:]]"),
            Some('W') => rewritten.push_str("[[:^word:]]"),
            Some('s') => rewritten.push_str("[[:space:]]"),
            Some('S') => rewritten.push_str("[[:^space:]]"),
            Some('b') => rewritten.push_str(r"(?-u:\b)"),
            Some('B') => rewritten.push_str(r"(?-u:\B)"),
            Some(escaped) => rewritten.extend([letter, escaped]),
        }
    }
    rewritten
}
