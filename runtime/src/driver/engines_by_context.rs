//! Finds a context's engine under its own type, for the methods that an engine adds to `Context`.
//! Their arguments and results are that engine's types, which the trait `Engine` cannot name.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use super::context::Context;
use super::engine::Engine;
use crate::limits::Limits;
use crate::sys::lock;

pub(crate) struct EnginesByContext<E>(Mutex<BTreeMap<u64, Weak<E>>>);

impl<E: Engine + 'static> EnginesByContext<E> {
    pub(crate) const fn new() -> Self {
        EnginesByContext(Mutex::new(BTreeMap::new()))
    }

    pub(crate) fn start_context(&self, engine: E, limits: Limits) -> Context {
        let engine = Arc::new(engine);
        let context = Context::new(Arc::<E>::clone(&engine), limits);
        let mut engines = lock(&self.0);
        engines.retain(|_, engine| engine.strong_count() > 0);
        engines.insert(context.0.token, Arc::downgrade(&engine));
        context
    }

    pub(crate) fn find(&self, context: &Context) -> Option<Arc<E>> {
        lock(&self.0).get(&context.0.token).and_then(Weak::upgrade)
    }
}
