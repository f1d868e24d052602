//! A pipe's settings, compiled for use on each event.

use bytes::Bytes;
use memchr::{memchr, memmem::Finder};
use millrace_core::{FieldErrors, Timestamp, model::Pipe, partition::Key};

use crate::{
    DedupKey, Document, Filter, Path, checked, json::Kind, keys::Keys, path::Step, stamp::Stamps,
};

#[derive(Clone, Debug)]
pub struct PipeRules {
    type_field: TypeField,
    filter: Option<Filter>,
    keys: Keys,
    stamps: Stamps,
}

impl PipeRules {
    pub fn compile(pipe: &Pipe) -> Result<Self, FieldErrors> {
        let (settings, mut errors) = (&pipe.settings, FieldErrors::default());
        let type_path = match settings.pipe_event_type_field.as_str() {
            "" => "type",
            path => path,
        };
        let type_path = checked(&mut errors, "pipe_event_type_field", type_path.parse());
        let filter = settings
            .pipe_filter
            .as_ref()
            .and_then(|filter| checked(&mut errors, "pipe_filter", Filter::compile(filter)));
        let keys = Keys::compile(pipe, &mut errors);
        let stamps = Stamps::compile(settings, &mut errors);
        let Some(type_field) = type_path.map(TypeField::new) else { return Err(errors) };
        errors.into_result().map(|()| Self { type_field, filter, keys, stamps })
    }

    /// The string, or the text of the number, in `pipe_event_type_field`.
    pub fn event_type(&self, document: &Document) -> Option<String> {
        self.type_field.read(document)
    }

    pub fn filter(&self) -> Option<&Filter> {
        self.filter.as_ref()
    }

    /// `None` if the pipe is unordered. Events whose field is missing or null share one key.
    pub fn ordering_key(&self, document: &Document) -> Option<Key> {
        self.keys.ordering(document)
    }

    pub fn dedup_key(&self, document: &Document) -> DedupKey {
        self.keys.dedup(document)
    }

    /// The payload with the fields of `pipe_add_ingest_ts` and `pipe_add_ingest_ip`.
    pub fn stamp(&self, payload: &Bytes, received_at: Timestamp, client_ip: &str) -> Bytes {
        self.stamps.apply(payload, received_at, client_ip).unwrap_or_else(|| payload.clone())
    }
}

#[derive(Clone, Debug)]
struct TypeField {
    path: Path,
    /// The path's last key in quotes. Most payloads without the field are ruled out by a search.
    quoted_key: Option<Finder<'static>>,
}

impl TypeField {
    fn new(path: Path) -> Self {
        let quoted_key = path.steps().iter().rev().find_map(|step| match step {
            Step::Key(name) => Some(Finder::new(&[b"\"", &**name, b"\""].concat()).into_owned()),
            Step::Index(_) => None,
        });
        Self { path, quoted_key }
    }

    fn read(&self, document: &Document) -> Option<String> {
        let payload = document.payload();
        let unseen = self.quoted_key.as_ref().is_some_and(|key| key.find(payload).is_none());
        if unseen && memchr(b'\\', payload).is_none() {
            return None;
        }
        let value = document.node(&self.path)?;
        let text = if value.kind() == Kind::Number { value.0.into() } else { value.text()? };
        Some(String::from_utf8_lossy(&text).into_owned())
    }
}
