//! Shapes a payload to a pipe's fields, in one pass over its top-level members.

mod evolve;
mod types;

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
};

use bytes::Bytes;
pub use evolve::{ChangeKind, FieldChange, evolve};
use millrace_core::{
    FieldErrors, clipped,
    model::{Field, FieldType, PipeSettings, SchemaMode},
};
pub(crate) use types::number_in;
pub use types::{coerce, detect};

use crate::{
    checked, enrich,
    json::{self, Node, ObjectWriter},
    stamp,
};

/// The most fields that a pipe has, whether given or added by `evolve`.
pub const MAX_FIELDS: usize = 500;
const MAX_NAME_CHARS: usize = 128;
const NULL: Cow<[u8]> = Cow::Borrowed(b"null");

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shaped {
    pub payload: Bytes,
    /// Empty unless the mode is `evolve`.
    pub changes: Vec<FieldChange>,
}

/// Why `strict` refused an event.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Rejection {
    /// `missing_field`, `extra_field` or `type_mismatch`.
    pub reason: &'static str,
    pub field: String,
    pub message: String,
}

impl Rejection {
    fn new(reason: &'static str, field: &str, fault: &str) -> Self {
        // The sender chose this name, and the database holds no NUL.
        let field = clipped(field, MAX_NAME_CHARS).replace('\0', "\u{FFFD}");
        Self { reason, message: format!("`{field}` {fault}"), field }
    }
}

/// The typed columns of a payload that has been shaped, enriched and stamped. Without fields, a
/// payload has others too.
pub fn columns(settings: &PipeSettings) -> Vec<(String, FieldType)> {
    let fields = fields(settings).iter().map(|(source, field)| (output(source, field), field.kind));
    let mut columns: Vec<(&str, FieldType)> = fields.collect();
    let stamps = stamp::names(settings).filter(|_| !columns.is_empty());
    let stamps = stamps.map(|name| (name, FieldType::String));
    let added: Vec<_> = enrich::columns(settings).chain(stamps).collect();
    for (name, kind) in added {
        match columns.iter_mut().find(|(taken, _)| *taken == name) {
            Some(column) => column.1 = kind,
            None => columns.push((name, kind)),
        }
    }
    columns.into_iter().map(|(name, kind)| (name.to_owned(), kind)).collect()
}

/// The name as sent of what goes out as `name`.
pub(crate) fn source_of<'s>(settings: &'s PipeSettings, name: &'s str) -> &'s str {
    let renamed = fields(settings).iter().find(|(_, field)| field.name.as_deref() == Some(name));
    renamed.map_or(name, |(source, _)| source)
}

fn fields(settings: &PipeSettings) -> &[(String, Field)] {
    settings.pipe_fields.as_ref().map_or(&[], |fields| &fields.0)
}

fn output<'f>(source: &'f str, field: &'f Field) -> &'f str {
    field.name.as_deref().unwrap_or(source)
}

/// What the pipe itself writes, and so cannot also be a new field.
fn reserved_names(settings: &PipeSettings) -> impl Iterator<Item = &str> {
    let renamed = fields(settings).iter().filter_map(|(_, field)| field.name.as_deref());
    renamed.chain(enrich::columns(settings).map(|(name, _)| name)).chain(stamp::names(settings))
}

fn check_name(name: &str) -> Result<(), String> {
    if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) {
        Err(format!("a name must have 1 to {MAX_NAME_CHARS} characters"))
    } else if name.contains(char::is_control) {
        Err("a name must not contain a control character".to_owned())
    } else {
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    mode: SchemaMode,
    columns: Vec<Column>,
    names: HashMap<Box<[u8]>, Name>,
}

#[derive(Clone, Debug)]
struct Column {
    source: String,
    /// The name that it goes out under, escaped and without quotes.
    key: Box<[u8]>,
    kind: FieldType,
}

#[derive(Clone, Copy, Debug)]
enum Name {
    Source(usize),
    /// Another field is renamed to this.
    Taken,
    /// Enrichment or a stamp deals with it later.
    Added,
}

impl Shape {
    /// `None` if shaping would change nothing.
    pub fn compile(settings: &PipeSettings, errors: &mut FieldErrors) -> Option<Self> {
        let (fields, mode) = (fields(settings), settings.pipe_schema_mode);
        if fields.len() > MAX_FIELDS {
            errors.add("pipe_fields", format!("must have at most {MAX_FIELDS} fields"));
            return None;
        } else if fields.is_empty() && mode == SchemaMode::Flex {
            return None;
        }
        let mut names: HashMap<Box<[u8]>, Name> =
            reserved_names(settings).map(|name| (name.as_bytes().into(), Name::Added)).collect();
        let (mut columns, mut outputs) = (Vec::new(), HashSet::new());
        for (source, field) in fields {
            let (setting, name) = (format!("pipe_fields.{source}"), output(source, field));
            checked(errors, &setting, check_name(source).and_then(|()| check_name(name)));
            if !outputs.insert(name) {
                errors.add(setting, format!("another field also goes out as `{name}`"));
            }
            names.insert(name.as_bytes().into(), Name::Taken);
            let quoted = json::quoted(name);
            let key = quoted.as_bytes()[1..quoted.len() - 1].into();
            columns.push(Column { source: source.clone(), key, kind: field.kind });
        }
        for (index, (source, _)) in fields.iter().enumerate() {
            names.insert(source.as_bytes().into(), Name::Source(index));
        }
        Some(Self { mode, columns, names })
    }

    pub fn apply(&self, payload: &Bytes) -> Result<Shaped, Rejection> {
        let strict = self.mode == SchemaMode::Strict;
        let Some(members) = json::entries(json::bare(payload)) else {
            let unchanged = Shaped { payload: payload.clone(), changes: Vec::new() };
            let rejection = || Rejection::new("type_mismatch", "$", "must be an object");
            return if strict { Err(rejection()) } else { Ok(unchanged) };
        };
        let name_of = |key: &[u8]| self.names.get(&*json::unescape(key)).copied();
        let names: Vec<_> = members.iter().map(|(key, _)| name_of(key)).collect();
        // Of a repeated key the last counts, as it does for filters.
        let mut places = vec![None; self.columns.len()];
        for (place, name) in names.iter().enumerate() {
            if let Some(Name::Source(index)) = name {
                places[*index] = Some(place);
            }
        }

        let mut out = ObjectWriter::with_capacity(payload.len() + 16);
        let (mut changes, mut new_fields, mut same) = (Vec::new(), NewFields::default(), true);
        for (place, ((key, value), name)) in members.into_iter().zip(names).enumerate() {
            match (name, self.mode) {
                (Some(Name::Source(index)), _) if places[index] == Some(place) => {
                    let column = &self.columns[index];
                    let shaped = self.value(column, value, &mut changes)?;
                    same &= *column.key == *key && *shaped == *value.0;
                    out.push(&column.key, &shaped);
                }
                (Some(Name::Source(_)), _) => same = false,
                (_, SchemaMode::Strict) => {
                    let fault = "is not one of the pipe's fields";
                    return Err(Rejection::new("extra_field", &json::lossy(key), fault));
                }
                (_, SchemaMode::Flex) | (Some(Name::Taken), _) => same = false,
                (Some(Name::Added), _) => out.push(key, value.0),
                (None, _) => {
                    new_fields.notice(key, value, MAX_FIELDS - self.columns.len(), &mut changes);
                    out.push(key, value.0);
                }
            }
        }
        for (column, _) in self.columns.iter().zip(places).filter(|(_, place)| place.is_none()) {
            if strict {
                return Err(Rejection::new("missing_field", &column.source, "is missing"));
            } else if self.mode == SchemaMode::Evolve {
                changes.push(column.change(ChangeKind::MissingField, None));
            }
            same = false;
            out.push(&column.key, &NULL);
        }
        if strict && self.columns.is_empty() {
            return Err(Rejection::new("missing_field", "$", "cannot match a pipe without fields"));
        }
        Ok(Shaped { payload: if same { payload.clone() } else { out.finish() }, changes })
    }

    fn value<'v>(
        &self,
        column: &Column,
        value: Node<'v>,
        changes: &mut Vec<FieldChange>,
    ) -> Result<Cow<'v, [u8]>, Rejection> {
        if let Some(fitted) = types::fitted(value, column.kind) {
            return Ok(fitted);
        }
        let detected = detect(value.0);
        match (self.mode, detected) {
            (SchemaMode::Strict, _) if column.kind != FieldType::Json => {
                let found = detected.map_or("null", FieldType::as_str);
                let fault = format!("must be {}, but is {found}", column.kind);
                return Err(Rejection::new("type_mismatch", &column.source, &fault));
            }
            (SchemaMode::Evolve, Some(kind)) => {
                changes.push(column.change(ChangeKind::TypeChange, detected));
                // The field is about to be widened: a price that was first seen as 10 may be 10.5.
                if kind.is_number() && column.kind.is_number() {
                    return Ok(value.0.into());
                }
            }
            _ => {}
        }
        Ok(types::converted(value, column.kind).unwrap_or(NULL))
    }
}

impl Column {
    fn change(&self, kind: ChangeKind, detected_type: Option<FieldType>) -> FieldChange {
        let previous_type = detected_type.and(Some(self.kind));
        FieldChange { kind, field: self.source.clone(), detected_type, previous_type }
    }
}

/// The new fields that one event has shown so far.
#[derive(Default)]
struct NewFields<'p>(HashSet<Cow<'p, [u8]>>);

impl<'p> NewFields<'p> {
    /// Passes over what could not become a field: a null, an unusable name, or one past the cap.
    fn notice(&mut self, key: &'p [u8], value: Node, room: usize, changes: &mut Vec<FieldChange>) {
        let name = json::unescape(key);
        if self.0.len() < room
            && let Some(kind) = detect(value.0)
            && let Ok(field) = String::from_utf8(name.to_vec())
            && check_name(&field).is_ok()
            && self.0.insert(name)
        {
            let (detected_type, previous_type) = (Some(kind), None);
            changes.push(FieldChange {
                kind: ChangeKind::NewField,
                field,
                detected_type,
                previous_type,
            });
        }
    }
}
