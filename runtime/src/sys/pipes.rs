//! Hands pipes to a child process, which each operating system does in its own way.
//!
//! The pipes are not standard input and output, so nothing that a program prints or reads can
//! disturb them.

#![allow(unsafe_code)]

use std::io::{self, PipeReader, PipeWriter};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use system::{exit_at_once, is_same_file, keep_program_name};

/// In a worker, holds the numbers of the three pipes, the identity of the last, the id of the
/// process that started the worker, the name of its engine, and the numbers of any further pipes.
/// Commas separate them.
const PIPES: &str = "UDF_RUNTIME_WORKER";

pub(crate) struct WorkerPipes {
    pub(crate) requests: PipeReader,
    pub(crate) replies: PipeWriter,
    pub(crate) lifeline: PipeReader,
    /// The requests and replies of each thread but the first.
    pub(crate) more: Vec<(PipeReader, PipeWriter)>,
}

pub(crate) fn spawn(mut command: Command, pipes: WorkerPipes, engine: &str) -> io::Result<Child> {
    let mut all: Vec<system::Pipe> =
        vec![pipes.lifeline.into(), pipes.requests.into(), pipes.replies.into()];
    all.extend(pipes.more.into_iter().flat_map(|pair| [pair.0.into(), pair.1.into()]));
    let [lifeline, requests, replies] = [0, 1, 2].map(|index| system::number(&all[index]));
    let more: String = all[3..].iter().map(|pipe| format!(",{}", system::number(pipe))).collect();
    let (identity, parent) = (system::identity(lifeline).unwrap_or_default(), std::process::id());
    let variable = format!("{requests},{replies},{lifeline},{identity},{parent},{engine}{more}");
    command.env(PIPES, variable);
    system::spawn(command, &all)
}

/// The worker's pipes, and the name of the engine that started it. `None` on the driver, and on
/// every call but the first.
pub(crate) fn inherited() -> Option<io::Result<(WorkerPipes, String)>> {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    let variable = std::env::var(PIPES).ok().filter(|_| !IS_TAKEN.swap(true, Ordering::Relaxed))?;
    let parse = || {
        let fields: Vec<_> = variable.split(',').collect();
        let [requests, replies, lifeline, identity, parent, engine, ref more @ ..] = fields[..]
        else {
            return None;
        };
        let numbers = [requests.parse().ok()?, replies.parse().ok()?, lifeline.parse().ok()?];
        let more: Vec<_> = more.iter().map(|number| number.parse().ok()).collect::<Option<_>>()?;
        Some((numbers, more, identity.parse().ok()?, parent.parse().ok()?, engine))
    };
    let Some(([requests, replies, lifeline], more, identity, parent, engine)) = parse() else {
        return Some(Err(io::Error::other(format!("{PIPES} is malformed"))));
    };
    let adopt_all = || {
        if system::identity(lifeline).unwrap_or_default() != identity {
            return Err(io::Error::other("its pipes were closed before `init`"));
        }
        let adopt_pair = |pair: &[_]| -> io::Result<(PipeReader, PipeWriter)> {
            Ok((system::adopt(pair[0])?.into(), system::adopt(pair[1])?.into()))
        };
        let (requests, replies) = adopt_pair(&[requests, replies])?;
        let more = more.chunks_exact(2).map(adopt_pair).collect::<Result<_, _>>()?;
        let lifeline = system::adopt(lifeline)?.into();
        Ok((WorkerPipes { requests, replies, lifeline, more }, engine.to_owned()))
    };
    system::is_for_this_process(lifeline, identity, parent).then(adopt_all)
}

#[cfg(unix)]
mod system {
    use std::io;
    use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
    use std::os::unix::fs::MetadataExt;
    use std::os::unix::process::CommandExt;
    use std::path::Path;
    use std::process::{Child, Command};

    pub(super) type Pipe = OwnedFd;

    pub(super) fn number(pipe: &Pipe) -> RawFd {
        pipe.as_raw_fd()
    }

    /// The first pipe is the lifeline, which carries nothing.
    pub(super) fn spawn(mut command: Command, pipes: &[Pipe]) -> io::Result<Child> {
        let numbers: Vec<_> = pipes.iter().map(number).collect();
        #[cfg(target_os = "linux")]
        for number in &numbers[1..] {
            // SAFETY: the descriptor is open. A pipe that stays small is only slower.
            unsafe { libc::fcntl(*number, libc::F_SETPIPE_SZ, 1 << 19) };
        }
        // SAFETY: between fork and exec, this only calls `fcntl`, which is async-signal-safe.
        unsafe {
            command.pre_exec(move || numbers.iter().try_for_each(|number| set_flags(*number, 0)))
        };
        command.spawn()
    }

    /// Tells one pipe from any other. `None` if nothing is open under that number.
    pub(super) fn identity(number: RawFd) -> Option<u64> {
        let mut status = std::mem::MaybeUninit::<libc::stat>::uninit();
        // SAFETY: `fstat` fills `status` if it succeeds, and fails on a descriptor that is not
        // open.
        unsafe {
            (libc::fstat(number, status.as_mut_ptr()) == 0)
                .then(|| status.assume_init().st_ino as _)
        }
    }

    /// A program that a UDF starts inherits the variable, which cannot be removed soundly once
    /// other threads run. But it inherits no pipe, and is not the driver's child.
    pub(super) fn is_for_this_process(lifeline: RawFd, stated: u64, parent: u32) -> bool {
        identity(lifeline) == Some(stated) || std::os::unix::process::parent_id() == parent
    }

    pub(super) fn adopt(number: RawFd) -> io::Result<Pipe> {
        set_flags(number, libc::FD_CLOEXEC)?;
        // SAFETY: it is open, as `fcntl` has shown, and the driver passed it for this alone.
        Ok(unsafe { OwnedFd::from_raw_fd(number) })
    }

    fn set_flags(number: RawFd, flags: libc::c_int) -> io::Result<()> {
        // SAFETY: this touches no memory, and fails on a descriptor that is not open.
        match unsafe { libc::fcntl(number, libc::F_SETFD, flags) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }

    /// Exits with no clean-up, which a stuck UDF could block.
    pub(crate) fn exit_at_once() -> ! {
        // SAFETY: `_exit` has no preconditions.
        unsafe { libc::_exit(1) }
    }

    pub(crate) fn is_same_file(left: &Path, right: &Path) -> bool {
        let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        identity(left).is_some_and(|left| Some(left) == identity(right))
    }

    pub(crate) fn keep_program_name(command: &mut Command) {
        if let Some(name) = std::env::args_os().next() {
            command.arg0(name);
        }
    }
}

#[cfg(windows)]
mod system {
    use std::io;
    use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle, RawHandle};
    use std::path::Path;
    use std::process::{Child, Command};
    use std::sync::Mutex;

    pub(super) type Pipe = OwnedHandle;

    const HANDLE_FLAG_INHERIT: u32 = 1;

    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn SetHandleInformation(handle: RawHandle, mask: u32, flags: u32) -> i32;
    }

    pub(super) fn number(pipe: &Pipe) -> usize {
        pipe.as_raw_handle().addr()
    }

    pub(super) fn spawn(mut command: Command, pipes: &[Pipe]) -> io::Result<Child> {
        // A child inherits every handle that allows it, so workers start one at a time.
        static STARTING: Mutex<()> = Mutex::new(());
        let _starting = super::super::sync::lock(&STARTING);
        let set_all =
            |flags| pipes.iter().try_for_each(|pipe| set_flags(pipe.as_raw_handle(), flags));
        let child = set_all(HANDLE_FLAG_INHERIT).and_then(|()| command.spawn());
        set_all(0).and(child)
    }

    pub(super) fn identity(_: usize) -> Option<u64> {
        None
    }

    /// Removes the variable, or a program that a UDF starts would take itself for a worker.
    pub(super) fn is_for_this_process(_: usize, _: u64, _: u32) -> bool {
        // SAFETY: on Windows this is always sound, whatever other threads do.
        unsafe { std::env::remove_var(super::PIPES) };
        true
    }

    pub(super) fn adopt(number: usize) -> io::Result<Pipe> {
        let handle = std::ptr::without_provenance_mut(number);
        set_flags(handle, 0)?;
        // SAFETY: it is open, as the call above has shown, and the driver passed it for this alone.
        Ok(unsafe { OwnedHandle::from_raw_handle(handle) })
    }

    fn set_flags(handle: RawHandle, flags: u32) -> io::Result<()> {
        // SAFETY: this touches no memory, and fails on a handle that is not open.
        match unsafe { SetHandleInformation(handle, HANDLE_FLAG_INHERIT, flags) } {
            0 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }

    pub(crate) fn exit_at_once() -> ! {
        std::process::exit(1)
    }

    pub(crate) fn is_same_file(left: &Path, right: &Path) -> bool {
        left == right
    }

    pub(crate) fn keep_program_name(_: &mut Command) {}
}
