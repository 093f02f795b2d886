//! Encodes and decodes a UDF's captures, one after the other.

use std::borrow::Borrow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::options::CallOptions;
use super::sent_value::SentValue;
use super::site::{CapturedPlace, Site};
use crate::error::{Error, ErrorKind};
use crate::wire::{self, WireError, WireErrorKind, compare_values};

/// The capture that kept a UDF from being shipped.
pub(crate) type CaptureError = (&'static CapturedPlace, WireError);

/// Receives the captures from a UDF's generated code.
pub struct Packer {
    pub(super) site: &'static Site,
    pub(super) limit: usize,
    pub(super) bytes: Vec<u8>,
    pub(super) sizes: Vec<usize>,
    pub(super) failure: Option<CaptureError>,
}

impl Packer {
    /// `values` has one for each of the site's places.
    pub fn pack(&mut self, values: &[&dyn Shippable]) {
        let mut total = 0_usize;
        for (place, value) in self.site.places.iter().zip(values) {
            let start = self.bytes.len();
            if let Err(error) = value.encode_into(&mut self.bytes, self.limit) {
                self.failure = Some((place, error));
                return;
            }
            self.sizes.push(self.bytes.len() - start);
            total += self.bytes.len() - start;
            if total > self.limit {
                // The rest are only measured, to name the largest.
                self.bytes.truncate(start);
            }
        }
        if total > self.limit {
            let too_large = WireError::new(WireErrorKind::TooLarge);
            self.failure = self.site.largest(&self.sizes).map(|(place, _)| (place, too_large));
        }
    }
}

/// `Serialize`, as a trait object.
pub trait Shippable {
    fn encode_into(&self, bytes: &mut Vec<u8>, limit: usize) -> Result<(), WireError>;
}

pub fn shippable<T: Serialize>(value: &T) -> &dyn Shippable {
    value
}

impl<T: Serialize> Shippable for T {
    fn encode_into(&self, bytes: &mut Vec<u8>, limit: usize) -> Result<(), WireError> {
        wire::encode_into(bytes, self, limit)
    }
}

/// Reads the captures of one UDF in turn.
pub struct Unpacker<'a> {
    site: &'static Site,
    places: &'static [CapturedPlace],
    bytes: &'a [u8],
}

impl<'a> Unpacker<'a> {
    pub(crate) fn new(site: &'static Site, bytes: &'a [u8]) -> Self {
        Unpacker { site, places: site.places, bytes }
    }

    /// Reads what follows the captures.
    pub(crate) fn finish(self) -> Result<CallOptions, Error> {
        if self.bytes.is_empty() {
            return Ok(CallOptions::default());
        }
        wire::decode(self.bytes).map_err(|_| self.miscounted())
    }

    /// Reads a capture that was written as a `Sent`.
    pub(crate) fn next<Sent: Serialize + ?Sized, T: DeserializeOwned + Borrow<Sent>>(
        &mut self,
    ) -> Result<T, Error> {
        let place = self.places.split_off_first().ok_or_else(|| self.miscounted())?;
        let check = |sent: &[u8], value: &T| {
            compare_values(sent, &wire::encode(value.borrow(), usize::MAX)?)
        };
        wire::decode_from(&mut self.bytes, check)
            .map_err(|error| SentValue::Capture(self.site, place).cannot_be_read(&error))
    }

    fn miscounted(&self) -> Error {
        Error::new(ErrorKind::Damaged, format!("these are not the captures of {}", self.site))
    }
}
