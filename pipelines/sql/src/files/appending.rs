//! Warns about a `COPY` into a folder that has files. DataFusion names new files randomly, so a rerun doubles the rows.

use std::path::Path;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;

use crate::guard::write_targets;

fn has_entries(folder: &Path) -> bool {
    folder.read_dir().is_ok_and(|mut entries| entries.next().is_some())
}

/// Returns a warning for each non-empty folder that a `COPY` in the SQL plan would write to, since it would add to the
/// files already there.
pub(crate) fn append_warnings(plan: &LogicalPlan) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    plan.apply_with_subqueries(|node| {
        match node {
            // EXPLAIN runs nothing. EXPLAIN ANALYZE is a different plan node.
            LogicalPlan::Explain(_) => return Ok(TreeNodeRecursion::Jump),
            LogicalPlan::Copy(copy) if write_targets(node)?.iter().any(|target| has_entries(target)) => {
                warnings.push(format!(
                    "the folder {:?} already has files, and COPY appends to them\n  help: to replace them, remove the \
                     folder first",
                    copy.output_url
                ));
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(warnings)
}
