//! Serializes a UDF: its header, then its captures.

use super::header;
use super::packing::{CaptureError, Packer};
use super::sent_value::SentValue;
use super::table::AnyUdf;
use crate::error::Error;
use crate::limits::ByteSize;
use crate::shared::HandleSet;
use crate::sys::warn;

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
        SerializedUdf::pack(udf, limit).map_err(|(place, error)| {
            SentValue::Capture(udf.entry().site, place).cannot_be_sent(&error, limit)
        })
    }

    pub(crate) fn pack(udf: &dyn AnyUdf, limit: usize) -> Result<SerializedUdf, CaptureError> {
        let entry = udf.entry();
        let (bytes, sizes) = (header::begin(), Vec::new());
        let mut packer = Packer { site: entry.site, limit, bytes, sizes, failure: None };
        let ((), handles) = HandleSet::collect(|| udf.pack(&mut packer));
        let Packer { mut bytes, sizes, failure, .. } = packer;
        failure.map_or(Ok(()), Err)?;
        header::seal(&mut bytes, entry.id);
        Ok(SerializedUdf { bytes, sizes, handles })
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
