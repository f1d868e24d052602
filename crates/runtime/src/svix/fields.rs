//! Svix's fields and their native namesakes. The native rules check the values.

use millrace_core::{FieldErrors, PipeId};
use serde_json::{Map, Value};

use super::{Face, SvixId, check_name, spell};
use crate::http::ApiError;

type Fields = Map<String, Value>;

/// The native name, then Svix's names from the newest on, and the JSON that means "not set".
pub type Table = [(&'static str, &'static [&'static str], &'static str)];

pub const APPLICATION: &Table = &[
    ("pipe_label", &["name"], "null"),
    ("pipe_uid", &["uid"], "null"),
    ("pipe_metadata", &["metadata"], "{}"),
    ("pipe_destination_rate_limit", &["throttleRate", "rateLimit"], "null"),
];

pub const ENDPOINT: &Table = &[
    ("destination_name", &["description"], "null"),
    ("destination_uid", &["uid"], "null"),
    ("destination_metadata", &["metadata"], "{}"),
    ("destination_rate_limit", &["throttleRate", "rateLimit"], "null"),
    ("destination_event_types", &["eventTypes", "filterTypes"], "[]"),
    ("destination_channels", &["channels"], "[]"),
];

pub const EVENT_TYPE: &Table = &[
    ("event_type_description", &["description"], r#""""#),
    ("event_type_schemas", &["schemas"], "null"),
    ("event_type_group", &["groupName"], "null"),
    ("event_type_feature_flags", &["featureFlags"], "[]"),
    ("event_type_deprecated", &["deprecated"], "false"),
    ("event_type_archived", &["archived"], "false"),
];

/// For errors about fields that take more than renaming.
const OTHERS: [(&str, &str); 5] = [
    ("event_type_name", "name"),
    ("destination_batch.max_records", "batchSize"),
    ("destination_batch.max_seconds", "maxWaitSecs"),
    ("destination_transform", "code"),
    ("destination_config.", ""),
];

/// What becomes of a field that the body leaves out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Absent {
    Cleared,
    Kept,
}

/// As in Svix, fields that are not known are ignored.
pub fn translate(table: &Table, body: &Fields, absent: Absent) -> Fields {
    let mut fields = Fields::new();
    for (native, names, unset) in table {
        let given = || names.iter().filter_map(|name| body.get(*name));
        if given().next().is_some() || absent == Absent::Cleared {
            let value = given().find(|value| !value.is_null()).cloned();
            let value = value.or_else(|| serde_json::from_str(unset).ok());
            fields.insert((*native).to_owned(), value.unwrap_or_default());
        }
    }
    fields
}

pub(super) fn svix_path(native: &str) -> String {
    let renamed = [APPLICATION, ENDPOINT, EVENT_TYPE].into_iter().flatten();
    let mut names = renamed.map(|(native, names, _)| (*native, names[0])).chain(OTHERS);
    let found = names.find_map(|(from, to)| Some(format!("{to}{}", native.strip_prefix(from)?)));
    found.unwrap_or_else(|| native.to_owned())
}

/// A field that Svix requires, and the native API does not.
pub fn require(errors: &mut FieldErrors, body: &Fields, name: &str, absent: Absent) {
    if body.get(name).map_or(absent == Absent::Cleared, Value::is_null) {
        errors.add(name, "is required");
    }
}

/// A uid stands where an id can, so it must fit a path and not look like one.
pub fn check_uid(errors: &mut FieldErrors, body: &Fields, id_prefix: &str) {
    if let Some(uid) = body.get("uid").and_then(Value::as_str) {
        check_name(errors, "uid", uid, 256);
        if SvixId::read(id_prefix, uid).is_some() {
            errors.add("uid", "must not have the form of an id");
        }
    }
}

/// The native fields for the body of an application or a stream.
pub fn application(face: Face, body: &Fields, absent: Absent) -> Result<Fields, FieldErrors> {
    let mut errors = FieldErrors::default();
    require(&mut errors, body, "name", absent);
    if body.get("name").is_some_and(|name| name == "") {
        errors.add("name", "must not be empty");
    }
    check_uid(&mut errors, body, face.pipe_prefix());
    errors.into_result().map(|()| translate(APPLICATION, body, absent))
}

pub fn new_application(face: Face, id: PipeId, body: &Fields) -> Result<Fields, FieldErrors> {
    let mut fields = application(face, body, Absent::Cleared)?;
    fields.insert("pipe_name".to_owned(), spell(face.pipe_prefix(), id.as_bytes()).into());
    fields.insert("pipe_add_ingest_ts".to_owned(), false.into());
    Ok(fields)
}

/// For an application that a request describes in case the one in its path is missing.
pub fn check_same_uid(described: &Fields, in_path: &str) -> Result<(), FieldErrors> {
    match described.get("uid").is_some_and(|uid| uid == in_path) {
        true => Ok(()),
        false => Err(FieldErrors::single("uid", "must be the uid that is in the path")),
    }
}

/// The errors about such an application, as seen from the body that has it under `parent`.
pub fn errors_under(parent: &str, error: ApiError) -> ApiError {
    let Some(errors) = &error.errors else { return error };
    let mut renamed = FieldErrors::default();
    errors.iter().for_each(|(path, message)| renamed.add(svix_path(path), message));
    renamed.under(parent).into()
}
