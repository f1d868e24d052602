//! A cell as a JSON value. It is text unless its column is given a type, since `007`, `1.234` and
//! `01/02` each mean different things to different people.

use millrace_core::clipped;
use serde_json::{Number, Value};

const SHOWN_LETTERS: usize = 40;
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Number,
    Boolean,
    Json,
}

pub fn typed_column(text: &str) -> Result<(String, Kind), &'static str> {
    const FORM: &str = "write NAME=number, NAME=boolean, NAME=json or NAME=text";
    let (name, kind) = text.rsplit_once('=').ok_or(FORM)?;
    let kind = match kind {
        "text" => Kind::Text,
        "number" => Kind::Number,
        "boolean" => Kind::Boolean,
        "json" => Kind::Json,
        _ => return Err(FORM),
    };
    Ok((name.to_owned(), kind))
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

pub struct Notation {
    pub decimal: Option<Decimal>,
    /// Where commas divide the cells, a point is not a thousands separator.
    pub has_commas_between: bool,
}

impl Notation {
    pub fn read(&self, kind: Kind, cell: &str) -> Result<Value, String> {
        let value = cell.trim();
        let read = match kind {
            Kind::Text => Ok(cell.into()),
            _ if value.is_empty() => Ok(Value::Null),
            Kind::Number => self.number(value).map(Value::Number),
            Kind::Json => serde_json::from_str(value).map_err(|_| "is not JSON"),
            Kind::Boolean => match &*value.to_lowercase() {
                "true" | "yes" | "1" => Ok(true.into()),
                "false" | "no" | "0" => Ok(false.into()),
                _ => Err("is not true, false, yes, no, 1 or 0"),
            },
        };
        read.map_err(|why| format!("`{}` {why}", clipped(value, SHOWN_LETTERS)))
    }

    /// The digits are kept, however many there are.
    fn number(&self, text: &str) -> Result<Number, &'static str> {
        let (sign, digits) = match text.strip_prefix(['-', '−']) {
            Some(digits) => ("-", digits),
            None => ("", text.strip_prefix('+').unwrap_or(text)),
        };
        let (mark, separator, complaint) = match self.decimal {
            None if !self.has_commas_between && ungrouped(digits, '.').is_some() => {
                return Err("could be thousands or a fraction; give --decimal point or comma");
            }
            None => ('.', None, "is not a plain number; for 1,5 or 1,000 give --decimal"),
            Some(Decimal::Point) => ('.', Some(','), "is not a number with a decimal point"),
            Some(Decimal::Comma) => (',', Some('.'), "is not a number with a decimal comma"),
        };
        let (whole, fraction) = match digits.split_once(mark) {
            Some(("", fraction)) => ("0", format!(".{fraction}")),
            Some((whole, fraction)) => (whole, format!(".{fraction}")),
            None => (digits, String::new()),
        };
        let joined = separator.and_then(|separator| ungrouped(whole, separator));
        let whole = joined.as_deref().unwrap_or(whole);
        if whole.contains('.') || !whole.starts_with(|letter: char| letter.is_ascii_digit()) {
            return Err(complaint);
        }
        format!("{sign}{whole}{fraction}").parse().map_err(|_| complaint)
    }
}

/// The digits of a whole number that is written in groups of three.
fn ungrouped(text: &str, separator: char) -> Option<String> {
    let groups: Vec<_> = text.split(|it: char| it == separator || SPACERS.contains(&it)).collect();
    let (first, rest) = groups.split_first()?;
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && !rest.is_empty()
        && rest.iter().all(|group| group.len() == 3)
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    is_grouped.then(|| groups.concat())
}
