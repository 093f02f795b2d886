//! Keeps an engine supplied with one job's batches, and puts their results back in order.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use super::engine::{BatchPolicy, JobSpec, Task, TaskResult};
use super::progress::{self, Progress};
use super::report::Metrics;
use super::state::ContextState;
use crate::error::{Error, ErrorKind};
use crate::shared::{HandleSet, additions};
use crate::sys::warn;
use crate::udf::{AnyUdf, SentValue};
use crate::worker::{TaskOutput, TaskSpec, panicked};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    pub(crate) time_limit: Option<Duration>,
    pub(crate) shows_progress: bool,
}

/// What the next batch should hold.
#[derive(Clone, Copy)]
pub(crate) struct BatchSize<'a> {
    pub(crate) job: &'a JobSpec,
    pub(crate) first_row: usize,
    pub(crate) rows: usize,
    pub(crate) bytes: usize,
    pub(crate) expected_bytes: usize,
}

/// A batch's rows in their wire form, or its results.
#[derive(Default)]
pub(crate) struct EncodedRows {
    pub(crate) first_row: usize,
    pub(crate) count: usize,
    pub(crate) bytes: Vec<u8>,
    /// The handles in the rows. A result may be one that only its row was keeping alive.
    pub(crate) handles: HandleSet,
}

pub(crate) struct Scheduler<'ctx> {
    context: &'ctx ContextState,
    pub(super) job: Arc<JobSpec>,
    policy: BatchPolicy,
    sender: Sender<TaskResult>,
    replies: Receiver<TaskResult>,
    /// The batches that the caller has not had yet, in order, each with its outcome once it has
    /// one.
    window: VecDeque<(EncodedRows, Option<Result<(), Error>>)>,
    longest_window: usize,
    running: usize,
    rows_sent: usize,
    rows_done: usize,
    total_rows: Option<usize>,
    rows_per_batch: usize,
    last_batch_bytes: usize,
    has_more_input: bool,
    started: Instant,
    time_limit: Option<Duration>,
    progress: Option<Progress>,
    has_ended: bool,
}

type Encode<'a> = dyn FnMut(&BatchSize) -> Result<EncodedRows, Error> + 'a;

impl<'ctx> Scheduler<'ctx> {
    pub(crate) fn start(
        context: &'ctx ContextState,
        udf: &dyn AnyUdf,
        options: Options,
        metrics: &Arc<Metrics>,
        total_rows: Option<usize>,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        let job = Arc::new(context.job_spec(udf, metrics)?);
        log::debug!("job {} runs {}, of {} bytes", job.id, job.site, job.udf.len());
        let name = job.site.name.unwrap_or("UDF");
        let progress = options.shows_progress.then(|| Progress::on_terminal(name, total_rows));
        let policy = context.engine.batch_policy();
        let (sender, replies) = channel();
        Ok(Scheduler {
            context,
            job,
            policy,
            sender,
            replies,
            window: VecDeque::new(),
            longest_window: policy.running * 4,
            running: 0,
            rows_sent: 0,
            rows_done: 0,
            total_rows,
            rows_per_batch: policy.first_rows,
            last_batch_bytes: 0,
            has_more_input: true,
            started,
            time_limit: options.time_limit,
            progress: progress.flatten(),
            has_ended: false,
        })
    }

    /// Lets the other workers run on while one batch is slow, at the cost of memory.
    pub(crate) fn keep_any_number_of_results(&mut self) {
        self.longest_window = usize::MAX;
    }

    /// The next batch in the order of the rows. So of two errors, the earlier row's is reported.
    pub(crate) fn next(&mut self, encode: &mut Encode) -> Result<Option<EncodedRows>, Error> {
        loop {
            while let Ok(reply) = self.replies.try_recv() {
                self.accept(reply);
            }
            let time_left = self.time_left();
            let wants_batch = self.has_more_input
                && self.running < self.policy.running
                && self.window.len() < self.longest_window;
            // Workers come first, unless the input is so slow that they have nothing to wait for.
            let is_input_slow = self.running == 0 && !self.window.is_empty();
            if wants_batch && !is_input_slow && !time_left.is_zero() {
                self.send(encode);
            } else if let Some(outcome) = self.window.front_mut().and_then(|first| first.1.take()) {
                outcome?;
                return self.window.pop_front().map(|(results, _)| deliver(results)).transpose();
            } else if self.window.is_empty() && !self.has_more_input {
                return self.end().map(|()| None);
            } else if time_left.is_zero() {
                return Err(self.time_out());
            } else {
                self.context.engine.flush(&self.job, time_left);
                if let Ok(reply) = self.replies.recv_timeout(time_left.min(progress::INTERVAL)) {
                    self.accept(reply);
                }
            }
            self.progress.iter_mut().for_each(|progress| progress.update(self.rows_done));
        }
    }

    fn send(&mut self, encode: &mut Encode) {
        // Near the end, smaller batches let the workers finish together.
        let left = self.total_rows.map_or(usize::MAX, |total| total.saturating_sub(self.rows_sent));
        let share = (left / self.policy.running).max(self.rows_per_batch / 8).max(1);
        let (job, first_row) = (&self.job, self.rows_sent);
        let (mut rows, mut bytes) = (self.rows_per_batch.min(share), self.policy.bytes);
        if let Some(size) = job.options.batch_size {
            // Each call of a batch UDF has a cost of its own, so it gets full batches even if they
            // are slow or large.
            bytes *= if rows <= size { 32 } else { 1 };
            rows = (rows / size).max(1) * size;
        }
        let expected_bytes = self.last_batch_bytes.min(bytes) + 64;
        match encode(&BatchSize { job, first_row, rows, bytes, expected_bytes }) {
            Ok(EncodedRows { count: 0, .. }) => self.has_more_input = false,
            Ok(mut batch) => {
                let (rows, reply) = (std::mem::take(&mut batch.bytes), self.sender.clone());
                self.last_batch_bytes = rows.len();
                self.rows_sent += batch.count;
                self.running += 1;
                let spec = TaskSpec { job: job.id, first_row, result_limit: job.row_limit };
                let handles = job.handles.keys().chain(batch.handles.keys()).collect();
                self.context.engine.submit(Task { job: job.clone(), spec, rows, handles, reply });
                self.window.push_back((batch, None));
            }
            Err(error) => {
                self.has_more_input = false;
                let empty = EncodedRows { first_row, ..EncodedRows::default() };
                self.window.push_back((empty, Some(Err(error))));
            }
        }
    }

    fn accept(&mut self, (first_row, outcome): TaskResult) {
        self.running -= 1;
        self.has_more_input &= outcome.is_ok();
        let position = self.window.partition_point(|(batch, _)| batch.first_row < first_row);
        let count = self.window[position].0.count;
        self.window[position].1 = Some(outcome.map(|output| {
            self.resize_batches(count, &output);
            self.rows_done += count;
            self.job.metrics.add(|report| {
                report.rows += count as u64;
                report.batches += 1;
                report.bytes_received += output.results.len() as u64;
            });
            self.window[position].0.bytes = output.results;
        }));
    }

    /// Aims for the engine's time and size, growing no faster than one sample justifies.
    fn resize_batches(&mut self, count: usize, output: &TaskOutput) {
        let scaled = |target: u128, seen: u128| count as u128 * target / seen.max(1);
        let (mut time, mut bytes) = (self.policy.time.as_nanos(), self.policy.bytes as u128);
        if self.job.is_aggregate {
            // Fewer rows need not give a smaller `Acc`. A large one needs more, to be worth sending.
            time *= (output.results.len() as u128 * 8 / bytes).max(1);
            bytes = u128::from(u64::MAX);
        }
        let by_time = scaled(time, output.elapsed.as_nanos());
        let by_size = scaled(bytes, output.results.len() as u128);
        let most = self.rows_per_batch.max(count * 8);
        self.rows_per_batch = by_time.min(by_size).clamp(1, most as u128) as usize;
    }

    fn end(&mut self) -> Result<(), Error> {
        self.has_ended = true;
        log::debug!("job {} ended: {}", self.job.id, self.job.metrics.report());
        self.context.engine.end_job(&self.job, self.time_left()).map_err(|cause| {
            let message = format!("the captures of {} were not dropped cleanly", self.job.site);
            Error::new(cause.kind(), message).with_cause(cause)
        })
    }

    fn time_left(&self) -> Duration {
        self.time_limit.map_or(Duration::MAX, |limit| limit.saturating_sub(self.started.elapsed()))
    }

    fn time_out(&self) -> Error {
        let (site, limit) = (self.job.site, self.time_limit.unwrap_or_default());
        let waiting = self.window.front().map_or(self.rows_sent, |first| first.0.first_row);
        let message = format!(
            "the job of {site} passed its time limit of {limit:?}, with no result yet for row {waiting}"
        );
        Error::new(ErrorKind::TimedOut, message)
            .with_help("raise the limit, or look for a row on which the UDF never returns")
    }
}

/// What a batch added to accumulators counts when the caller gets its results.
fn deliver(mut batch: EncodedRows) -> Result<EncodedRows, Error> {
    catch_unwind(AssertUnwindSafe(|| additions::commit(&mut batch.bytes)))
        .map_err(|payload| panicked("adding to an accumulator's total", &*payload))?
        .map_err(|(key, error)| SentValue::Addition(key).cannot_be_read(&error))?;
    Ok(batch)
}

impl Drop for Scheduler<'_> {
    fn drop(&mut self) {
        if !self.has_ended
            && let Err(error) = self.end()
        {
            warn(format_args!("{error:?}"));
        }
    }
}
