//! What calls into std, tokio and the runtime do.
//!
//! Each file has one `match` on the name of a function or a method, so teaching the lint another is
//! one more arm. An arm gives the result, and says what else happens through the interpreter: it
//! calls closures, changes the receiver, or drops values. A call that has no arm is an escape, and
//! its arguments are forgotten.

mod aggregates;
mod cells;
mod collections;
mod concurrency;
mod functions;
mod iterators;
mod options;
mod runtime;
mod scalars;
mod updates;
mod values;
mod worker_state;

use super::interpret::{Interpreter, Invocation, Library, Step};
use super::state::{Kind, Value};
use crate::lint::semantic::{self, CONTEXT_BUILDER, CellKind, Meaning, Type};

pub struct Libraries;

impl Library for Libraries {
    fn call_function<'a>(
        &self,
        it: &mut Interpreter<'a>,
        function: &'a Meaning,
        call: &Invocation<'a>,
    ) -> Step<Option<Value<'a>>> {
        let Some((library, owner, _)) = function.foreign() else { return Ok(None) };
        let result = match library {
            semantic::Library::Runtime => runtime::function(it, owner, call)?,
            semantic::Library::Format => Some(runtime::format_function(it, call)),
            semantic::Library::Standard => match concurrency::function(it, owner, call)? {
                None => functions::function(it, owner, call)?,
                result => result,
            },
            semantic::Library::Other => return Ok(None),
        };
        // `Vec::len(&a)` is `a.len()`.
        if result.is_none()
            && !call.arguments.is_empty()
            && (owner.starts_with(char::is_uppercase) || owner == "str")
            && !call.name.starts_with("from")
            && !call.name.starts_with("new")
        {
            return it.call_method(call.clone()).map(Some);
        }
        Ok(result
            .inspect(|_| call.arguments.iter().for_each(|argument| it.state.note_read(argument))))
    }

    fn call_method<'a>(
        &self,
        it: &mut Interpreter<'a>,
        call: &Invocation<'a>,
    ) -> Step<Option<Value<'a>>> {
        let receiver = call.argument(0);
        // Of a clone or a view, as of the capture itself, only the fields that are named are read.
        if let Some(result) = values::transparent_method(it, call, &receiver) {
            return Ok(Some(result));
        }
        let result = match &receiver.kind {
            Kind::Context { .. }
            | Kind::Broadcast(_)
            | Kind::Udf(_)
            | Kind::Job(_)
            | Kind::Choice(_) => runtime::method(it, call, &receiver)?,
            Kind::Resource(CONTEXT_BUILDER) => Some(runtime::context_builder_method(it, call)),
            Kind::Record(record) if matches!(record.ty, Type::Aggregate) => {
                aggregates::method(it, call, &receiver)?
            }
            Kind::Optional(optional) if options::is_only_a_guard(optional, call.name) => {
                return Ok(None);
            }
            Kind::Optional(_) => options::method(it, call, &receiver)?,
            Kind::Collection(collection) => collections::method(it, call, &receiver, collection)?,
            Kind::Entry(entry) => collections::entry_method(it, call, entry)?,
            Kind::Cell(CellKind::Lazy, _) | Kind::Pointer(_) => return Ok(None),
            Kind::Cell(kind, slot) => cells::method(it, call, &receiver, *kind, *slot)?,
            Kind::Number { .. }
            | Kind::Float { .. }
            | Kind::Bool(_)
            | Kind::Text { .. }
            | Kind::Range { .. } => scalars::method(it, call, &receiver)?,
            _ => None,
        };
        let models = [concurrency::method, iterators::method, values::method];
        let result = models.iter().try_fold(result, |result, model| match result {
            None => model(it, call, &receiver),
            result => Ok(result),
        })?;
        Ok(result
            .inspect(|_| call.arguments.iter().for_each(|argument| it.state.note_read(argument))))
    }
}
