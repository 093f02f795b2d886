//! The messages between the driver and a worker process.
//!
//! A frame is two lengths, an encoded message, and a payload of bytes that are encoded already.
//! Each thread of the worker has a connection of its own, on which it speaks only in reply to the
//! driver. The first also says hello.

use std::io::{self, BufReader, ErrorKind, IoSlice, PipeReader, PipeWriter, Read, Write};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::shared::HandleKey;
use crate::wire;
use crate::worker::{Eviction, Resource, TaskSpec};

#[derive(Serialize, Deserialize)]
pub(super) enum ToWorker {
    /// The payload is the rows.
    Run(TaskSpec),
    /// Every thread is told of a handle's eviction, and the number says whether it is news.
    Evict(Eviction, Option<u64>),
    /// The reply to [`ToDriver::Fetch`] and [`ToDriver::Read`]. It has the size of the bytes, and
    /// the payload is those bytes, unless they are in a file.
    Fetched(Result<usize, Error>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum ToDriver {
    /// Has the identity of the worker's build.
    Hello(u64),
    Fetch(Resource),
    /// Asks for a piece of a snapshot that is in a file.
    Read {
        key: HandleKey,
        position: usize,
        length: usize,
    },
    /// Has the time that the rows took. The payload is the results.
    Finished(Result<Duration, Error>),
    /// The reply to [`ToWorker::Evict`].
    Evicted(Result<(), Error>),
    /// A panic is about to abort the worker.
    Aborting(Error),
    /// The driver has closed the requests, and the thread has dropped what it held.
    Closed,
}

/// One end of the two pipes.
pub(super) struct Connection(BufReader<PipeReader>, PipeWriter);

impl Connection {
    pub(super) fn new(reader: PipeReader, writer: PipeWriter) -> Connection {
        Connection(BufReader::new(reader), writer)
    }

    /// Tells the worker's thread to end, and waits until it has dropped its values, or has died.
    pub(super) fn close(self) {
        let Connection(mut reader, writer) = self;
        drop(writer);
        let _ = read_frame::<ToDriver>(&mut reader);
    }

    pub(super) fn send(&mut self, message: &impl Serialize, payload: &[u8]) -> io::Result<()> {
        let message = wire::encode(message, usize::MAX).map_err(|_| garbled())?;
        let lengths = [message.len() as u64, payload.len() as u64].map(u64::to_le_bytes);
        let mut parts = &mut [lengths.as_flattened(), &message, payload].map(IoSlice::new)[..];
        while !parts.is_empty() {
            match self.1.write_vectored(parts) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut parts, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub(super) fn receive<M: DeserializeOwned>(&mut self) -> io::Result<(M, Vec<u8>)> {
        read_frame(&mut self.0)
    }
}

fn read_frame<M: DeserializeOwned>(pipe: &mut impl Read) -> io::Result<(M, Vec<u8>)> {
    let mut lengths = [[0; 8]; 2];
    pipe.read_exact(lengths.as_flattened_mut())?;
    let [message, payload] = lengths.map(u64::from_le_bytes).map(|length| -> io::Result<_> {
        // Past what a pipe holds, memory is only taken as the bytes really arrive.
        let mut bytes = Vec::with_capacity(length.min(1 << 19) as usize);
        let is_whole = pipe.take(length).read_to_end(&mut bytes)? as u64 == length;
        if is_whole { Ok(bytes) } else { Err(ErrorKind::UnexpectedEof.into()) }
    });
    Ok((wire::decode(&message?).map_err(|_| garbled())?, payload?))
}

pub(super) fn garbled() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "a message between driver and worker is garbled")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_that_is_cut_or_changed_is_an_error_or_another_message() {
        let (reader, writer) = io::pipe().unwrap();
        let mut connection = Connection::new(reader, writer);
        connection.send(&ToDriver::Finished(Ok(Duration::MAX)), b"results").unwrap();
        let Connection(mut reader, writer) = connection;
        drop(writer);
        let mut frame = Vec::new();
        reader.read_to_end(&mut frame).unwrap();
        assert_eq!(read_frame::<ToDriver>(&mut &frame[..]).unwrap().1, b"results");
        assert!(read_frame::<ToWorker>(&mut &frame[..]).is_err());
        for position in 0..frame.len() {
            assert!(read_frame::<ToDriver>(&mut &frame[..position]).is_err());
            for change in [1, 0x80, 0xff] {
                let mut changed = frame.clone();
                changed[position] ^= change;
                let received = read_frame::<ToDriver>(&mut &changed[..]);
                assert!(position >= 8 || received.is_err());
            }
        }
    }
}
