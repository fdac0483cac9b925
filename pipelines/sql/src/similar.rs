//! The table function `similar`.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{ScalarValue, plan_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use gramstore_reader::Snapshot;
use gramstore_tables::SimilarTable;

use crate::error::external;
use crate::scan::StoreTable;

pub(crate) struct Similar(pub(crate) Arc<Snapshot>);

impl Similar {
    pub(crate) const NAME: &str = "similar";
}

impl fmt::Debug for Similar {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(Self::NAME)
    }
}

fn text(argument: &Expr) -> Option<&str> {
    argument.as_literal()?.try_as_str()?
}

fn number(argument: &Expr) -> Option<u64> {
    match argument.as_literal()? {
        ScalarValue::Int64(number) => (*number)?.try_into().ok(),
        _ => None,
    }
}

/// Parses the arguments of the SQL table function `similar(phrase [, k [, min_count]])` into the phrase and the
/// numbers. Returns `None` if they have another form.
fn parse(arguments: &[Expr]) -> Option<(&str, Vec<u64>)> {
    let (phrase, numbers) = arguments.split_first().filter(|(_, numbers)| numbers.len() <= 2)?;
    Some((text(phrase)?, numbers.iter().map(number).collect::<Option<_>>()?))
}

impl TableFunctionImpl for Similar {
    fn call_with_args(&self, call: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let usage_error = || {
            plan_datafusion_err!(
                "similar takes a constant phrase and up to two whole numbers, as in similar('river', 10)"
            )
        };
        let (phrase, numbers) = parse(call.exprs()).ok_or_else(usage_error)?;
        let k = numbers.first().map(|&k| k as usize);
        let table =
            SimilarTable::new(self.0.clone(), phrase.to_owned(), k, numbers.get(1).copied()).map_err(external)?;
        Ok(Arc::new(StoreTable { label: Self::NAME.to_owned(), table: Arc::new(table) }))
    }
}
