//! A number that tells this build of the program from any other.

use std::fs::File;
use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::PathBuf;
use std::sync::OnceLock;

/// The identity in the UDFs that this process writes and accepts.
static ON_THE_WIRE: OnceLock<u64> = OnceLock::new();

pub(crate) fn on_the_wire() -> u64 {
    ON_THE_WIRE.get().copied().unwrap_or_else(|| adopt(own()))
}

/// Makes a remote worker, which may be a build for another platform, use its driver's identity.
pub(crate) fn adopt(driver: u64) -> u64 {
    *ON_THE_WIRE.get_or_init(|| driver)
}

/// The linker's build id where there is one, and otherwise a hash of the executable.
pub(crate) fn own() -> u64 {
    static OWN: OnceLock<u64> = OnceLock::new();
    *OWN.get_or_init(|| {
        let read = running_executable().and_then(File::open).and_then(hash_of);
        // A program that cannot read itself can still read its own UDFs, and nobody else's.
        read.unwrap_or_else(|_| RandomState::new().hash_one(0))
    })
}

/// A path to the program. On Linux it holds even after a rebuild has replaced the file.
pub(crate) fn running_executable() -> io::Result<PathBuf> {
    let link = PathBuf::from("/proc/self/exe");
    if cfg!(target_os = "linux") && link.exists() { Ok(link) } else { std::env::current_exe() }
}

pub(crate) fn hash_of(mut file: File) -> io::Result<u64> {
    let mut hasher = DefaultHasher::new();
    let mut start = Vec::new();
    file.by_ref().take(1 << 13).read_to_end(&mut start)?;
    if let Some(id) = elf_build_id(&start) {
        hasher.write(id);
        return Ok(hasher.finish());
    }
    file.rewind()?;
    let mut reader = BufReader::with_capacity(1 << 16, file);
    while let chunk @ [_, ..] = reader.fill_buf()? {
        hasher.write(chunk);
        let length = chunk.len();
        reader.consume(length);
    }
    Ok(hasher.finish())
}

/// Finds the build-id note, which linkers put just after the program headers.
fn elf_build_id(start: &[u8]) -> Option<&[u8]> {
    const KIND_AND_OWNER: &[u8] = b"\x03\0\0\0GNU\0";
    let start = start.strip_prefix(b"\x7fELF")?;
    (0..start.len()).step_by(4).find_map(|offset| {
        let note = start[offset..].strip_prefix(&4_u32.to_le_bytes())?;
        let (length, note) = note.split_first_chunk()?;
        let id = note.strip_prefix(KIND_AND_OWNER)?.get(..u32::from_le_bytes(*length) as usize)?;
        (id.len() >= 8).then_some(id)
    })
}
