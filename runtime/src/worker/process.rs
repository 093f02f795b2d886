//! What every worker process does, whichever engine started it.

use std::any::Any;
use std::cell::RefCell;
use std::io::{self, PipeReader};
use std::panic::{self, PanicHookInfo};
use std::thread;

use crate::error::{Error, ErrorKind};
use crate::sys::pipes;

/// Nothing is ever written to the lifeline. It closes when the driver ends, however that ends.
/// The process then calls `linger`, and exits.
pub(crate) fn watch_lifeline(
    mut lifeline: PipeReader,
    linger: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    let watch = move || {
        let _ = io::copy(&mut lifeline, &mut io::sink());
        linger();
        pipes::exit_at_once()
    };
    thread::Builder::new().name("udf-lifeline".into()).spawn(watch).map(drop)
}

/// Notes where each panic is, for [`panicked`], and then calls `after`.
pub(crate) fn locate_panics(after: impl Fn(&PanicHookInfo) + Send + Sync + 'static) {
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        previous(info);
        PANICKED_AT.set(info.location().map(ToString::to_string));
        after(info);
    }));
}

thread_local! {
    /// Where the last panic on this thread was, if a hook has said.
    static PANICKED_AT: RefCell<Option<String>> = const { RefCell::new(None) };
}

pub(crate) fn panicked(culprit: &str, payload: &(dyn Any + Send)) -> Error {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("(no message)");
    let at = PANICKED_AT.take().map(|at| format!(" at {at}")).unwrap_or_default();
    Error::raised_as(text, culprit).unwrap_or_else(|| {
        Error::new(ErrorKind::Panicked, format!("{culprit} panicked{at}: {text}"))
    })
}
