//! Compiles match objects, such as `{"type": "order.*", "data.amount": {"$gt": 100}}`.

use serde_json::Value;

use super::{
    FilterError, MAX_DEPTH,
    builder::{Builder, Operator},
    check_length,
    clause::{Clause, Operand, Relation, Test},
    excerpt,
};
use crate::{Path, pattern::Wildcard};

pub(super) fn compile(source: &Value) -> Result<Clause, FilterError> {
    if is_deeper_than(source, MAX_DEPTH) {
        return Err(FilterError::TooDeep);
    }
    check_length(&source.to_string())?;
    Compiler::default().pattern(None, source)
}

fn is_deeper_than(value: &Value, levels: usize) -> bool {
    let deeper = |inner| is_deeper_than(inner, levels - 1);
    match value {
        Value::Array(elements) => levels == 0 || elements.iter().any(deeper),
        Value::Object(members) => levels == 0 || members.values().any(deeper),
        _ => false,
    }
}

#[derive(Default)]
struct Compiler {
    builder: Builder,
    /// The keys that lead to what is being compiled.
    keys: Vec<String>,
}

type Compiled<T> = Result<T, FilterError>;

impl Compiler {
    /// What `pattern` asks of `field`, or of the whole payload.
    fn pattern(&mut self, field: Option<&Path>, pattern: &Value) -> Compiled<Clause> {
        let test = match (pattern, field) {
            (Value::Object(members), _) if field.is_none() || !members.is_empty() => {
                let member = |(key, value): (&String, _)| {
                    self.under(key, |compiler| compiler.member(field, key, value))
                };
                Test::All(members.iter().map(member).collect::<Compiled<_>>()?)
            }
            (_, None) => return Err(self.error("expected a match object")),
            (Value::String(text), Some(field)) if text.contains('*') => {
                self.admit(Test::Wildcard(Operand::Field(field.clone()), Wildcard::new(text)))?
            }
            (_, Some(field)) => self.compare(field, Operator::Is(Relation::Equal), pattern)?,
        };
        Ok(labelled(test, field, &pattern.to_string()))
    }

    fn member(&mut self, field: Option<&Path>, key: &str, value: &Value) -> Compiled<Clause> {
        if key
            .strip_prefix('$')
            .is_some_and(|name| !name.is_empty() && !name.starts_with(['.', '[']))
        {
            let test = self.operator(field, key, value)?;
            return Ok(labelled(test, field, &format!("{{\"{key}\": {value}}}")));
        }
        let inner: Path = key.parse().map_err(|error| self.error(error))?;
        let path = match field {
            Some(outer) => outer.join(&inner).ok_or_else(|| {
                self.error(format_args!("a path may have at most {} bytes", Path::MAX_BYTES))
            })?,
            None => inner,
        };
        self.pattern(Some(&path), value)
    }

    fn operator(&mut self, field: Option<&Path>, name: &str, value: &Value) -> Compiled<Test> {
        let operator = match name {
            "$and" => return self.alternatives(field, value).map(Test::All),
            "$or" => return self.alternatives(field, value).map(Test::Any),
            "$not" => return Ok(self.pattern(field, value)?.into_test().negated()),
            "$exists" => return self.exists(self.required(field)?, value),
            "$eq" | "$ne" => Operator::Is(Relation::Equal),
            "$gt" => Operator::Is(Relation::Greater),
            "$gte" => Operator::Is(Relation::AtLeast),
            "$lt" => Operator::Is(Relation::Less),
            "$lte" => Operator::Is(Relation::AtMost),
            "$in" | "$nin" => Operator::Is(Relation::In),
            "$contains" => Operator::Is(Relation::Contains),
            "$startsWith" => Operator::Is(Relation::StartsWith),
            "$endsWith" => Operator::Is(Relation::EndsWith),
            "$regex" => Operator::Matches,
            _ => return Err(self.error("unknown operator (a field named `$a` is written `$.$a`)")),
        };
        let test = self.compare(self.required(field)?, operator, value)?;
        Ok(if matches!(name, "$ne" | "$nin") { test.negated() } else { test })
    }

    fn alternatives(&mut self, field: Option<&Path>, list: &Value) -> Compiled<Vec<Clause>> {
        let patterns = list.as_array().filter(|patterns| !patterns.is_empty());
        let patterns = patterns.ok_or_else(|| self.error("expected a list that is not empty"))?;
        let compile = |(index, pattern): (usize, _)| {
            self.under(&index.to_string(), |compiler| compiler.pattern(field, pattern))
        };
        patterns.iter().enumerate().map(compile).collect()
    }

    fn exists(&mut self, field: &Path, wanted: &Value) -> Compiled<Test> {
        let wanted = wanted.as_bool().ok_or_else(|| self.error("expected true or false"))?;
        let test = self.admit(Test::Exists(Operand::Field(field.clone())))?;
        Ok(if wanted { test } else { test.negated() })
    }

    fn compare(&mut self, field: &Path, operator: Operator, value: &Value) -> Compiled<Test> {
        let (left, right) = (Operand::Field(field.clone()), Operand::Literal(value.to_string()));
        self.builder.compare(left, operator, right).map_err(|message| self.error(message))
    }

    fn admit(&mut self, test: Test) -> Compiled<Test> {
        self.builder.admit(test).map_err(|message| self.error(message))
    }

    fn required<'p>(&self, field: Option<&'p Path>) -> Compiled<&'p Path> {
        field.ok_or_else(|| self.error("this operator belongs under a field"))
    }

    fn under<T>(&mut self, key: &str, compile: impl FnOnce(&mut Self) -> T) -> T {
        self.keys.push(key.to_owned());
        let compiled = compile(self);
        self.keys.pop();
        compiled
    }

    fn error(&self, message: impl ToString) -> FilterError {
        FilterError::MatchObject {
            key: excerpt(&self.keys.join(".")),
            message: message.to_string(),
        }
    }
}

/// Labels a test with a match object that asks for it alone.
fn labelled(test: Test, field: Option<&Path>, pattern: &str) -> Clause {
    match field {
        Some(field) => {
            Clause::new(test, &format!("{{{}: {pattern}}}", Value::from(field.to_string())))
        }
        None => Clause::new(test, pattern),
    }
}
