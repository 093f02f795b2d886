"""Passes Spark's Arrow batches to a Rust worker process, and its results back.

Spark imports this from the session's files, in each of its Python workers. Those
belong to one session and outlive tasks, and so do the Rust workers started here.

A task is its attempt number, the length of its description, that description, and an Arrow
stream. A reply is a kind, a length and that many bytes. Numbers are little-endian.
Each batch gets one or more replies, and the end of the stream gets one.
"""

import collections
import contextlib
import fcntl
import itertools
import json
import os
import platform
import select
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
HELLO, RESULTS, FAILURE, TASK_ENDED = 0xA0, 0xA1, 0xA2, 0xA3

START_SECONDS = 30
EXIT_SECONDS = 2
PIPE_BYTES = 1 << 20
SHOWN_OUTPUT = 600
ARROW_MONTHS_TYPE = 21
# Lookups in a large broadcast wait mostly for memory, and less on huge pages.
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}

Columns: TypeAlias = pa.Array | tuple[pa.Array, ...]


def command(settings_json: bytes, description: bytes) -> tuple["Udf", DataType]:
    """Return what Spark expects of a UDF's pickle: a function and its type."""
    settings = json.loads(settings_json)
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


class Worker:
    """A process of the user's program."""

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
        fields = (*theirs, os.fstat(their_lifeline).st_ino, os.getpid(), "spark")
        try:
            self.process = subprocess.Popen(
                [SparkFiles.get(program), *arguments],
                env=HUGE_PAGES | os.environ | {"UDF_RUNTIME_WORKER": ",".join(map(str, fields))},
                pass_fds=theirs,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        finally:
            for pipe in theirs:
                os.close(pipe)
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

    def await_hello(self) -> None:
        # `select.select` cannot take the high descriptors of a busy process.
        poller = select.poll()
        poller.register(self.replies, select.POLLIN)
        has_spoken = poller.poll(START_SECONDS * 1000)
        if not has_spoken or self.replies.read(REPLY.size) != REPLY.pack(HELLO, 0):
            raise WorkerLost

    def run(
        self, description: bytes, batches: Iterator[pa.RecordBatch], reads_ahead: bool
    ) -> Iterator[pa.Array]:
        """Stay one batch ahead if that is allowed, so that the worker never waits for Spark."""
        first = next(batches)
        task = TaskContext.get()
        attempt = task.attemptNumber() if task else 0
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
        except BrokenPipeError:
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
        data = self.replies.read(length)
        if len(data) < length:
            raise WorkerLost
        return data

    def end(self, wait_seconds: float = 0) -> str:
        """End the worker if it has not ended, and say how it did."""
        # Without these it drops what it holds, and exits.
        for pipe in (self.replies, self.requests):
            with contextlib.suppress(OSError):
                pipe.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(wait_seconds)
        self.process.kill()
        code = self.process.wait()
        self.lifeline.close()
        self.relay.join(wait_seconds)
        how = f"signal {-code}" if code < 0 else f"exit status {code}"
        tail = b"".join(self.output)[-SHOWN_OUTPUT:].decode(errors="replace").strip()
        return f"it ended with {how}" + (f", after printing:\n{tail}" if tail else "")


# Spark chains `f(g(x))` in one Python worker, which then needs two of these at once.
IDLE: dict[str, list[Worker]] = collections.defaultdict(list)


@dataclass
class Udf:
    """An iterator UDF, which Spark calls once for each task."""

    description: bytes
    program: str
    arguments: list[str]
    site: str
    how_to_build: str
    time_limit: float | None
    pending_rows: int = 0
    is_late: bool = False
    reads_ahead: bool = True

    def __call__(self, inputs: Iterator[Columns]) -> Iterator[pa.Array]:
        batches: Iterator[pa.RecordBatch] = map(self.to_batch, self.readable(inputs))
        if (first := next(batches, None)) is None:
            return
        worker = self.take_worker()
        timer = self.start_timer(worker)
        try:
            batches = itertools.chain([first], batches)
            for results in worker.run(self.description, batches, self.reads_ahead):
                self.pending_rows -= len(results)
                yield results
        except WorkerLost:
            if not self.is_late:
                ending = worker.end(EXIT_SECONDS)
                message = f"the worker for {self.site} died: {ending}"
                raise UdfError.of("Worker", message) from None
            # The driver has given up by now, and Spark would retry a failure.
            collections.deque(batches, maxlen=0)
            yield pa.nulls(self.pending_rows)
        except BaseException:
            # Its worker state may hold the output of earlier jobs.
            worker.end(EXIT_SECONDS)
            raise
        finally:
            if timer is not None:
                timer.cancel()
                timer.join()
        IDLE[self.program].append(worker)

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
        self.pending_rows += len(arrays[0])
        return pa.record_batch(arrays, [str(index) for index in range(len(arrays))])

    def start_timer(self, worker: Worker) -> threading.Timer | None:
        def give_up() -> None:
            self.is_late = True
            worker.process.kill()

        if self.time_limit is None:
            return None
        timer = threading.Timer(min(self.time_limit, threading.TIMEOUT_MAX), give_up)
        timer.start()
        return timer

    def take_worker(self) -> Worker:
        idle = IDLE[self.program]
        while idle:
            # In turn, so that the tasks which end a context reach them all.
            worker = idle.pop(0)
            if worker.process.poll() is None:
                return worker
            worker.end()
        try:
            worker = Worker(self.program, self.arguments)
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
