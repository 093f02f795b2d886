//! An aggregate in stages, for an engine that sums parts of a group apart and merges them later.

#![allow(dead_code, reason = "only some engines have a partial stage")]

use std::iter;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::arrow::ColumnBatch;
use crate::error::Error;

/// What [`GroupSums`] needs of an aggregate.
pub(super) trait Fold: Send + Sync + 'static {
    type In: DeserializeOwned;
    type Acc: Send + Sync;
    type Out: Serialize;

    fn zero(&self) -> Result<Self::Acc, Error>;
    fn add(&self, sum: Self::Acc, row: Self::In) -> Self::Acc;
    fn merge(&self, left: Self::Acc, right: Self::Acc) -> Self::Acc;
    fn finish(&self, sum: Self::Acc) -> Self::Out;
    fn encode(&self, sum: &Self::Acc) -> Result<Vec<u8>, Error>;
    fn decode(&self, bytes: &[u8]) -> Result<Self::Acc, Error>;
}

/// An aggregate's `Acc` for each group. Groups are numbered from 0, and taken from the front.
pub(crate) trait Sums: Send + Sync {
    /// `groups` has the group of each row, or `None` to leave the row out.
    fn add(&mut self, rows: &ColumnBatch, groups: &[Option<usize>]) -> Result<(), Error>;

    /// Merges in what [`take_encoded`](Sums::take_encoded) gave, here or in another process.
    fn merge(&mut self, group: usize, encoded: &[u8]) -> Result<(), Error>;

    /// A group that has had no row gives `None`.
    fn take_encoded(&mut self, count: usize) -> Result<Vec<Option<Vec<u8>>>, Error>;

    fn take_results(&mut self, count: usize, results: &mut ColumnBatch) -> Result<(), Error>;

    /// In bytes, without what the `Acc`s hold on the heap.
    fn size(&self) -> usize;
}

pub(super) struct GroupSums<F: Fold> {
    fold: F,
    sums: Vec<Option<F::Acc>>,
}

impl<F: Fold> GroupSums<F> {
    pub(super) fn new(fold: F) -> GroupSums<F> {
        GroupSums { fold, sums: Vec::new() }
    }
}

fn sum_of<Acc>(sums: &mut Vec<Option<Acc>>, group: usize) -> &mut Option<Acc> {
    if sums.len() <= group {
        sums.resize_with(group + 1, || None);
    }
    &mut sums[group]
}

fn take_first<Acc>(sums: &mut Vec<Option<Acc>>, count: usize) -> impl Iterator<Item = Option<Acc>> {
    sums.drain(..count.min(sums.len())).chain(iter::repeat_with(|| None)).take(count)
}

impl<F: Fold> Sums for GroupSums<F> {
    fn add(&mut self, rows: &ColumnBatch, groups: &[Option<usize>]) -> Result<(), Error> {
        for (index, group) in groups.iter().enumerate() {
            if let Some(group) = group
                && let Some(row) = rows.read(index)?
            {
                let sum = sum_of(&mut self.sums, *group);
                let before = sum.take().map_or_else(|| self.fold.zero(), Ok)?;
                *sum = Some(self.fold.add(before, row));
            }
        }
        Ok(())
    }

    fn merge(&mut self, group: usize, encoded: &[u8]) -> Result<(), Error> {
        let (sum, other) = (sum_of(&mut self.sums, group), self.fold.decode(encoded)?);
        *sum = Some(match sum.take() {
            Some(before) => self.fold.merge(before, other),
            None => other,
        });
        Ok(())
    }

    fn take_encoded(&mut self, count: usize) -> Result<Vec<Option<Vec<u8>>>, Error> {
        let encode = |sum: Option<_>| sum.map(|sum| self.fold.encode(&sum)).transpose();
        take_first(&mut self.sums, count).map(encode).collect()
    }

    fn take_results(&mut self, count: usize, results: &mut ColumnBatch) -> Result<(), Error> {
        take_first(&mut self.sums, count).try_for_each(|sum| {
            results.push(&self.fold.finish(sum.map_or_else(|| self.fold.zero(), Ok)?))
        })
    }

    fn size(&self) -> usize {
        self.sums.capacity() * size_of::<Option<F::Acc>>()
    }
}
