//! Putting the API's errors beside the fields that they are about.

use millrace_runtime::http::ApiError;

use super::{
    field::{Field, Kind},
    submission::Filled,
};

#[derive(Default)]
pub(crate) struct Faults {
    placed: Vec<Fault>,
    /// What is about no field of the form.
    pub(super) general: Vec<String>,
}

pub(super) struct Fault {
    pub path: String,
    pub label: &'static str,
    /// In a table.
    pub row: Option<usize>,
    pub message: String,
}

impl Faults {
    pub(crate) fn of(filled: &Filled, error: &ApiError) -> Self {
        let mut faults = Self::default();
        let Some(errors) = &error.errors else {
            let taken = match error.code {
                "duplicate_origin" => Some("origin_domain"),
                code => code.strip_prefix("duplicate_"),
            };
            match taken.and_then(|path| place(filled, path, &error.message)) {
                Some(fault) => faults.placed.push(fault),
                None => faults.general.push(error.message.clone()),
            }
            return faults;
        };
        for (path, message) in errors.iter() {
            match place(filled, path, message) {
                Some(fault) => faults.placed.push(fault),
                None => faults.general.push(format!("{path}: {message}")),
            }
        }
        let position = |fault: &Fault| filled.form.fields().position(|it| it.path == fault.path);
        faults.placed.sort_by_cached_key(|fault| (position(fault), fault.row));
        faults
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.placed.is_empty() && self.general.is_empty()
    }

    pub(super) fn all(&self) -> &[Fault] {
        &self.placed
    }

    pub(super) fn about<'a>(&'a self, field: &'a Field) -> impl Iterator<Item = &'a Fault> {
        self.placed.iter().filter(|fault| fault.path == field.path)
    }
}

/// The rest of `path`, if it leads to or into `parent`.
fn within<'a>(path: &'a str, parent: &str) -> Option<&'a str> {
    let rest = path.strip_prefix(parent)?;
    rest.strip_prefix('.').or(rest.is_empty().then_some(""))
}

/// At the innermost field that holds `path`, or else at the first one inside it.
fn place(filled: &Filled, path: &str, message: &str) -> Option<Fault> {
    let fields = || filled.form.fields().filter(|field| filled.applies(field));
    let holders = fields().filter_map(|field| Some((field, within(path, &field.path)?)));
    let (field, rest) = holders
        .max_by_key(|(field, _)| field.path.len())
        .or_else(|| Some((fields().find(|field| within(&field.path, path).is_some())?, "")))?;
    let text = filled.text(field);
    let cell = match &field.kind {
        Kind::Rows(table) if !rest.is_empty() => table.locate(&text, rest),
        _ => None,
    };
    let line =
        || text.lines().map(str::trim).filter(|line| !line.is_empty()).nth(rest.parse().ok()?);
    let message = match (&field.kind, cell) {
        (_, Some((_, Some(column)))) => format!("{column}: {message}"),
        (_, Some(_)) => sentence(message),
        _ if rest.is_empty() => sentence(message),
        (Kind::Lines | Kind::Checklist(_), _) => format!("{}: {message}", line().unwrap_or(rest)),
        _ => format!("{rest}: {message}"),
    };
    let row = cell.map(|(row, _)| row);
    Some(Fault { path: field.path.clone(), label: field.label, row, message })
}

/// The API's messages follow a field's name, which here stands elsewhere.
fn sentence(message: &str) -> String {
    let mut letters = message.chars();
    match message.split(' ').next() {
        Some("is" | "has" | "does" | "applies" | "sets" | "names" | "or") => {
            format!("This {message}")
        }
        _ => letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect(),
    }
}
