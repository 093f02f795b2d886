"""Passes Spark's Arrow batches to a Rust worker process, and its results back.

Spark imports this from the session's files, in each of its Python workers. Those
belong to one session and outlive tasks, and so do the Rust workers started here.

A task is its attempt number, the length of its description, that description, and an Arrow
stream. A reply is a kind, a length and that many bytes. Numbers are little-endian.
A worker greets with its process id. Each batch gets one or more replies, and the end of the
stream gets one. They pass through pipes, or through a Unix socket if the process is shared.
"""

import abc
import collections
import contextlib
import fcntl
import io
import itertools
import json
import os
import platform
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import pyarrow as pa
from pyspark import SparkFiles, TaskContext
from pyspark.sql.types import DataType, StructField

TASK = struct.Struct("<QQ")
REPLY = struct.Struct("<BQ")
PROCESS = struct.Struct("<I")
HELLO, RESULTS, FAILURE, TASK_ENDED = 0xA0, 0xA1, 0xA2, 0xA3

START_SECONDS = 30
EXIT_SECONDS = 2
DROP_SECONDS = 30
SHARED_ATTEMPTS = 2
SOCKET = "socket"
PIPE_BYTES = 1 << 20
SHOWN_OUTPUT = 600
ARROW_MONTHS_TYPE = 21
# Lookups in a large broadcast wait mostly for memory, and less on huge pages.
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}

Columns: TypeAlias = pa.Array | tuple[pa.Array, ...]


def command(settings_json: bytes, description: bytes) -> tuple["Udf", DataType]:
    """Return what Spark expects of a UDF's pickle: a function and its type."""
    settings = json.loads(settings_json)
    del settings["broadcasts"]
    field = {"name": "", "type": settings.pop("result_type"), "nullable": True, "metadata": {}}
    return Udf(description, **settings), StructField.fromJson(field).dataType


def aggregate_command(settings_json: bytes, description: bytes) -> tuple["Aggregate", DataType]:
    """Return the same for an aggregate function."""
    udf, result_type = command(settings_json, description)
    return Aggregate(udf), result_type


class UdfError(Exception):
    """The driver reads the kind and the message back from this one's text."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        # Spark cuts a long error, and frames would crowd out the text. This process ends with it.
        sys.tracebacklimit = 0

    @staticmethod
    def of(kind: str, message: str) -> "UdfError":
        return UdfError(f"[udf::{kind}] {message} [/udf]")


class WorkerLost(Exception):
    """The worker closed its pipes, or did not greet."""


def launch(
    program: str, arguments: list[str], engine: str, pipes: tuple[int, int, int], output: int
) -> subprocess.Popen[bytes]:
    """Start the program as a worker, and give `pipes` away to it."""
    fields = (*pipes, os.fstat(pipes[2]).st_ino, os.getpid(), engine)
    try:
        return subprocess.Popen(
            [SparkFiles.get(program), *arguments],
            env=HUGE_PAGES | os.environ | {"UDF_RUNTIME_WORKER": ",".join(map(str, fields))},
            pass_fds=pipes,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    finally:
        for pipe in pipes:
            os.close(pipe)


def warn(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr, flush=True)


class Worker(abc.ABC):
    """The user's program, as it runs one task at a time."""

    requests: io.BufferedWriter
    replies: io.BufferedReader
    process_id: int

    def await_hello(self) -> None:
        has_spoken = self.speaks_within(START_SECONDS)
        if not has_spoken or self.read(REPLY.size) != REPLY.pack(HELLO, PROCESS.size):
            raise WorkerLost
        (self.process_id,) = PROCESS.unpack(self.read(PROCESS.size))

    def is_alive(self) -> bool:
        """Tell by its silence, which lasts from one task to the next."""
        return not self.speaks_within(0)

    def speaks_within(self, seconds: float) -> bool:
        # `select.select` cannot take the high descriptors of a busy process.
        poller = select.poll()
        poller.register(self.replies, select.POLLIN)
        return bool(poller.poll(seconds * 1000))

    def run(
        self, description: bytes, batches: Iterator[pa.RecordBatch], reads_ahead: bool, deaths: int
    ) -> Iterator[pa.Array]:
        """Stay one batch ahead if that is allowed, so that the worker never waits for Spark."""
        if (first := next(batches, None)) is None:
            return
        task = TaskContext.get()
        attempt = (task.attemptNumber() if task else 0) + deaths
        with self.writing():
            self.requests.write(TASK.pack(attempt, len(description)) + description)
            stream = pa.ipc.new_stream(self.requests, first.schema)
        pending_rows = None
        for batch in itertools.chain([first], batches):
            with self.writing():
                stream.write_batch(batch)
            yield from self.receive(pending_rows if reads_ahead else batch.num_rows)
            pending_rows = batch.num_rows if reads_ahead else None
        with self.writing():
            stream.close()
        yield from self.receive(pending_rows)
        # By now the worker has dropped the UDF's captures.
        self.read_reply()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
            self.requests.flush()
        except ConnectionError:
            raise WorkerLost from None

    def receive(self, rows: int | None) -> Iterator[pa.Array]:
        """Yield the results of a batch of so many rows. An empty batch has them too."""
        while rows is not None:
            results = pa.ipc.open_stream(self.read_reply()).read_next_batch().column(0)
            rows = rows - len(results) or None
            yield results

    def read_reply(self) -> bytes:
        kind, length = REPLY.unpack(self.read(REPLY.size))
        body = self.read(length)
        if kind == FAILURE:
            raise UdfError(body.decode())
        return body

    def read(self, length: int) -> bytes:
        try:
            data = self.replies.read(length)
        except ConnectionError:
            raise WorkerLost from None
        if len(data) < length:
            raise WorkerLost
        return data

    def close_pipes(self) -> None:
        for pipe in (self.replies, self.requests):
            with contextlib.suppress(OSError):
                pipe.close()

    @abc.abstractmethod
    def end(self, wait_seconds: float = 0) -> str:
        """End the worker if it has not ended, and say how it did."""


class OwnWorker(Worker):
    """A process that only this Python worker uses."""

    def __init__(self, program: str, arguments: list[str]) -> None:
        their_requests, requests = os.pipe()
        replies, their_replies = os.pipe()
        their_lifeline, lifeline = os.pipe()
        theirs = (their_requests, their_replies, their_lifeline)
        self.requests = os.fdopen(requests, "wb")
        self.replies = os.fdopen(replies, "rb")
        # The worker exits when this closes, even if Spark kills this process.
        self.lifeline = os.fdopen(lifeline, "wb")
        for pipe in (requests, replies):
            # A pipe that stays small is only slower.
            with contextlib.suppress(AttributeError, OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self.process = launch(program, arguments, "spark", theirs, subprocess.PIPE)
        self.output: collections.deque[bytes] = collections.deque(maxlen=8)
        self.relay = threading.Thread(target=self.relay_output, daemon=True)
        self.relay.start()

    def relay_output(self) -> None:
        """Copy what the worker prints to the executor's log, and keep its end."""
        assert self.process.stdout is not None
        while line := self.process.stdout.readline(1 << 16):
            # A backtrace would push out the cause, which is printed before it.
            if not line.startswith(b"  "):
                self.output.append(line)
            with contextlib.suppress(OSError):
                os.write(2, line)

    def end(self, wait_seconds: float = 0) -> str:
        # Without these it drops what it holds, and exits.
        self.close_pipes()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(wait_seconds)
        self.process.kill()
        code = self.process.wait()
        self.lifeline.close()
        self.relay.join(wait_seconds)
        how = f"signal {-code}" if code < 0 else f"exit status {code}"
        tail = b"".join(self.output)[-SHOWN_OUTPUT:].decode(errors="replace").strip()
        return f"it ended with {how}" + (f", after printing:\n{tail}" if tail else "")


class SharedWorker(Worker):
    """A thread of the process that all the session's Python workers on this executor use."""

    def __init__(self, program: str, arguments: list[str]) -> None:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(None)
            with alone_in(SparkFiles.get(program) + "-shared"):
                listener = connect_or_listen(connection)
            if listener is not None:
                # Its first pipe is the listener, and it has no use for the others. It may outlive
                # this process, so it prints straight to the executor's log.
                process = launch(program, arguments, "spark-shared", (listener, *os.pipe()), 2)
                threading.Thread(target=process.wait, daemon=True).start()
            # These keep the connection open.
            self.requests = connection.makefile("wb")
            self.replies = connection.makefile("rb")

    def end(self, wait_seconds: float = 0) -> str:
        self.close_pipes()
        return "its connection was closed"


@contextlib.contextmanager
def alone_in(folder: str) -> Iterator[None]:
    """Lock a folder that no other user can enter, and work there: a socket's path must be short."""
    os.makedirs(folder, mode=0o700, exist_ok=True)
    status = os.lstat(folder)
    if status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise PermissionError(f"other users have access to {folder}")
    previous = os.open(".", os.O_RDONLY)
    try:
        os.chdir(folder)
        with open("lock", "wb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
    finally:
        os.chdir(previous)
        os.close(previous)


def connect_or_listen(connection: socket.socket) -> int | None:
    """Connect. If nobody was listening, return the descriptor of a new listener."""
    with contextlib.suppress(FileNotFoundError, ConnectionRefusedError):
        connection.connect(SOCKET)
        return None
    with contextlib.suppress(FileNotFoundError):
        os.remove(SOCKET)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.settimeout(None)
        listener.bind(SOCKET)
        listener.listen(socket.SOMAXCONN)
        connection.connect(SOCKET)
        return listener.detach()


class Backlog:
    """A task's batches. It keeps the rows that have no results yet, for another worker to run."""

    def __init__(self, batches: Iterator[pa.RecordBatch]) -> None:
        self.unread = batches
        self.unanswered = collections.deque(itertools.islice(batches, 1))

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        yield from list(self.unanswered)
        for batch in self.unread:
            self.unanswered.append(batch)
            yield batch

    def answer(self, rows: int) -> None:
        batch = self.unanswered.popleft()
        if rows < batch.num_rows:
            self.unanswered.appendleft(batch.slice(rows))


# Spark chains `f(g(x))` in one Python worker, which then needs two of these at once.
IDLE: dict[tuple[str, bool], list[Worker]] = collections.defaultdict(list)


@dataclass
class Udf:
    """An iterator UDF, which Spark calls once for each task."""

    description: bytes
    program: str
    arguments: list[str]
    site: str
    how_to_build: str
    time_limit: float | None
    is_shared: bool
    is_late: bool = False
    reads_ahead: bool = True
    worker: Worker | None = None

    def __call__(self, inputs: Iterator[Columns]) -> Iterator[pa.Array]:
        backlog = Backlog(map(self.to_batch, self.readable(inputs)))
        if not backlog.unanswered:
            return
        with self.time_limited():
            yield from self.run(backlog)

    def run(self, backlog: Backlog) -> Iterator[pa.Array]:
        """Outlast the deaths of a shared process, which may be another task's doing.

        Spark would count each against this task. Only one in a process of its own is its fault.
        """
        deaths = deaths_in_a_row = 0
        while not self.is_late:
            shares = self.is_shared and deaths_in_a_row < SHARED_ATTEMPTS
            worker = self.worker = self.take_worker(shares)
            try:
                # The timer has missed this worker.
                if self.is_late:
                    raise WorkerLost
                for results in worker.run(
                    self.description, iter(backlog), self.reads_ahead, deaths
                ):
                    backlog.answer(len(results))
                    deaths_in_a_row = 0
                    yield results
            except WorkerLost:
                self.worker = None
                ending = worker.end(EXIT_SECONDS)
                if isinstance(worker, OwnWorker) and not self.is_late:
                    message = f"the worker for {self.site} died: {ending}"
                    raise UdfError.of("Worker", message) from None
                warn(f"the worker for {self.site} has ended, and what it had buffered is lost")
                deaths, deaths_in_a_row = deaths + 1, deaths_in_a_row + 1
            except BaseException:
                # Its worker state may hold the output of earlier jobs.
                worker.end(EXIT_SECONDS)
                raise
            else:
                self.worker = None
                if isinstance(worker, SharedWorker) == self.is_shared:
                    IDLE[self.program, self.is_shared].append(worker)
                else:
                    worker.end(DROP_SECONDS)
                return
        # The driver has given up by now, and Spark would retry a failure.
        yield pa.nulls(sum(batch.num_rows for batch in backlog))

    def readable(self, inputs: Iterator[Columns]) -> Iterator[Columns]:
        try:
            yield from inputs
        except KeyError as error:
            # pyarrow has no class for this one type, and fails as Spark picks the columns.
            if error.args != (ARROW_MONTHS_TYPE,):
                raise
            message = f"{self.site} cannot read a column of type INTERVAL YEAR TO MONTH"
            raise UdfError.of("WrongType", f"{message}\nhelp: cast the column") from None

    def to_batch(self, columns: Columns) -> pa.RecordBatch:
        arrays = list(columns) if isinstance(columns, tuple) else [columns]
        if not arrays:
            message = f"Spark cannot call {self.site} with no argument"
            raise UdfError.of("Usage", f"{message}\nhelp: pass it a NULL")
        return pa.record_batch(arrays, [str(index) for index in range(len(arrays))])

    @contextlib.contextmanager
    def time_limited(self) -> Iterator[None]:
        def give_up() -> None:
            self.is_late = True
            if (worker := self.worker) is not None:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(worker.process_id, signal.SIGKILL)

        if self.time_limit is None:
            yield
            return
        timer = threading.Timer(min(self.time_limit, threading.TIMEOUT_MAX), give_up)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def take_worker(self, shares: bool) -> Worker:
        idle = IDLE[self.program, shares]
        while idle:
            # In turn, so that the tasks which end a context reach them all.
            worker = idle.pop(0)
            if worker.is_alive():
                return worker
            worker.end()
        return (shares and self.join_shared_worker()) or self.start_own_worker()

    def join_shared_worker(self) -> Worker | None:
        """Give up if the program cannot start. A process of its own then shows why."""
        # A process that is ending greets nobody.
        for _ in range(SHARED_ATTEMPTS + 1):
            try:
                worker = SharedWorker(self.program, self.arguments)
            except OSError as error:
                if error.filename == SparkFiles.get(self.program):
                    break
                message = f"`SparkOptions::shared_worker` cannot open its socket: {error}"
                advice = "turn that option off, or keep the executors' files on a local disk"
                raise UdfError.of("Worker", f"{message}\nhelp: {advice}") from None
            try:
                worker.await_hello()
            except WorkerLost:
                worker.end()
            else:
                return worker
        warn(f"the shared worker did not start, so {self.site} gets a process of its own")
        return None

    def start_own_worker(self) -> Worker:
        try:
            worker = OwnWorker(self.program, self.arguments)
        except OSError as error:
            raise self.cannot_start(error.strerror or str(error)) from None
        try:
            worker.await_hello()
        except WorkerLost:
            cause = "it did not reach `udf_runtime::init()` with the feature `spark`"
            raise self.cannot_start(f"{cause}, and {worker.end(EXIT_SECONDS)}") from None
        return worker

    def cannot_start(self, cause: str) -> UdfError:
        system = " ".join([sys.platform, platform.machine(), *platform.libc_ver()])
        message = f"the program cannot start on the executors ({system.strip()})"
        return UdfError.of("Worker", f"{message}: {cause}\nhelp: {self.how_to_build}")


class Aggregate:
    """An aggregate function, which Spark calls once for each group.

    To the worker, the calls of one task are one stream, in which each row is a group.
    """

    def __init__(self, udf: Udf) -> None:
        udf.reads_ahead = False
        self.udf = udf
        self.groups: collections.deque[pa.Array] = collections.deque()
        self.results = udf(until_empty(self.groups))
        # Spark does not say when a task ends, but it lets go of the task's functions.
        weakref.finalize(self, list, self.results)

    def __call__(self, *columns: pa.Array) -> pa.Scalar:
        rows = self.udf.to_batch(columns).to_struct_array()
        self.groups.append(pa.ListArray.from_arrays([0, len(rows)], rows))
        return next(self.results)[0]


def until_empty(queue: collections.deque[pa.Array]) -> Iterator[pa.Array]:
    while queue:
        yield queue.popleft()
