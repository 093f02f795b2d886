//! Closures that are not UDFs, and the bodies of those that are.

use std::mem;
use std::rc::Rc;

use super::value::{ClosureValue, Shape, Value};
use super::{Flow, Frame, Step};
use crate::lint::syntax::Closure;

impl Flow {
    /// Nobody knows when a closure will run, so what it does here is undone. What it uses is still
    /// checked, since a handle that is destroyed now stays so.
    pub(super) fn define_closure(&mut self, closure: &'static Closure) -> Value {
        if let Some(udf) = &closure.udf {
            return self.define_udf(closure, udf);
        }
        self.blur_changed(&closure.repetition);
        let (fork, frame) = (self.fork(), self.frame.clone());
        let result = self.run_closure(closure, &frame, &[]);
        self.rewind(fork);
        for local in &closure.repetition.changed {
            let place = self.place_of_local(*local);
            let value = self.read(&place);
            if value.holds_handle() {
                self.note_read(&value);
                let forgotten = self.forget(&value);
                self.write(&place, forgotten);
            }
        }
        Shape::Closure(Rc::new(ClosureValue {
            closure,
            frame,
            diverges: result.is_err(),
            result: result.unwrap_or_default(),
        }))
        .into()
    }

    pub(super) fn run_closure(
        &mut self,
        closure: &'static Closure,
        frame: &Frame,
        arguments: &[Value],
    ) -> Step {
        let caller = mem::replace(&mut self.frame, frame.clone());
        for (position, parameter) in closure.parameters.iter().enumerate() {
            self.bind(parameter, arguments.get(position).cloned().unwrap_or_default());
        }
        let result = self.run_body(self.fork(), |it| it.eval(&closure.body));
        self.frame = caller;
        result
    }
}
