//! Prevents statements from writing into the store. It inspects the logical plan, which shows a write however it is
//! nested.

use std::path::{Path, PathBuf};

use datafusion::common::plan_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{CreateExternalTable, DdlStatement, LogicalPlan};
use gramstore_schemas::paths::StorePaths;

/// Fails if a SQL query plan would write to a file or folder that belongs to the given store.
pub(crate) fn check_no_store_writes(plan: &LogicalPlan, store: &Path) -> Result<()> {
    let check = |node: &LogicalPlan| {
        // EXPLAIN runs nothing. EXPLAIN ANALYZE is a different plan node.
        if let LogicalPlan::Explain(_) = node {
            return Ok(TreeNodeRecursion::Jump);
        }
        match write_targets(node)?.iter().find(|target| StorePaths::new(store).owns(target)) {
            Some(target) => plan_err!("{} is or would be a file of the store; write outside it", target.display()),
            None => Ok(TreeNodeRecursion::Continue),
        }
    };
    plan.apply_with_subqueries(check).map(drop)
}

/// Returns the local files and folders that one node of a SQL logical plan writes to.
pub(crate) fn write_targets(node: &LogicalPlan) -> Result<Vec<PathBuf>> {
    Ok(match node {
        LogicalPlan::Copy(copy) => Vec::from_iter(path_of(&ListingTableUrl::parse(&copy.output_url)?)),
        LogicalPlan::Dml(change) => match source_as_provider(&change.target)?.downcast_ref::<ListingTable>() {
            Some(table) => table.table_paths().iter().filter_map(path_of).collect(),
            None => Vec::new(),
        },
        // An INSERT appends to the file of an unbounded table, but the plan of the INSERT does not expose its path. So
        // the check is made when the table is created.
        LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) if is_unbounded(table) => {
            table.locations.iter().map(PathBuf::from).collect()
        }
        _ => Vec::new(),
    })
}

fn is_unbounded(table: &CreateExternalTable) -> bool {
    table.unbounded || table.options.keys().any(|key| key.eq_ignore_ascii_case("unbounded"))
}

fn path_of(url: &ListingTableUrl) -> Option<PathBuf> {
    (url.scheme() == "file").then(|| Path::new("/").join(url.prefix().as_ref()))
}
