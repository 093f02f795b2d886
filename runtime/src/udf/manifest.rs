//! The list of what a UDF ships.

use std::fmt::{self, Display};

/// What a UDF ships, from [`Udf::manifest`](crate::Udf::manifest). It displays as a table.
///
/// ```
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let ctx = Context::in_process()?;
///     let (prices, tax) = (ctx.broadcast(vec![10, 20])?, 2);
///     #[udf]
///     let total = |item: usize| prices.value()[item] + tax;
///
///     let manifest = total.manifest()?;
///     assert_eq!((manifest.captures.len(), &manifest.broadcasts[..]), (2, &[prices.id()][..]));
///     println!("{manifest}");
///     Ok(())
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Manifest {
    /// The captured places, in the order in which the closure first uses them.
    pub captures: Vec<Capture>,
    /// The ids of the broadcasts that the UDF can reach, however deep their handles lie, ascending.
    pub broadcasts: Vec<u64>,
    /// The captures of the builders whose worker state the UDF can reach, which each worker fetches
    /// once. Each place follows its builder's name, as in `model: config.path`.
    pub worker_state: Vec<Capture>,
}

/// One line of a [`Manifest`].
///
/// ```
/// use udf_runtime::{Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let config = (3_usize, "x".repeat(1000));
///     #[udf]
///     let is_long = |word: &str| word.len() > config.0;
///
///     let capture = &is_long.manifest()?.captures[0];
///     assert_eq!((capture.place.as_str(), capture.bytes), ("config.0", 2));
///     Ok(())
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capture {
    /// A variable or a field, such as `config.min_len`.
    pub place: String,
    /// Its encoded size. A broadcast's handle counts, and its value does not.
    pub bytes: usize,
}

impl Display for Manifest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let lines = || self.captures.iter().chain(&self.worker_state);
        let widths = lines().map(|capture| capture.place.chars().count());
        let width = widths.fold("capture".len(), usize::max);
        writeln!(formatter, "{:width$}  {:>10}", "capture", "bytes")?;
        for Capture { place, bytes } in lines() {
            writeln!(formatter, "{place:width$}  {bytes:>10}")?;
        }
        let names: Vec<_> = self.broadcasts.iter().map(|id| format!("Broadcast({id})")).collect();
        let names = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        write!(formatter, "broadcasts: {names}")
    }
}
