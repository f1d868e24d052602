//! The words and written values of an expression.

use super::MAX_DEPTH;
use crate::{
    cursor::{Cursor, ParseError},
    json,
};

pub(super) fn in_name(letter: char) -> bool {
    letter.is_alphanumeric() || "_$@".contains(letter)
}

/// The word at the cursor, unless it is the start of a dotted path.
pub(super) fn peek_word<'t>(cursor: &Cursor<'t>) -> &'t str {
    let rest = cursor.rest();
    let (word, after) = rest.split_at(rest.find(|letter| !in_name(letter)).unwrap_or(rest.len()));
    if after.starts_with('.') { "" } else { word }
}

/// Reads a string, a number, `true`, `false` or `nil` if one starts here, and spells it as JSON.
pub(super) fn scalar(cursor: &mut Cursor) -> Result<Option<String>, ParseError> {
    if cursor.peek().is_some_and(|letter| letter.is_ascii_digit() || "-+.".contains(letter)) {
        return number(cursor).map(Some);
    }
    let word = peek_word(cursor);
    match ["true", "false", "nil", "null"].into_iter().find(|name| name.eq_ignore_ascii_case(word))
    {
        // Read as a field, `True` would be missing and the filter would quietly drop everything.
        Some(name) if name != word => {
            Err(cursor.error_at(cursor.at, format!("write `{name}`, or `$.{word}` for a field")))
        }
        Some(name) => {
            cursor.eat(name);
            Ok(Some(if name == "nil" { "null" } else { name }.to_owned()))
        }
        None => cursor.string(),
    }
}

fn number(cursor: &mut Cursor) -> Result<String, ParseError> {
    let start = cursor.at;
    let sign = if !cursor.eat("+") && cursor.eat("-") { "-" } else { "" };
    let mut after_e = false;
    let digits = cursor.take_while(|letter| {
        let wanted = in_name(letter) || letter == '.' || (after_e && "+-".contains(letter));
        after_e = "eE".contains(letter);
        wanted
    });
    let zero = if digits.starts_with('.') { "0" } else { "" };
    let number = format!("{sign}{zero}{}", digits.replace('_', ""));
    let numeric = digits.starts_with(|letter: char| letter.is_ascii_digit() || letter == '.');
    if numeric && json::value_end(number.as_bytes(), 0, 0) == Ok(number.len()) {
        Ok(number)
    } else {
        Err(cursor.error_at(start, "expected a number such as 12, -0.5 or 1e6"))
    }
}

/// Reads the list whose `[` is at the cursor, inside `depth` other brackets.
pub(super) fn list(cursor: &mut Cursor, depth: usize) -> Result<String, ParseError> {
    check_depth(cursor, depth)?;
    cursor.eat("[");
    let mut elements = Vec::new();
    loop {
        cursor.skip_space();
        if cursor.eat("]") {
            return Ok(format!("[{}]", elements.join(",")));
        }
        elements.push(match scalar(cursor)? {
            Some(element) => element,
            None if cursor.peek() == Some('[') => list(cursor, depth + 1)?,
            None => return Err(cursor.expected("a quoted string, a number, true, false or nil")),
        });
        cursor.skip_space();
        if !cursor.eat(",") && cursor.peek() != Some(']') {
            return Err(cursor.expected("`,` or `]`"));
        }
    }
}

pub(super) fn check_depth(cursor: &Cursor, depth: usize) -> Result<(), ParseError> {
    if depth >= MAX_DEPTH {
        let message = format!("an expression may be nested at most {MAX_DEPTH} deep");
        return Err(cursor.error_at(cursor.at, message));
    }
    Ok(())
}
