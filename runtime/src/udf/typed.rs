//! A closure that can be serialized.

use std::any::{Any, type_name};
use std::fmt::{self, Debug};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::batch::Batch;
use super::manifest::Manifest;
use super::options::CallOptions;
use super::packing::Packer;
use super::serialized::SerializedUdf;
use super::table::{self, AnyUdf, Describe, Entry};
use crate::error::{Error, ErrorKind};
use crate::sys::Origin;
use crate::wire::{LentBytes, WireError};

/// A closure from `In` to `Out`, with the values that it captured. [`#[udf]`](crate::udf) makes
/// one.
///
/// ```
/// use udf_runtime::{Error, Udf, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let limits = (10_u32, std::io::stdout());
///     #[udf]
///     let clamp = |x: u32| x.min(limits.0);
///
///     assert_eq!(clamp.manifest()?.captures[0].place, "limits.0");
///     let copy = Udf::<u32, u32>::from_bytes(&clamp.to_bytes()?)?;
///     assert_eq!(copy.call(99), 10);
///     Ok(())
/// }
/// ```
///
/// A closure of several parameters takes a tuple. Clones share the captures.
pub struct Udf<In, Out> {
    pub(crate) body: Arc<dyn Body<In, Out>>,
    pub(crate) describe: Describe,
    pub(crate) origin: Origin,
    pub(crate) options: CallOptions,
}

impl<In, Out> Udf<In, Out> {
    /// Runs the closure here, with no serialization.
    #[inline]
    pub fn call(&self, input: In) -> Out {
        self.body.call(input)
    }

    /// A copy of this `#[udf(batch)]` that gets at most `rows` rows in a call. The default is 1,024.
    ///
    /// ```
    /// use udf_runtime::{Context, Error, udf};
    ///
    /// #[udf]
    /// fn main() -> Result<(), Error> {
    ///     #[udf(batch)]
    ///     let size_of_batch = |rows: Vec<u32>| vec![rows.len(); rows.len()];
    ///     let sizes = Context::in_process()?.map(&size_of_batch.batch_size(2), 0..5)?;
    ///     assert_eq!(sizes, [2, 2, 2, 2, 1]);
    ///     Ok(())
    /// }
    /// ```
    ///
    /// A job refuses a size of 0. Any other UDF gets one row at a time, whatever this says.
    #[must_use]
    pub fn batch_size(&self, rows: usize) -> Udf<In, Out> {
        let mut copy = self.clone();
        copy.options.batch_size = self.options.batch_size.map(|_| rows);
        copy
    }

    /// A copy for a closure whose result may differ between calls, as an id or a random number does.
    ///
    /// A SQL engine will not fold its calls into a constant, merge two of them, or repeat one in a
    /// filter. Mark the UDF that you give to the engine: one that only calls this copy is not marked.
    #[must_use]
    pub fn nondeterministic(&self) -> Udf<In, Out> {
        let mut copy = self.clone();
        copy.options.is_nondeterministic = true;
        copy
    }
}

impl<In: 'static, Out: 'static> Udf<In, Out> {
    /// Lists what the UDF ships, by serializing it.
    ///
    /// # Errors
    ///
    /// As [`to_bytes`](Udf::to_bytes).
    pub fn manifest(&self) -> Result<Manifest, Error> {
        Ok(SerializedUdf::of(self, usize::MAX)?.manifest(self.site()))
    }

    /// The wire form: a message to this build of the program, and no format for storage.
    ///
    /// A broadcast is written as its id, and the bytes do not keep it alive.
    ///
    /// # Errors
    ///
    /// If a capture holds a destroyed broadcast, or serde refuses it.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let serialized = SerializedUdf::of(self, usize::MAX)?;
        serialized.warn_if_large(self);
        serialized.handles.record();
        Ok(serialized.bytes)
    }

    /// Reads what [`to_bytes`](Udf::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// If the bytes are damaged, come from another build, have another `In` or `Out`, or name a
    /// broadcast that no longer exists.
    pub fn from_bytes(bytes: &[u8]) -> Result<Udf<In, Out>, Error> {
        let udf = table::decode(bytes)?;
        (&*udf as &dyn Any).downcast_ref().cloned().ok_or_else(|| {
            let (site, theirs, ours) = (udf.entry().site, udf.signature(), signature::<In, Out>());
            let message =
                format!("the wrong type was asked for: {site} is a `{theirs}`, not a `{ours}`");
            Error::new(ErrorKind::WrongType, message)
                .with_help(format!("decode it as a `{theirs}`"))
        })
    }
}

/// The generated closure of a UDF, with its captures.
pub(crate) trait Body<In, Out>: Send + Sync {
    fn call(&self, input: In) -> Out;
    fn pack(&self, packer: &mut Packer);
    /// The loop over the rows is inside the dynamic call, so the user's closure is inlined in it.
    fn run(&self, batch: Batch, options: CallOptions);
}

fn signature<In, Out>() -> String {
    format!("Udf<{}, {}>", type_name::<In>(), type_name::<Out>())
}

impl<In: 'static, Out: 'static> AnyUdf for Udf<In, Out> {
    fn entry(&self) -> &'static Entry {
        table::entry(self.describe)
    }

    fn origin(&self) -> Origin {
        self.origin
    }

    fn signature(&self) -> String {
        signature::<In, Out>()
    }

    fn pack(&self, packer: &mut Packer) {
        self.body.pack(packer);
    }

    fn run(&self, batch: Batch) {
        self.body.run(batch, self.options);
    }

    fn options(&self) -> CallOptions {
        self.options
    }

    fn set_options(&mut self, options: CallOptions) {
        self.options = options;
    }
}

impl<In, Out> Clone for Udf<In, Out> {
    fn clone(&self) -> Self {
        Udf { body: Arc::clone(&self.body), ..*self }
    }
}

impl<In, Out> Debug for Udf<In, Out> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", (self.describe)().site)
    }
}

/// Writes the wire form as bytes.
impl<In: 'static, Out: 'static> Serialize for Udf<In, Out> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let serialized = SerializedUdf::pack(self, usize::MAX).map_err(|(place, error)| {
            let error = error.under(format_args!(".{}", place.name));
            error.raise(<S::Error as serde::ser::Error>::custom)
        })?;
        serialized.handles.record();
        serializer.serialize_bytes(&serialized.bytes)
    }
}

impl<'de, In: 'static, Out: 'static> Deserialize<'de> for Udf<In, Out> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Udf::from_bytes(&LentBytes::deserialize(deserializer)?.0)
            .map_err(|error| WireError::from(error).raise(<D::Error as serde::de::Error>::custom))
    }
}
