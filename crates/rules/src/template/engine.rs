//! MiniJinja, set up for users' templates. It needs a deep stack, and bounds neither its memory
//! nor its time.

use millrace_core::clipped;
use minijinja::{AutoEscape, Environment, Error, ErrorKind, Value};

use super::{
    Escape, depth, escape,
    value::{self, Spellings},
};

const NAME: &str = "template";
const MAX_SOURCE_BYTES: usize = 64 << 10;
const MAX_OUTPUT_BYTES: usize = 16 << 20;
/// One unit pays for an instruction or for 64 bytes. Writing an object whole costs one for 4 bytes,
/// so each byte of the payload adds a unit.
const FUEL: u64 = 500_000;

pub(super) struct Engine {
    environment: Environment<'static>,
    escape: Escape,
}

impl Engine {
    pub(super) fn compile(source: &str, escape: Escape) -> Result<Self, String> {
        if source.len() > MAX_SOURCE_BYTES {
            return Err(format!("must be at most {} KiB", MAX_SOURCE_BYTES >> 10));
        } else if source.contains(escape::MARK) {
            return Err("must not contain a NUL character".to_owned());
        }
        depth::check(source)?;
        let mut environment = Environment::new();
        environment.set_debug(false);
        environment.set_recursion_limit(depth::MAX_RECURSION);
        environment.set_undefined_behavior(minijinja::UndefinedBehavior::Chainable);
        // With any escaping on, what a macro or block has written is not escaped again.
        environment.set_auto_escape_callback(move |_| match escape {
            Escape::Text => AutoEscape::None,
            Escape::Html => AutoEscape::Html,
            _ => AutoEscape::Custom("millrace".into()),
        });
        environment.set_formatter(move |out, state, value| escape.write(out, state, value));
        escape.add_filters(&mut environment);
        environment.remove_filter("pprint");
        environment.remove_global("debug");
        environment.remove_global("namespace");
        environment.add_template_owned(NAME, source.to_owned()).map_err(|error| explain(&error))?;
        Ok(Self { environment, escape })
    }

    pub(super) fn render(&mut self, payload: &[u8], event: &[u8]) -> Result<String, String> {
        self.environment.set_fuel(Some(FUEL + payload.len() as u64));
        let context = Value::from_pairs([
            ("payload", value::of_document(payload)),
            ("event", value::of_document(event)),
            (Spellings::VARIABLE, Value::from_object(Spellings::of(payload))),
        ]);
        let template = self.environment.get_template(NAME);
        let written = template.and_then(|template| template.render(context));
        let text = self.escape.finish(written.map_err(|error| explain(&error))?)?;
        if text.len() > MAX_OUTPUT_BYTES {
            return Err(format!("the template wrote more than {} MiB", MAX_OUTPUT_BYTES >> 20));
        }
        Ok(text)
    }
}

fn explain(error: &Error) -> String {
    let cause = match (error.kind(), error.detail()) {
        (ErrorKind::OutOfFuel, _) => "the template ran past its limit on work".to_owned(),
        (kind, Some(detail)) => format!("{kind}: {}", clipped(detail, 300)),
        (kind, None) => kind.to_string(),
    };
    error.line().map_or(cause.clone(), |line| format!("{cause}, at line {line}"))
}
