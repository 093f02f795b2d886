//! The messages between the driver and a worker process.
//!
//! A frame is two lengths, an encoded message, and a payload of bytes that are encoded already.
//! The worker speaks only to say hello, and in reply to the driver.

use std::io::{self, BufReader, ErrorKind, IoSlice, PipeReader, PipeWriter, Read, Write};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::wire;
use crate::worker::{Eviction, Resource, TaskSpec};

#[derive(Serialize, Deserialize)]
pub(super) enum ToWorker {
    /// The payload is the rows.
    Run(TaskSpec),
    Evict(Eviction),
    /// The reply to [`ToDriver::Fetch`]. The payload is the resource.
    Fetched(Result<(), Error>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum ToDriver {
    /// Has the identity of the worker's build.
    Hello(u64),
    Fetch(Resource),
    /// Has the time that the rows took. The payload is the results.
    Finished(Result<Duration, Error>),
    /// The reply to [`ToWorker::Evict`].
    Evicted(Result<(), Error>),
    /// A panic is about to abort the worker.
    Aborting(Error),
}

/// One end of the two pipes.
pub(super) struct Connection(pub(super) BufReader<PipeReader>, pub(super) PipeWriter);

impl Connection {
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
        let mut connection = Connection(BufReader::new(reader), writer);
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
