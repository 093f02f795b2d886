//! A fold over rows, made of UDFs.

use std::any::{Any, TypeId, type_name};
use std::fmt::{self, Debug};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::batch::Batch;
use super::options::CallOptions;
use super::packing::Packer;
use super::sent_value::SentValue;
use super::site::{CapturedPlace, Site};
use super::table::{self, AnyUdf, Description, Entry};
use super::typed::Udf;
use crate::error::Error;
use crate::sys::{Linked, Origin, link_section};
use crate::wire;

/// Folds rows of `In` into one `Acc`, and gives an `Out`.
///
/// ```
/// use udf_runtime::{Aggregate, Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     #[udf]
///     let add = |(sum, count): (f64, u32), row: f64| (sum + row, count + 1);
///     #[udf]
///     let merge = |a: (f64, u32), b: (f64, u32)| (a.0 + b.0, a.1 + b.1);
///     #[udf]
///     let divide = |(sum, count): (f64, u32)| sum / f64::from(count);
///     let mean = Aggregate::new((0.0, 0), &add, &merge).finish(&divide);
///
///     assert_eq!(Context::in_process()?.aggregate(&mean, [1.0, 2.0, 6.0])?, 3.0);
///     Ok(())
/// }
/// ```
pub struct Aggregate<In, Acc, Out = Acc> {
    zero: Arc<Acc>,
    add: Udf<(Acc, In), Acc>,
    pub(crate) merge: Udf<(Acc, Acc), Acc>,
    /// If there is none, `Out` is `Acc`.
    finish: Option<Udf<Acc, Out>>,
}

impl<In, Acc> Aggregate<In, Acc> {
    /// Each batch of rows starts from a copy of `zero`, and `add` takes in one row after another.
    /// `merge` then joins the results of neighbouring batches, with the earlier one first.
    ///
    /// The runtime chooses the batches. So `merge` must be associative, and merging with `zero` must
    /// change nothing.
    #[must_use]
    pub fn new(zero: Acc, add: &Udf<(Acc, In), Acc>, merge: &Udf<(Acc, Acc), Acc>) -> Self {
        Aggregate { zero: Arc::new(zero), add: add.clone(), merge: merge.clone(), finish: None }
    }
}

impl<In, Acc, Out> Aggregate<In, Acc, Out> {
    /// A copy whose result is `finish` of the last `Acc`. It replaces any earlier `finish`.
    #[must_use]
    pub fn finish<Finished>(&self, finish: &Udf<Acc, Finished>) -> Aggregate<In, Acc, Finished> {
        let Aggregate { zero, add, merge, .. } = self.clone();
        Aggregate { zero, add, merge, finish: Some(finish.clone()) }
    }
}

impl<In, Acc: Serialize + DeserializeOwned + 'static, Out: 'static> Aggregate<In, Acc, Out> {
    /// Copies `zero` through its wire form, so that an `Acc` need not be `Clone`.
    pub(crate) fn new_zero(&self) -> Result<Acc, Error> {
        let zero = SentValue::Capture(&SITE, &SITE.places[0]);
        let bytes = wire::encode(&*self.zero, usize::MAX);
        let bytes = bytes.map_err(|error| zero.cannot_be_sent(&error, usize::MAX))?;
        let check =
            |sent: &[u8], copy: &Acc| wire::compare_values(sent, &wire::encode(copy, usize::MAX)?);
        wire::decode_checked(&bytes, check).map_err(|error| zero.cannot_be_read(&error))
    }

    pub(crate) fn result_of(&self, last: Acc) -> Out {
        match &self.finish {
            Some(finish) => finish.call(last),
            None => *(Box::new(last) as Box<dyn Any>).downcast().expect("`Out` is `Acc`"),
        }
    }
}

/// To a worker, an aggregate is a UDF with these captures.
static SITE: Site = Site {
    noun: "aggregate",
    name: None,
    text_hash: 0,
    package_version: None,
    module: module_path!(),
    file: "",
    line: 0,
    column: 0,
    places: &[place("zero"), place("add"), place("merge"), place("finish")],
};

const fn place(name: &'static str) -> CapturedPlace {
    CapturedPlace { name, is_from_shared_scope: false }
}

impl<In, Acc, Out> Linked for Aggregate<In, Acc, Out>
where
    In: DeserializeOwned + 'static,
    Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
    Out: Serialize + 'static,
{
    type Description = Description;

    fn describe() -> Description {
        Description {
            site: &SITE,
            type_name: type_name::<Self>(),
            instance: (TypeId::of::<Self>(), table::this_library()),
            unpack: |unpacker| {
                Ok(Box::new(Self {
                    zero: Arc::new(unpacker.next::<Acc, Acc>()?),
                    add: unpacker.next::<Udf<_, _>, _>()?,
                    merge: unpacker.next::<Udf<_, _>, _>()?,
                    finish: unpacker.next::<Option<_>, _>()?,
                }))
            },
        }
    }
}

impl<In, Acc, Out> AnyUdf for Aggregate<In, Acc, Out>
where
    In: DeserializeOwned + 'static,
    Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
    Out: Serialize + 'static,
{
    fn entry(&self) -> &'static Entry {
        table::entry(link_section::link::<Self>())
    }

    fn origin(&self) -> Origin {
        self.add.origin
    }

    fn signature(&self) -> String {
        type_name::<Self>().to_owned()
    }

    fn pack(&self, packer: &mut Packer) {
        packer.pack(&[&*self.zero, &self.add, &self.merge, &self.finish]);
    }

    fn run(&self, batch: Batch) {
        let add = |sum, row| self.add.call((sum, row));
        batch.fold(|| self.new_zero(), add, |last| self.result_of(last));
    }

    fn options(&self) -> CallOptions {
        let is_nondeterministic = self.parts().iter().any(|it| it.options().is_nondeterministic);
        CallOptions { is_nondeterministic, batch_size: None }
    }

    fn site(&self) -> &'static Site {
        self.add.site()
    }

    fn parts(&self) -> Vec<&dyn AnyUdf> {
        let finish = self.finish.as_ref().map(|finish| finish as &dyn AnyUdf);
        [&self.add as &dyn AnyUdf, &self.merge].into_iter().chain(finish).collect()
    }
}

impl<In, Acc, Out> Clone for Aggregate<In, Acc, Out> {
    fn clone(&self) -> Self {
        let Aggregate { zero, add, merge, finish } = self;
        Aggregate {
            zero: Arc::clone(zero),
            add: add.clone(),
            merge: merge.clone(),
            finish: finish.clone(),
        }
    }
}

impl<In, Acc, Out> Debug for Aggregate<In, Acc, Out> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "the aggregate of {:?}", self.add)
    }
}
