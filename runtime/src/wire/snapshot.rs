//! An encoded value that may be too large to hold in memory beside the value itself.

use std::borrow::Cow;
use std::env;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Mutex;

use crate::error::{Error, ErrorKind};
use crate::limits::ByteSize;
use crate::sys::{lock, unnamed_file};

/// A longer snapshot is written and read a piece at a time.
pub(super) const MOST_IN_MEMORY: usize = 8 << 20;

/// A piece stays in the processor's cache, and fits a worker's pipe.
pub(crate) const PIECE: usize = 256 << 10;

/// The bytes of one encoded value, which may be in memory, in a file or in another process.
pub(crate) trait Snapshot: Send + Sync {
    fn size(&self) -> usize;

    /// Fills `piece` with the bytes from `position` on.
    fn read_at(&self, position: usize, piece: &mut [u8]) -> Result<(), Error>;

    fn in_memory(&self) -> Option<&[u8]> {
        None
    }

    fn read(&self, position: usize, length: usize) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; length];
        self.read_at(position, &mut bytes).map(|()| bytes)
    }

    fn whole(&self) -> Result<Cow<'_, [u8]>, Error> {
        match self.in_memory() {
            Some(bytes) => Ok(Cow::Borrowed(bytes)),
            None => self.read(0, self.size()).map(Cow::Owned),
        }
    }
}

impl dyn Snapshot + '_ {
    /// All the bytes in order, in pieces of `length` at most.
    pub(crate) fn pieces(&self, length: usize) -> impl Iterator<Item = Result<Vec<u8>, Error>> {
        let starts = (0..self.size()).step_by(length);
        starts.map(move |start| self.read(start, length.min(self.size() - start)))
    }
}

impl Snapshot for Vec<u8> {
    fn size(&self) -> usize {
        self.len()
    }

    fn read_at(&self, position: usize, piece: &mut [u8]) -> Result<(), Error> {
        self.get(position..).unwrap_or_default().read_exact(piece).map_err(unreadable)
    }

    fn in_memory(&self) -> Option<&[u8]> {
        Some(self)
    }
}

pub(crate) struct SnapshotFile {
    file: Mutex<File>,
    pub(super) size: usize,
}

impl SnapshotFile {
    /// The snapshot that is all of `file`.
    pub(crate) fn new(file: File) -> io::Result<SnapshotFile> {
        let size = file.metadata()?.len().try_into().map_err(|_| io::ErrorKind::FileTooLarge)?;
        Ok(SnapshotFile { file: Mutex::new(file), size })
    }

    pub(super) fn temporary() -> Result<SnapshotFile, Error> {
        let file = unnamed_file::create_in(&env::temp_dir());
        file.and_then(SnapshotFile::new).map_err(|error| unwritable(0, &error))
    }

    pub(super) fn write_at(&mut self, position: usize, bytes: &[u8]) -> Result<(), Error> {
        let mut file = lock(&self.file);
        (file.seek(SeekFrom::Start(position as u64)).and_then(|_| file.write_all(bytes)))
            .map_err(|error| unwritable(self.size, &error))?;
        self.size = self.size.max(position + bytes.len());
        Ok(())
    }
}

impl Snapshot for SnapshotFile {
    fn size(&self) -> usize {
        self.size
    }

    fn read_at(&self, position: usize, piece: &mut [u8]) -> Result<(), Error> {
        let mut file = lock(&self.file);
        (file.seek(SeekFrom::Start(position as u64)).and_then(|_| file.read_exact(piece)))
            .map_err(unreadable)
    }
}

fn unwritable(written: usize, cause: &io::Error) -> Error {
    let (folder, written) = (env::temp_dir(), ByteSize(written));
    let message = format!(
        "a temporary file in `{}` cannot be written, after {written}: {cause}",
        folder.display()
    );
    let variable = if cfg!(windows) { "TMP" } else { "TMPDIR" };
    Error::new(ErrorKind::Storage, message).with_help(format!(
        "a large broadcast is kept in a file; make room there, or set `{variable}` to a folder \
         that has room"
    ))
}

fn unreadable(cause: io::Error) -> Error {
    Error::new(ErrorKind::Storage, format!("the file of a broadcast cannot be read: {cause}"))
}
