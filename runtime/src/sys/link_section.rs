//! The link section in which each instance of a UDF enters itself.
//!
//! A `static` cannot be generic, so `#[link_section]` would miss the UDFs of generic functions.
//! Assembly with a `sym` operand is emitted once for each instance.

#![allow(unsafe_code)]

use std::any::Any;
use std::arch::asm;

#[cfg(not(all(
    any(target_os = "linux", target_os = "freebsd", target_os = "macos", target_os = "windows"),
    any(target_arch = "x86_64", target_arch = "aarch64"),
)))]
compile_error!("udf-runtime supports Linux, FreeBSD, macOS and Windows, on x86-64 and AArch64");

/// A type that stands for one instance of something generic, such as a UDF.
pub(crate) trait Linked {
    type Description: Any;
    fn describe() -> Self::Description;
}

// The flags `R` and `no_dead_strip` keep the linker from dropping what no code refers to.
#[cfg(not(any(target_os = "macos", target_os = "windows")))]
macro_rules! in_section {
    ($($rest:tt)*) => { data!(".pushsection udf_table,\"awR\"", $($rest)*) };
}

#[cfg(target_os = "macos")]
macro_rules! in_section {
    ($($rest:tt)*) => { data!(".pushsection __DATA,__udf_table,regular,no_dead_strip", $($rest)*) };
}

#[cfg(all(target_os = "windows", not(target_arch = "x86_64")))]
macro_rules! in_section {
    ($($rest:tt)*) => { data!(".pushsection .udf$m,\"dr\"", $($rest)*) };
}

// MinGW's linker has no such flag, so the `nop` refers to the entry. Intel's syntax drops a `$`.
#[cfg(all(target_os = "windows", target_arch = "x86_64"))]
macro_rules! in_section {
    ($($rest:tt)*) => {
        data!("nopl 2f(%rip)\n.pushsection .udf$m,\"dr\"", $($rest)*, options(att_syntax))
    };
}

macro_rules! data {
    ($section:literal, $data:literal $($rest:tt)*) => {
        asm!(
            $section, ".balign 8", "2:", $data, ".popsection" $($rest)*,
            options(nomem, nostack, preserves_flags)
        )
    };
}

/// Enters `T` in the table of any program that has a call to this function.
#[inline(always)]
pub(crate) fn link<T: Linked>() -> fn() -> T::Description {
    fn describe<T: Linked>() -> Box<dyn Any> {
        Box::new(T::describe())
    }
    // SAFETY: the assembly does nothing when it runs. It adds a pointer to a data section.
    unsafe { in_section!(".quad {}", sym describe::<T>) };
    T::describe
}

/// The descriptions of type `D` in this program. One may come several times.
pub(crate) fn linked<D: Any>() -> impl Iterator<Item = D> {
    // SAFETY: as in `link`. The null entry makes the section exist in a program with no UDF.
    unsafe { in_section!(".quad 0") };
    let (start, stop) = bounds();
    let addresses = (start.expose_provenance()..stop.addr()).step_by(size_of::<fn()>());
    // SAFETY: the linker put the section between the bounds. It holds only aligned pointers to
    // instances of `describe`, and zeros.
    let entries = addresses.filter_map(|address| unsafe {
        std::ptr::with_exposed_provenance::<Option<fn() -> Box<dyn Any>>>(address).read_volatile()
    });
    entries.filter_map(|describe| describe().downcast().ok().map(|description| *description))
}

#[cfg(not(target_os = "windows"))]
fn bounds() -> (*const u8, *const u8) {
    unsafe extern "C" {
        #[cfg_attr(target_os = "macos", link_name = "\x01section$start$__DATA$__udf_table")]
        static __start_udf_table: u8;
        #[cfg_attr(target_os = "macos", link_name = "\x01section$end$__DATA$__udf_table")]
        static __stop_udf_table: u8;
    }
    (&raw const __start_udf_table, &raw const __stop_udf_table)
}

/// The linker sorts the parts of a section by what follows `$`.
#[cfg(target_os = "windows")]
fn bounds() -> (*const u8, *const u8) {
    #[unsafe(link_section = ".udf$a")]
    static START: Option<fn()> = None;
    #[unsafe(link_section = ".udf$z")]
    static STOP: Option<fn()> = None;
    ((&raw const START).cast(), (&raw const STOP).cast())
}
