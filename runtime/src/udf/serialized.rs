//! Serializes a UDF: its header, then its captures.

use super::header;
use super::manifest::{Capture, Manifest};
use super::options::CallOptions;
use super::packing::{CaptureError, Packer};
use super::sent_value::SentValue;
use super::site::Site;
use super::table::AnyUdf;
use crate::error::{Error, ErrorKind};
use crate::limits::ByteSize;
use crate::shared::{HandleKind, HandleSet};
use crate::sys::warn;
use crate::wire;

/// A UDF in its wire form.
pub(crate) struct SerializedUdf {
    pub(crate) bytes: Vec<u8>,
    /// The encoded size of each of the site's places.
    pub(crate) sizes: Vec<usize>,
    pub(crate) handles: HandleSet,
}

impl SerializedUdf {
    pub(crate) fn of(udf: &dyn AnyUdf, limit: usize) -> Result<SerializedUdf, Error> {
        udf.origin().check("UDF")?;
        if udf.options().batch_size == Some(0) {
            let message = format!("{} has a batch size of 0", udf.site());
            return Err(Error::new(ErrorKind::Usage, message)
                .with_help("give `batch_size` a number of 1 or more"));
        }
        SerializedUdf::pack(udf, limit).map_err(|(place, error)| {
            // A part's own error names the user's closure and variable.
            let mut parts = udf.parts().into_iter();
            parts.find_map(|part| SerializedUdf::of(part, limit).err()).unwrap_or_else(|| {
                SentValue::Capture(udf.entry().site, place).cannot_be_sent(&error, limit)
            })
        })
    }

    pub(crate) fn pack(udf: &dyn AnyUdf, limit: usize) -> Result<SerializedUdf, CaptureError> {
        let entry = udf.entry();
        let (bytes, sizes) = (header::begin(), Vec::new());
        let mut packer = Packer { site: entry.site, limit, bytes, sizes, failure: None };
        let ((), handles) = HandleSet::collect(|| udf.pack(&mut packer));
        let Packer { mut bytes, sizes, failure, .. } = packer;
        failure.map_or(Ok(()), Err)?;
        if udf.options() != CallOptions::default() {
            wire::encode_into(&mut bytes, &udf.options(), usize::MAX).expect("two scalars encode");
        }
        header::seal(&mut bytes, entry.id);
        Ok(SerializedUdf { bytes, sizes, handles })
    }

    pub(crate) fn manifest(&self, site: &Site) -> Manifest {
        let capture = |(place, bytes)| Capture { place, bytes };
        let places = site.places.iter().map(|place| place.name.to_owned());
        let broadcasts = self.handles.keys().filter(|key| key.kind == HandleKind::Broadcast);
        let mut broadcasts: Vec<_> = broadcasts.map(|key| key.id).collect();
        broadcasts.sort_unstable();
        let builders = self.handles.iter().filter_map(|state| state.driver.as_ref());
        Manifest {
            captures: places.zip(self.sizes.iter().copied()).map(capture).collect(),
            broadcasts,
            worker_state: builders
                .flat_map(|it| it.captures.iter().cloned())
                .map(capture)
                .collect(),
        }
    }

    /// A builder's captures have the same limit as a UDF's.
    pub(crate) fn check_builders(&self, limit: usize) -> Result<(), Error> {
        for builder in self.handles.iter().filter_map(|state| state.driver.as_ref()) {
            if builder.captures.iter().map(|(_, size)| size).sum::<usize>() > limit
                && let Some((largest, _)) = builder.captures.iter().max_by_key(|(_, size)| size)
            {
                let (at, limit) = (builder.made_at, ByteSize(limit));
                let message = format!(
                    "the captures of the builder at {at} pass the limit of {limit}; \
                     the largest is `{largest}`"
                );
                return Err(Error::new(ErrorKind::TooLarge, message)
                    .with_help("broadcast it and capture the handle, or raise `Limits::task`"));
            }
        }
        Ok(())
    }

    pub(crate) fn warn_if_large(&self, udf: &dyn AnyUdf) {
        const LARGE: usize = 1 << 20;
        let (entry, total) = (udf.entry(), self.sizes.iter().sum());
        if total > LARGE
            && let Some((place, size)) = entry.site.largest(&self.sizes)
            && entry.is_first_warning()
        {
            let (site, name, total, size) =
                (entry.site, place.name, ByteSize(total), ByteSize(size));
            warn(format_args!(
                "{site} ships {total} with every job, {size} of it in `{name}`; \
                 a broadcast is sent only once"
            ));
        }
    }
}
