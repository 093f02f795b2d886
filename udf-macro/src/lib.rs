//! The `#[udf]` attribute. Depend on `udf-runtime`, which re-exports it.

#![forbid(unsafe_code)]

mod bindings;
mod capture_values;
mod cell;
mod closure;
mod destructuring;
mod expansion;
mod function;
mod item;
mod kinds;
mod partial_struct;
mod receiver;
mod rewrite;
mod signature;
mod tokens;

use proc_macro::TokenStream;

/// Turns a closure into a `Udf`, which ships only the places that the closure uses.
///
/// Mark the closure, or the `let` that binds it. Mark the enclosing function, method, `impl` block
/// or inline module too: that is where the macro runs, and how it sees the variables.
///
/// ```
/// use udf_runtime::{Udf, udf};
///
/// #[udf]
/// fn scale(config: &(u32, std::io::Stdout)) -> Udf<u32, u32> {
///     #[udf]
///     let scale = |x: u32| x * config.0; // Ships `config.0`, and no other field.
///     scale
/// }
///
/// assert_eq!(scale(&(3, std::io::stdout())).call(2), 6);
/// ```
///
/// Captures are cloned when the UDF is defined, and `move` moves whole variables. They must be
/// `Serialize + DeserializeOwned + Send + Sync`. A reference ships as an owned value.
///
/// | Option | Meaning |
/// |---|---|
/// | `batch` | On `\|rows: Vec<In>\| -> Vec<Out>`: a `Udf<In, Out>` that is called for many rows at once. It may return a `Result` of that `Vec`, whose `Err` fails the job. |
/// | `per_worker`, `per_thread` | On a closure with no parameters: a `PerWorker` or a `PerThread`, whose value the closure builds where it is used. |
/// | `function` | On a free function `shout`: `shout::udf()` gives it as a `Udf`. It combines with `batch`. |
/// | `capture = scope` | Also ships each visible variable that an earlier UDF captures, as C# does. |
/// | `allow(..)`, `warn(..)`, `deny(..)` | Sets the levels of `cargo udf check`'s rules. |
#[proc_macro_attribute]
pub fn udf(options: TokenStream, item: TokenStream) -> TokenStream {
    item::expand(options.into(), item.into()).into()
}

/// `#[udf]` for a notebook's cell, which has no function to mark.
///
/// The list says which names are variables. Only the places that the closure uses are shipped, so
/// listing too many costs nothing, and listing too few is a compile error.
///
/// ```
/// let config = (3, std::io::stdout());
/// let scale = udf_runtime::udf_cell!([config] |x: u32| x * config.0);
/// assert_eq!(scale.call(2), 6);
/// ```
#[proc_macro]
pub fn udf_cell(input: TokenStream) -> TokenStream {
    cell::expand(input.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}
