//! A function that DataFusion calls for each batch of rows.

use std::sync::Arc;

use arrow::array::{ArrayRef, DictionaryArray, UInt8Array};
use arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature};

use super::function::{Function, column_batch, results_of};
use crate::udf::Batch;

impl ScalarUDFImpl for Function {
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

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let ScalarFunctionArgs { args, arg_fields, number_rows: rows, .. } = call;
        let (mut arguments, mut names) = (Vec::new(), Vec::new());
        for (argument, field) in args.into_iter().zip(arg_fields) {
            let (array, name) = match argument {
                ColumnarValue::Array(array) => (array, Some(field.name().clone())),
                ColumnarValue::Scalar(value) => (repeated(value.to_array()?, rows)?, None),
            };
            arguments.push(array);
            names.push(name);
        }
        let results = self.run(move |udf, description| {
            let mut batch = column_batch(description, arguments, &names, rows)?;
            udf.run(Batch::Columns(&mut batch));
            results_of(batch)
        });
        results.map(ColumnarValue::Array)
    }
}

/// As a dictionary, a constant string is not copied for each row.
fn repeated(value: ArrayRef, rows: usize) -> Result<ArrayRef> {
    Ok(Arc::new(DictionaryArray::try_new(UInt8Array::from_value(0, rows), value)?))
}
