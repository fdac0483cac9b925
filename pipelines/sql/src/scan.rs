//! Adapts a store's [`Table`] to DataFusion, as a table provider and an execution plan.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};
use gramstore_tables::{Scan, Selection, Table};

use crate::error::external;
use crate::pushdown;

/// How many record batches a SQL table scan may buffer: enough to run in parallel with its consumer, and few to waste
/// if that stops early.
const BATCHES_AHEAD: usize = 2;

pub(crate) struct StoreTable {
    /// The table's name in `EXPLAIN` output, such as `v3.counts`.
    pub(crate) label: String,
    pub(crate) table: Arc<dyn Table>,
}

impl fmt::Debug for StoreTable {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.label)
    }
}

#[async_trait]
impl TableProvider for StoreTable {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let filterable_columns = self.table.filterable_columns();
        Ok(filters
            .iter()
            .map(|filter| pushdown::apply(filter, &filterable_columns, &mut Selection::default()))
            .collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let filterable_columns = self.table.filterable_columns();
        let mut selection = Selection::default();
        for filter in filters {
            pushdown::apply(filter, &filterable_columns, &mut selection);
        }
        let splits = self.table.splits(&selection);
        // With a limit, use a single partition: it reads no more than it must, and returns the same rows each time.
        let count = if limit.is_some() { 1 } else { splits.len().clamp(1, session.config().target_partitions()) };
        let partitions = (0..count).map(|first| splits.iter().skip(first).step_by(count).copied().collect()).collect();

        let columns = projection.cloned().unwrap_or_else(|| (0..self.schema().fields().len()).collect());
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(Arc::new(self.schema().project(&columns)?)),
            Partitioning::UnknownPartitioning(count),
            EmissionType::Incremental,
            Boundedness::Bounded,
        ));
        let scan = Arc::new(Scan { table: self.table.clone(), columns, selection, limit });
        Ok(Arc::new(StoreScan { label: self.label.clone(), scan, partitions, properties }))
    }
}

/// The execution plan node that scans a [`StoreTable`].
struct StoreScan {
    label: String,
    scan: Arc<Scan>,
    /// For each DataFusion partition, the numbers of the table's splits that it scans. A split is a part that can be
    /// read on its own, such as one n-gram order.
    partitions: Vec<Vec<usize>>,
    properties: Arc<PlanProperties>,
}

impl fmt::Debug for StoreScan {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}

impl DisplayAs for StoreScan {
    fn fmt_as(&self, format: DisplayFormatType, out: &mut fmt::Formatter) -> fmt::Result {
        let columns: Vec<_> = self.schema().fields().iter().map(|field| field.name().clone()).collect();
        let mut facts = vec![
            format!("table={}", self.label),
            format!("columns=[{}]", columns.join(", ")),
            format!("search={}", self.scan.selection),
        ];
        facts.extend(self.scan.limit.map(|limit| format!("limit={limit}")));
        match format {
            DisplayFormatType::TreeRender => out.write_str(&facts.join("\n").replace(" = ", " is ")),
            _ => write!(out, "{}: {}", self.name(), facts.join(", ")),
        }
    }
}

impl ExecutionPlan for StoreScan {
    fn name(&self) -> &str {
        "StoreScan"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.schema(), BATCHES_AHEAD);
        let scan = self.scan.clone();
        let splits = self.partitions[partition].clone();
        let sender = stream.tx();
        stream.spawn_blocking(move || {
            scan.run(&splits, &mut |batch| sender.blocking_send(Ok(batch)).is_ok()).map_err(external)
        });
        Ok(stream.build())
    }
}
