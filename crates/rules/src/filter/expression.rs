//! Parses expressions. From loosest to tightest, as in expr-lang: `or`, `and`, comparisons, `not`.

use super::{
    builder::{Builder, Operator},
    clause::{Clause, Operand, Relation, Test},
    literal::{self, check_depth, in_name, peek_word},
};
use crate::{
    Path,
    cursor::{Cursor, ParseError},
    json::Kind,
};

/// Longer spellings come first.
const SYMBOLS: [(&str, Relation); 6] = [
    ("==", Relation::Equal),
    ("!=", Relation::Equal),
    ("<=", Relation::AtMost),
    (">=", Relation::AtLeast),
    ("<", Relation::Less),
    (">", Relation::Greater),
];

/// Each may follow `not`.
const WORDS: [(&str, Operator); 5] = [
    ("in", Operator::Is(Relation::In)),
    ("contains", Operator::Is(Relation::Contains)),
    ("startsWith", Operator::Is(Relation::StartsWith)),
    ("endsWith", Operator::Is(Relation::EndsWith)),
    ("matches", Operator::Matches),
];

pub(super) fn parse(text: &str) -> Result<Clause, ParseError> {
    let mut parser = Parser { cursor: Cursor::new(text), builder: Builder::default() };
    let start = parser.cursor.skip_space();
    let operand = parser.any(0)?;
    if parser.cursor.peek().is_some() {
        return Err(parser.cursor.expected("an operator such as `==`, `in`, `and` or `or`"));
    }
    parser.clause(operand, start)
}

struct Parser<'t> {
    cursor: Cursor<'t>,
    builder: Builder,
}

type Parsed = Result<Operand, ParseError>;

/// Left of an operator, `["a b"]` is a field with an odd name. On the right it is a list.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Left,
    Right,
}

impl Parser<'_> {
    fn any(&mut self, depth: usize) -> Parsed {
        self.chain(["or", "||"], Test::Any, |parser| parser.all(depth))
    }

    fn all(&mut self, depth: usize) -> Parsed {
        self.chain(["and", "&&"], Test::All, |parser| parser.comparison(depth))
    }

    /// A chain is one flat list, so its length costs no stack.
    fn chain(
        &mut self,
        [word, symbol]: [&str; 2],
        join: fn(Vec<Clause>) -> Test,
        link: impl Fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let start = self.cursor.skip_space();
        let mut clauses = Vec::new();
        loop {
            let link_start = self.cursor.skip_space();
            let operand = link(self)?;
            self.cursor.skip_space();
            let more = peek_word(&self.cursor) == word || self.cursor.rest().starts_with(symbol);
            if !more && clauses.is_empty() {
                return Ok(operand);
            }
            clauses.push(self.clause(operand, link_start)?);
            if !(self.eat_word(word) || self.cursor.eat(symbol)) {
                return Ok(self.condition(join(clauses), start));
            }
        }
    }

    /// One operand, one comparison, or a range such as `1 < a <= 9`.
    fn comparison(&mut self, depth: usize) -> Parsed {
        let start = self.cursor.skip_space();
        let (mut left, mut left_start) = (self.operand(depth, Side::Left)?, start);
        let mut clauses = Vec::new();
        let mut is_range = true;
        loop {
            let operator_start = self.cursor.skip_space();
            let Some((operator, negated)) = self.operator()? else { break };
            is_range &= matches!(
                operator,
                Operator::Is(
                    Relation::Less | Relation::AtMost | Relation::Greater | Relation::AtLeast
                )
            );
            if !is_range && !clauses.is_empty() {
                return Err(self
                    .cursor
                    .error_at(operator_start, "join comparisons with `and` or `or`"));
            }
            let right_start = self.cursor.skip_space();
            let right = self.operand(depth, Side::Right)?;
            let test = self.builder.compare(left, operator, right.clone());
            let test = test.map_err(|message| self.cursor.error_at(operator_start, message))?;
            let test = if negated { test.negated() } else { test };
            clauses.push(Clause::new(test, self.cursor.since(left_start)));
            (left, left_start) = (right, right_start);
        }
        Ok(match <[Clause; 1]>::try_from(clauses) {
            Ok([only]) => Operand::Condition(Box::new(only)),
            Err(none) if none.is_empty() => left,
            Err(range) => self.condition(Test::All(range), start),
        })
    }

    /// The operator here, if any, and whether it is negated.
    fn operator(&mut self) -> Result<Option<(Operator, bool)>, ParseError> {
        if let Some((symbol, relation)) =
            SYMBOLS.into_iter().find(|(symbol, _)| self.cursor.eat(symbol))
        {
            return Ok(Some((Operator::Is(relation), symbol == "!=")));
        }
        let negated = self.eat_word("not");
        self.cursor.skip_space();
        match WORDS.into_iter().find(|(word, _)| self.eat_word(word)) {
            Some((_, operator)) => Ok(Some((operator, negated))),
            None if negated => {
                Err(self.cursor.expected("`in`, `contains`, `startsWith`, `endsWith` or `matches`"))
            }
            None => Ok(None),
        }
    }

    fn operand(&mut self, depth: usize, side: Side) -> Parsed {
        let start = self.cursor.skip_space();
        if self.eat_word("not") || self.cursor.eat("!") {
            check_depth(&self.cursor, depth)?;
            let inner_start = self.cursor.skip_space();
            let inner = self.operand(depth + 1, Side::Left)?;
            let test = self.clause(inner, inner_start)?.into_test().negated();
            return Ok(self.condition(test, start));
        }
        if let Some(json) = literal::scalar(&mut self.cursor)? {
            return Ok(Operand::Literal(json));
        }
        let reserved = ["and", "or", "in"].contains(&peek_word(&self.cursor));
        match self.cursor.peek() {
            Some('(') => self.parenthesised(depth),
            Some('[') if side == Side::Right => {
                literal::list(&mut self.cursor, depth).map(Operand::Literal)
            }
            Some(letter) if letter == '[' || (in_name(letter) && !reserved) => {
                Path::read(&mut self.cursor, in_name).map(Operand::Field)
            }
            _ => Err(self.cursor.expected("a field or a value")),
        }
    }

    fn parenthesised(&mut self, depth: usize) -> Parsed {
        check_depth(&self.cursor, depth)?;
        self.cursor.eat("(");
        let inner = self.any(depth + 1)?;
        if self.cursor.eat(")") {
            Ok(inner)
        } else {
            Err(self.cursor.expected("an operator or `)`"))
        }
    }

    /// The operand that was just read from `start`, where a truth value is needed.
    fn clause(&mut self, operand: Operand, start: usize) -> Result<Clause, ParseError> {
        let test = match operand {
            Operand::Condition(clause) => return Ok(*clause),
            _ if operand.kind().is_some_and(|kind| kind != Kind::Bool) => {
                Err("expected a condition, but this value is never true or false".to_owned())
            }
            _ => self.builder.admit(Test::IsTrue(operand)),
        };
        let test = test.map_err(|message| self.cursor.error_at(start, message))?;
        Ok(Clause::new(test, self.cursor.since(start)))
    }

    fn condition(&self, test: Test, start: usize) -> Operand {
        Operand::Condition(Box::new(Clause::new(test, self.cursor.since(start))))
    }

    fn eat_word(&mut self, word: &str) -> bool {
        peek_word(&self.cursor) == word && self.cursor.eat(word)
    }
}
