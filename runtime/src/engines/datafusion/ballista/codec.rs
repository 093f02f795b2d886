//! Writes our functions into plans and reads them back. All else is left to Ballista's codecs.
//!
//! DataFusion's `ComposedPhysicalExtensionCodec` would not do, since its first codec claims every
//! function.

use std::fmt::{self, Debug};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::catalog::TableProvider;
use datafusion::common::{TableReference, not_impl_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, Extension, LogicalPlan, ScalarUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::PhysicalExtensionCodec;

use super::super::function::Function;
use super::map_task::MapTask;
use super::message;
use super::received::{Decoded, Role};

pub(super) struct Codec {
    role: Role,
    logical: BallistaLogicalExtensionCodec,
    physical: BallistaPhysicalExtensionCodec,
}

impl Codec {
    pub(super) fn new(role: Role) -> Codec {
        Codec { role, logical: Default::default(), physical: Default::default() }
    }

    /// DataFusion also asks for a name that it does not know, with no bytes.
    fn decode(&self, name: &str, bytes: &[u8]) -> Result<Decoded> {
        if !message::is_ours(bytes) {
            return not_impl_err!("the cluster has no function `{name}`; write it with `#[udf]`");
        }
        self.role.decode(name, bytes)
    }
}

/// Any other function gets no bytes, and is then found by its name.
fn encode(function: &dyn std::any::Any, bytes: &mut Vec<u8>) -> Result<()> {
    if let Some(Function { host, description, .. }) = function.downcast_ref() {
        bytes.extend(host.encode(description).or_else(|error| message::encode(Err(error)))?);
    } else if let Some(MapTask { encoded, .. }) = function.downcast_ref() {
        bytes.extend(encoded);
    }
    Ok(())
}

/// The methods that both traits have.
macro_rules! functions {
    () => {
        fn try_encode_udf(&self, node: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
            encode(&**node.inner(), bytes)
        }

        fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
            Ok(Arc::new(self.decode(name, bytes)?.into()))
        }

        fn try_encode_udaf(&self, node: &AggregateUDF, bytes: &mut Vec<u8>) -> Result<()> {
            encode(&**node.inner(), bytes)
        }

        fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
            match self.decode(name, bytes)? {
                Decoded::Function(function) => Ok(Arc::new(function.into())),
                Decoded::Task(_) => not_impl_err!("`{name}` is no aggregate"),
            }
        }
    };
}

impl PhysicalExtensionCodec for Codec {
    functions!();

    fn try_encode(&self, node: Arc<dyn ExecutionPlan>, bytes: &mut Vec<u8>) -> Result<()> {
        self.physical.try_encode(node, bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.physical.try_decode(bytes, inputs, context)
    }
}

impl LogicalExtensionCodec for Codec {
    functions!();

    fn try_encode(&self, node: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        self.logical.try_encode(node, bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        context: &TaskContext,
    ) -> Result<Extension> {
        self.logical.try_decode(bytes, inputs, context)
    }

    fn try_encode_table_provider(
        &self,
        table: &TableReference,
        node: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        self.logical.try_encode_table_provider(table, node, bytes)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        table: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        self.logical.try_decode_table_provider(bytes, table, schema, context)
    }

    fn try_encode_file_format(
        &self,
        bytes: &mut Vec<u8>,
        node: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.logical.try_encode_file_format(bytes, node)
    }

    fn try_decode_file_format(
        &self,
        bytes: &[u8],
        context: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.logical.try_decode_file_format(bytes, context)
    }
}

impl Debug for Codec {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("udf-runtime's codec")
    }
}
