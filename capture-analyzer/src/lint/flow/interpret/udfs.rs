//! Runs a UDF's body as a worker would, to learn what it does with its captures.

use std::cell::Cell;
use std::mem;
use std::rc::Rc;

use super::interpreter::Interpreter;
use crate::lint::flow::state::{
    Access, Kind, MAX_PARTS, Origin, PartId, Projection, UdfValue, Value,
};
use crate::lint::flow::trace::{CapturedValue, Effects, Udf, UdfName};
use crate::lint::source::Span;
use crate::lint::syntax::{self, Capture, Closure, Expr, Jump, Local, Pattern};

impl<'a> Interpreter<'a> {
    pub(super) fn define_udf(&mut self, closure: &'a Closure, udf: &'a syntax::Udf) -> Value<'a> {
        let values: Vec<_> =
            udf.captures.iter().map(|capture| self.captured_value(capture)).collect();
        let (mut parts, mut built) = (Vec::new(), Value::default());
        let effects = self.as_worker(|it| {
            let first_part = it.state.parts.next_id();
            parts.extend(udf.captures.iter().map(|capture| it.track_capture(capture, first_part)));
            let rows: Vec<Value> =
                closure.parameters.iter().map(|parameter| it.row(parameter)).collect();
            if let (Ok(mut result), _) = it.run_closure_body(closure, &rows, true)
                && udf.is_builder
            {
                // A builder that returns a `Result` gives its `Ok` type.
                if let Kind::Optional(optional) = result.kind {
                    result = optional.inner.clone();
                }
                built = it.state.outline(&result, &mut { MAX_PARTS });
            }
        });
        let captures: Vec<_> = values.into_iter().zip(parts).collect();
        let describe = |(capture, (value, part)): (&'a Capture, &(Value<'a>, PartId))| {
            self.captured(capture, value, *part)
        };
        let captured_values = udf.captures.iter().zip(&captures).map(describe).collect();
        let definition = self.record_udf(
            UdfName { variable: udf.name.as_deref(), is_builder: udf.is_builder },
            closure.head,
            Some(&closure.body),
            captured_values,
            effects,
        );
        let is_tracked = captures.iter().any(|(value, _)| value.is_tracked())
            || !definition.effects.statics_written.is_empty();
        let udf =
            UdfValue { definition, captures, is_tracked, built, may_be_built: Cell::new(false) };
        Value::new(Kind::Udf(Some(Rc::new(udf))), self.state.logic.fresh(0))
    }

    pub(super) fn define_function_udf(&mut self) {
        let function = self.state.frame.function;
        let effects = self.as_worker(|it| {
            for local in function.parameters.iter().filter_map(|it| it.pattern.variable()) {
                let origin = it.row(&Pattern::Bind(local)).origin;
                it.rebind(local, origin);
            }
            let _ = it.with_target(it.target(Some(Jump::Return), None), |it| {
                it.run_block(&function.body)
            });
        });
        let name = UdfName { variable: Some(&function.name), is_builder: false };
        self.record_udf(name, function.name_span, None, Vec::new(), effects);
    }

    /// The clone that the UDF keeps.
    fn captured_value(&mut self, capture: &'a Capture) -> Value<'a> {
        let variable = self.state.variable(capture.local);
        self.state.note_read(&variable);
        let value = capture.fields.iter().fold(variable, |whole, name| {
            let whole = self.state.dereference(whole);
            self.state.project(&whole, Projection::Field(name))
        });
        self.state.duplicate(&value)
    }

    /// Makes the variable of `capture` the root of a tree of parts, and returns the part that is shipped.
    fn track_capture(&mut self, capture: &'a Capture, first_part: PartId) -> PartId {
        let root = match self.state.variable(capture.local).origin {
            Origin::Captured(root) if root >= first_part => root,
            _ => {
                let root = self
                    .state
                    .parts
                    .add_root(&self.state.frame.function.locals[capture.local].name);
                self.rebind(capture.local, Origin::Captured(root));
                root
            }
        };
        let part =
            capture.fields.iter().fold(root, |part, name| self.state.parts.child(part, name));
        self.state.parts[part].is_shipped = true;
        part
    }

    /// A worker has a copy of the variable, which it cannot change.
    fn rebind(&mut self, local: usize, origin: Origin) {
        let copy = self.state.variable(local).with_access(Access::default()).borrow(false);
        self.state.memory.slots.set(self.state.frame.base + local, copy.with_origin(origin));
    }

    /// The argument for `parameter`. It has been through serde, as the captures have.
    fn row(&mut self, parameter: &Pattern) -> Value<'a> {
        let function = self.state.frame.function;
        let variable = parameter.variable().map(|local| &function.locals[local]);
        let Some(Local { name, is_mutable: false, .. }) = variable else { return Value::default() };
        let part = self.state.parts.add_root(name);
        (self.state.parts[part].is_shipped, self.state.parts[part].is_in_row) = (true, true);
        Value::default().with_origin(Origin::Captured(part))
    }

    /// Nothing that `run` does to the state lasts.
    fn as_worker(&mut self, run: impl FnOnce(&mut Self)) -> Effects<'a> {
        let outer = self.state.worker.replace(Effects::default());
        let (fork, progress, closures) =
            (self.state.fork(), self.state.progress, self.closures.len());
        let statement = self.state.statement;
        run(self);
        // What a closure reads counts, whether or not a call of it was seen.
        while let Some((closure, ..)) =
            (self.closures.len() > closures).then(|| self.closures.pop()).flatten()
        {
            if !closure.has_run.get() {
                let _ = self.call_closure(&closure, Vec::new(), None);
            }
        }
        self.state.rewind(fork);
        self.state.logic.is_coarse = outer.is_some();
        self.state.trace.uses_runtime = true;
        (self.state.progress, self.state.statement) = (progress, statement);
        mem::replace(&mut self.state.worker, outer).unwrap_or_default()
    }

    fn captured(
        &mut self,
        capture: &'a Capture,
        value: &Value<'a>,
        id: PartId,
    ) -> CapturedValue<'a> {
        let part = &mut self.state.parts[id];
        // The capture analysis saw a use that this run did not, such as one in a local macro.
        part.is_read |=
            !capture.is_from_shared_scope && part.children.is_empty() && part.receiver.is_none();
        let receiver = part.receiver;

        let components =
            self.state.contents(value, Some(id)).components.into_iter().map(|it| it.1).collect();
        CapturedValue { capture, components, bytes: self.state.least_bytes(value), receiver }
    }

    fn record_udf(
        &mut self,
        name: UdfName<'a>,
        head: Span,
        body: Option<&'a Expr>,
        captured_values: Vec<CapturedValue<'a>>,
        effects: Effects<'a>,
    ) -> Rc<Udf<'a>> {
        let function = self.state.frame.id;
        let udf = Rc::new(Udf {
            name,
            defined: self.state.event(head),
            function,
            body,
            captured_values,
            effects,
        });
        self.state.trace.udfs.push(Rc::clone(&udf));
        udf
    }
}
