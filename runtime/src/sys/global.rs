//! State of which a process needs one, even when it has several copies of this library.
//!
//! evcxr compiles each cell of a notebook to a library of its own, with its own statics, and never
//! unloads one. There the first copy to use a static leaves its address in the environment, which
//! is all that the copies share, and the others use that one. Anywhere else the copies stay apart,
//! and [`Origin`] refuses a value that has crossed.

#![allow(unsafe_code)]

use std::any::TypeId;
use std::ops::Deref;
use std::sync::OnceLock;
use std::{env, process, ptr};

use crate::error::{Error, ErrorKind};

/// For a `static`. No two may have the same `T`.
pub(crate) struct Global<T: 'static> {
    own: T,
    first: OnceLock<Option<&'static T>>,
}

impl<T: Sync> Global<T> {
    pub(crate) const fn new(own: T) -> Global<T> {
        Global { own, first: OnceLock::new() }
    }

    #[cold]
    fn find_first(&self) -> Option<&'static T> {
        env::var_os("EVCXR_IS_RUNTIME")?;
        // The type's id tells builds of this library apart, and a child process has another name.
        let name = format!("UDF_RUNTIME_{}_{:?}", process::id(), TypeId::of::<Self>());
        if let Some(address) = env::var(&name).ok().and_then(|address| address.parse().ok()) {
            // SAFETY: the line below wrote this, in this process, for a static of this same type.
            return Some(unsafe { &*ptr::with_exposed_provenance(address) });
        }
        // SAFETY: the cells share one standard library, which locks the environment for Rust code.
        // C code that read it on another thread at this moment would race.
        unsafe { env::set_var(name, ptr::from_ref(&self.own).expose_provenance().to_string()) };
        None
    }
}

impl<T: Sync> Deref for Global<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.first.get_or_init(|| self.find_first()).unwrap_or(&self.own)
    }
}

/// Only its address matters.
static MARK: Global<u8> = Global::new(0);

/// Whose globals a context or a UDF relies on.
#[derive(Clone, Copy)]
pub(crate) struct Origin(&'static u8);

impl Origin {
    pub(crate) fn here() -> Origin {
        Origin(&MARK)
    }

    /// `what` names the value that has this origin.
    pub(crate) fn check(self, what: &str) -> Result<(), Error> {
        if ptr::eq(self.0, Origin::here().0) {
            return Ok(());
        }
        let message =
            format!("this {what} was made by another copy of udf-runtime in this process");
        Err(Error::new(ErrorKind::Usage, message).with_help(
            "make the context and its UDFs in one library, or link udf-runtime dynamically",
        ))
    }
}
