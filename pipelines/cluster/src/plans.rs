//! Plans a query as a single task that writes its result to Parquet.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::config::ParquetColumnOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::TableParquetOptions;
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::datasource::file_format::parquet::ParquetFormatFactory;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::prelude::SessionContext;

/// The DataFusion settings of every query.
pub(crate) const SETTINGS: [(&str, &str); 5] = [
    // Each query is one task. Its stages would otherwise exchange all their rows.
    ("datafusion.execution.target_partitions", "1"),
    // A sort merges its batches, so few long ones cost less.
    ("datafusion.execution.batch_size", "65536"),
    // The compiler puts the small side of a join on the left.
    ("datafusion.optimizer.join_reordering", "false"),
    ("datafusion.optimizer.prefer_hash_join", "true"),
    ("datafusion.execution.collect_statistics", "false"),
];

pub(crate) struct Plan {
    pub(crate) writing: Arc<dyn ExecutionPlan>,
    /// The Arrow schema of the query's result, which the plan writes to a Parquet file.
    pub(crate) schema: SchemaRef,
}

/// Returns the Parquet options for writing a query's result. Integers are delta-encoded, since keys are nearly sorted.
/// Later queries filter only on the first column, so only it has statistics.
fn parquet_options(schema: &Schema, group_rows: usize) -> TableParquetOptions {
    let mut options = TableParquetOptions::new();
    options.global.compression = Some("uncompressed".to_owned());
    options.global.dictionary_enabled = Some(false);
    options.global.max_row_group_size = group_rows;
    options.global.allow_single_file_parallelism = false;
    for (field, column) in schema.fields().iter().zip(0..) {
        let own = ParquetColumnOptions {
            encoding: field.data_type().is_integer().then(|| "delta_binary_packed".to_owned()),
            statistics_enabled: Some(if column == 0 { "chunk" } else { "none" }.to_owned()),
            ..ParquetColumnOptions::default()
        };
        options.column_specific_options.insert(field.name().clone(), own);
    }
    options
}

/// Switches a hash join to partitioned mode, so that Ballista runs it within the query's single task. With one
/// partition on each side, the result is the same.
fn within_task(plan: Arc<dyn ExecutionPlan>) -> datafusion::error::Result<Transformed<Arc<dyn ExecutionPlan>>> {
    match plan.downcast_ref::<HashJoinExec>() {
        Some(join) => join.builder().with_partition_mode(PartitionMode::Partitioned).build_exec().map(Transformed::yes),
        None => Ok(Transformed::no(plan)),
    }
}

impl Plan {
    /// Plans a SQL query so that it writes the Parquet file at a given URL, in row groups of a given maximum size.
    pub(crate) async fn new(context: &SessionContext, query: &str, url: String, group_rows: usize) -> Result<Self> {
        let state = context.state();
        let result = state.create_logical_plan(query).await?;
        let schema = Arc::clone(result.schema().inner());
        let format = Arc::new(ParquetFormatFactory::new_with_options(parquet_options(&schema, group_rows)));
        let copy = LogicalPlanBuilder::copy_to(result, url, format_as_file_type(format), HashMap::new(), Vec::new())?;
        let writing = state.create_physical_plan(&copy.build()?).await?.transform_up(within_task)?.data;
        Ok(Self { writing, schema })
    }
}
