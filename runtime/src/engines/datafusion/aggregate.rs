//! A function that DataFusion sums in each partition, and then merges. A partial sum travels as
//! the bytes of its `Acc`.

use std::fmt::{self, Debug};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, LargeBinaryArray};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature,
};

use super::function::{Description, Function, column_batch, results_of};
use crate::error::{Error, ErrorKind};
use crate::udf::sums::Sums;

impl AggregateUDFImpl for Function {
    fn name(&self) -> &str {
        &self.description.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.data_type.clone())
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let name = format_state_name(call.name, "sum");
        Ok(vec![Arc::new(Field::new(name, DataType::LargeBinary, true))])
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneGroup(Groups::for_call(self, &call)?)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Groups::for_call(self, &call)?))
    }

    /// The result for no rows, which a window may need.
    fn default_value(&self, _: &DataType) -> Result<ScalarValue> {
        OneGroup(Groups::new(self, Vec::new())).evaluate()
    }
}

struct Groups {
    function: Function,
    names: Vec<Option<String>>,
    count: usize,
    /// Made by the first work, since only a worker can decode the aggregate.
    sums: Option<Box<dyn Sums>>,
}

impl Groups {
    fn new(function: &Function, names: Vec<Option<String>>) -> Groups {
        Groups { function: function.clone(), names, count: 0, sums: None }
    }

    fn for_call(function: &Function, call: &AccumulatorArgs) -> Result<Groups> {
        if call.is_distinct || !call.order_bys.is_empty() || call.exprs.is_empty() {
            return plan_err!(
                "the aggregate `{}` needs an argument, and takes neither DISTINCT nor ORDER BY; \
                 select distinct rows in a subquery, or sort in its `finish`",
                function.description.name
            );
        }
        let names = call.expr_fields.iter().map(|field| Some(field.name().clone()));
        Ok(Groups::new(function, names.collect()))
    }

    fn with_sums<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut dyn Sums, &Description) -> Result<T, Error> + Send + 'static,
    ) -> Result<T> {
        let sums = self.sums.take();
        let (sums, result) = self.function.run(move |aggregate, description| {
            let mut sums = sums.or_else(|| aggregate.sums()).ok_or_else(|| {
                Error::new(ErrorKind::WrongType, format!("{} is no aggregate", description.site))
            })?;
            work(&mut *sums, description).map(|result| (sums, result))
        })?;
        self.sums = Some(sums);
        Ok(result)
    }

    /// How many groups leave.
    fn emit(&mut self, groups: EmitTo) -> usize {
        let count = match groups {
            EmitTo::All => self.count,
            EmitTo::First(count) => count,
        };
        self.count = self.count.saturating_sub(count);
        count
    }
}

/// The group of each row, or `None` if the aggregate's `FILTER` leaves the row out.
fn filtered(groups: &[usize], filter: Option<&BooleanArray>) -> Vec<Option<usize>> {
    let passes = |row| filter.is_none_or(|filter| filter.is_valid(row) && filter.value(row));
    groups.iter().enumerate().map(|(row, group)| passes(row).then_some(*group)).collect()
}

impl GroupsAccumulator for Groups {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.count = count;
        let (values, names, groups) =
            (values.to_vec(), self.names.clone(), filtered(groups, filter));
        self.with_sums(move |sums, description| {
            sums.add(&column_batch(description, values, &names, groups.len())?, &groups)
        })
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.count = count;
        let (states, groups) = (states[0].as_binary::<i64>().clone(), filtered(groups, filter));
        self.with_sums(move |sums, _| {
            let parts = groups.into_iter().zip(&states).filter_map(|(group, sum)| group.zip(sum));
            parts.into_iter().try_for_each(|(group, sum)| sums.merge(group, sum))
        })
    }

    fn state(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        let count = self.emit(groups);
        let encoded = self.with_sums(move |sums, _| sums.take_encoded(count))?;
        Ok(vec![Arc::new(LargeBinaryArray::from_iter(encoded))])
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        let count = self.emit(groups);
        self.with_sums(move |sums, description| {
            let mut results = column_batch(description, Vec::new(), &[], count)?;
            sums.take_results(count, &mut results)?;
            results_of(results)
        })
    }

    fn size(&self) -> usize {
        self.sums.as_ref().map_or(0, |sums| sums.size())
    }
}

/// For a query with no `GROUP BY`, and for a window.
struct OneGroup(Groups);

impl Accumulator for OneGroup {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], None, 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.0.state(EmitTo::First(1))?[0], 0)?])
    }

    /// A window asks again after more rows, so `finish` gets a copy of the sum.
    fn evaluate(&mut self) -> Result<ScalarValue> {
        let sum = self.0.state(EmitTo::First(1))?;
        self.merge_batch(&sum)?;
        let result = self.0.evaluate(EmitTo::First(1))?;
        self.merge_batch(&sum)?;
        ScalarValue::try_from_array(&result, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.size()
    }
}

impl Debug for OneGroup {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.function.fmt(formatter)
    }
}
