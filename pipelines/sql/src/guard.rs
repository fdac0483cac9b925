//! Keeps a statement from writing into the store. It looks at the plan, where a write shows whatever it is wrapped in.

use std::path::{Path, PathBuf};

use datafusion::common::plan_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{CreateExternalTable, DdlStatement, LogicalPlan};
use gramstore_schemas::paths::StorePaths;

pub(crate) fn check_spares_store(plan: &LogicalPlan, store: &Path) -> Result<()> {
    let check = |node: &LogicalPlan| {
        // Without ANALYZE, which is another node, nothing is run.
        if let LogicalPlan::Explain(_) = node {
            return Ok(TreeNodeRecursion::Jump);
        }
        match written_by(node)?.iter().find(|target| StorePaths::new(store).owns(target)) {
            Some(target) => plan_err!("{} is or would be a file of the store; write outside it", target.display()),
            None => Ok(TreeNodeRecursion::Continue),
        }
    };
    plan.apply_with_subqueries(check).map(drop)
}

/// The files and folders that one node writes to.
pub(crate) fn written_by(node: &LogicalPlan) -> Result<Vec<PathBuf>> {
    Ok(match node {
        LogicalPlan::Copy(copy) => Vec::from_iter(path_of(&ListingTableUrl::parse(&copy.output_url)?)),
        LogicalPlan::Dml(change) => match source_as_provider(&change.target)?.downcast_ref::<ListingTable>() {
            Some(table) => table.table_paths().iter().filter_map(path_of).collect(),
            None => Vec::new(),
        },
        // An insert appends to the file of such a table, which does not tell its name later.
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
