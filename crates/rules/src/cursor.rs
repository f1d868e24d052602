//! Reading of the text that users write: what paths and expressions have in common.

/// Why a path or an expression cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}, at position {position}")]
pub struct ParseError {
    pub message: String,
    /// In characters, from 1.
    pub position: usize,
}

pub(crate) struct Cursor<'t> {
    text: &'t str,
    /// A byte offset.
    pub at: usize,
}

impl<'t> Cursor<'t> {
    pub fn new(text: &'t str) -> Self {
        Self { text, at: 0 }
    }

    pub fn rest(&self) -> &'t str {
        &self.text[self.at..]
    }

    pub fn since(&self, start: usize) -> &'t str {
        &self.text[start..self.at]
    }

    pub fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    pub fn take_while(&mut self, mut wanted: impl FnMut(char) -> bool) -> &'t str {
        let rest = self.rest();
        let length = rest.find(|letter| !wanted(letter)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    /// Skips white space, and gives the offset reached.
    pub fn skip_space(&mut self) -> usize {
        self.take_while(char::is_whitespace);
        self.at
    }

    pub fn error_at(&self, at: usize, message: impl Into<String>) -> ParseError {
        ParseError { message: message.into(), position: self.text[..at].chars().count() + 1 }
    }

    pub fn expected(&self, what: &str) -> ParseError {
        let found = match self.peek() {
            None => "the end".to_owned(),
            Some(letter) if letter.is_control() || letter.is_whitespace() => format!("{letter:?}"),
            Some(letter) => format!("`{letter}`"),
        };
        self.error_at(self.at, format!("expected {what} but found {found}"))
    }

    /// Reads a string in single quotes, double quotes or (without escapes) backticks, if one
    /// starts here, and spells it as JSON.
    pub fn string(&mut self) -> Result<Option<String>, ParseError> {
        let start = self.at;
        let Some(quote @ ('"' | '\'' | '`')) = self.peek() else { return Ok(None) };
        self.at += 1;
        let mut json = String::from('"');
        while let Some(letter) = self.peek() {
            self.at += letter.len_utf8();
            match letter {
                _ if letter == quote => return Ok(Some(json + "\"")),
                '\\' if quote != '`' => json.push_str(self.escape()?),
                '\\' | '"' => json.extend(['\\', letter]),
                '\0'..' ' => json.push_str(&format!("\\u{:04x}", u32::from(letter))),
                _ => json.push(letter),
            }
        }
        Err(self.error_at(start, "this string is never closed"))
    }

    /// Reads what follows a backslash, and spells the escape as JSON.
    fn escape(&mut self) -> Result<&'t str, ParseError> {
        let backslash = self.at - 1;
        if self.eat("'") {
            return Ok("'");
        }
        self.at += match self.rest().as_bytes() {
            [b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 1,
            [b'u', a, b, c, d, ..] if [a, b, c, d].into_iter().all(u8::is_ascii_hexdigit) => 5,
            _ => return Err(self.error_at(backslash, "unknown escape (a backslash is `\\\\`)")),
        };
        Ok(self.since(backslash))
    }
}
