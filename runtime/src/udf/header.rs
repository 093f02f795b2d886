//! The header before a UDF's captures.
//!
//! | Bytes | Field |
//! |---|---|
//! | 4 | `\x89UDF` |
//! | 2 | format version |
//! | 8 | the build's identity |
//! | 16 | the UDF's id |
//! | 8 | length of the captures |
//! | 4 | CRC-32 of the captures |
//! | 4 | CRC-32 of the header up to here |
//!
//! Numbers are little-endian. **Every version keeps this layout**: it is how a release tells
//! another release's UDF from damaged bytes.

use crate::error::{Error, ErrorKind};
use crate::sys::build_id;

/// The same for one UDF in builds of the same sources for any target and profile.
pub(crate) type UdfId = u128;

const MAGIC: &[u8] = b"\x89UDF";
const VERSION: u16 = 3;
const HEADER: usize = 46;

/// A buffer with room for the header.
pub(crate) fn begin() -> Vec<u8> {
    let mut bytes = Vec::with_capacity(128);
    bytes.resize(HEADER, 0);
    bytes
}

/// Fills in the header, once the captures follow it.
pub(crate) fn seal(bytes: &mut [u8], id: UdfId) {
    let (header, captures) = bytes.split_at_mut(HEADER);
    header[..4].copy_from_slice(MAGIC);
    header[4..6].copy_from_slice(&VERSION.to_le_bytes());
    header[6..14].copy_from_slice(&build_id::on_the_wire().to_le_bytes());
    header[14..30].copy_from_slice(&id.to_le_bytes());
    header[30..38].copy_from_slice(&(captures.len() as u64).to_le_bytes());
    header[38..42].copy_from_slice(&crc32fast::hash(captures).to_le_bytes());
    let checksum = crc32fast::hash(&header[..42]);
    header[42..].copy_from_slice(&checksum.to_le_bytes());
}

/// Checks all of `bytes`, and returns the UDF's id and its captures.
pub(crate) fn open(bytes: &[u8]) -> Result<(UdfId, &[u8]), Error> {
    if !bytes.starts_with(&MAGIC[..bytes.len().min(MAGIC.len())]) {
        return damaged("these bytes are not a serialized UDF: they lack its first four bytes");
    }
    let Some((header, captures)) = bytes.split_first_chunk::<HEADER>() else {
        let length = bytes.len();
        return damaged(&format!("the UDF is truncated: {length} bytes are less than a header"));
    };
    if crc32fast::hash(&header[..42]) != u32::from_le_bytes(field(header, 42)) {
        return damaged("the UDF is damaged: its header does not match its checksum");
    }
    let version = u16::from_le_bytes(field(header, 4));
    if version != VERSION {
        return other_build(&format!("its format is version {version}, and ours {VERSION}"));
    }
    let (theirs, ours) = (u64::from_le_bytes(field(header, 6)), build_id::on_the_wire());
    if theirs != ours {
        return other_build(&format!("that is build {theirs:016x}, and this {ours:016x}"));
    }
    let (stated, found) = (u64::from_le_bytes(field(header, 30)), captures.len() as u64);
    if found < stated {
        let message =
            format!("the UDF is truncated: {found} of its {stated} bytes of captures are here");
        return damaged(&message);
    }
    if found > stated {
        return damaged(&format!("{} trailing bytes follow the UDF", found - stated));
    }
    if crc32fast::hash(captures) != u32::from_le_bytes(field(header, 38)) {
        return damaged("the UDF is damaged: its captures do not match their checksum");
    }
    Ok((UdfId::from_le_bytes(field(header, 14)), captures))
}

fn field<const N: usize>(header: &[u8; HEADER], start: usize) -> [u8; N] {
    std::array::from_fn(|offset| header[start + offset])
}

fn damaged<T>(message: &str) -> Result<T, Error> {
    Err(Error::new(ErrorKind::Damaged, message)
        .with_help("pass exactly the bytes that `Udf::to_bytes` returned"))
}

fn other_build<T>(evidence: &str) -> Result<T, Error> {
    let help = "a serialized UDF is a message to the build that wrote it; serialize it again with this one";
    Err(Error::new(ErrorKind::OtherBuild, format!("another build wrote this UDF: {evidence}"))
        .with_help(help))
}
