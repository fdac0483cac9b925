use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use gramstore_compiler::{TextReader, grouped};
use gramstore_frontend::arguments::{Queried, Threads, exit_for_conflict, one_of};
use gramstore_frontend::memory;
use gramstore_frontend::output::report;
use gramstore_reader::internal::{SnapshotInternals, read_current};
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;
use gramstore_sql::{CtrlC, Resources, Results, Session};
use gramstore_tables::print::{Formulas, OutputFormat, Printer};

use crate::shell;
use crate::warnings::print_warnings;

/// The maximum number of rows of a query's result that the interactive SQL shell shows as a table.
const SHELL_ROWS: usize = 1000;

/// Query the store with SQL. SHOW TABLES lists the tables
#[derive(Args)]
pub(crate) struct Sql {
    #[command(flatten)]
    queried: Queried,
    /// Statements, separated by semicolons [default: standard input, or a shell if that is a terminal]
    query: Option<String>,
    /// The output format. json prints one object per line
    #[arg(long, default_value = "table", value_parser = one_of(OutputFormat::ALL, OutputFormat::name))]
    output: OutputFormat,
    /// In CSV, put an apostrophe before text that a spreadsheet would run as a formula, such as =SUM(A1)
    #[arg(long)]
    spreadsheet_safe: bool,
    /// Print each statement's running time on standard error
    #[arg(long)]
    timing: bool,
    /// The memory limit for sorts, joins and grouping [default: half of what the process may use]
    #[arg(long, value_name = "SIZE", value_parser = memory::parse)]
    memory: Option<usize>,
    /// Where sorts and groups spill [default: the system's temporary folder]
    #[arg(long, value_name = "FOLDER")]
    temp_dir: Option<PathBuf>,
    #[command(flatten)]
    threads: Threads,
}

/// Whether SQL statements come from a script or from the interactive shell.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// The SQL comes from the command-line argument, or from standard input when that is not a terminal.
    Script,
    Shell,
}

impl Sql {
    pub(crate) fn run(self) -> Result<()> {
        if self.spreadsheet_safe && self.output != OutputFormat::Csv {
            exit_for_conflict("--spreadsheet-safe applies to --output csv only");
        }
        let memory = memory::or_default(self.memory);
        let resources = Resources { threads: self.threads.count(), memory, temp: self.temp_dir.clone() };
        let session =
            Session::open(&self.queried.source.store, self.queried.apply_raw_flag(self.snapshot()?), &resources)?;
        match self.query.as_deref() {
            None if io::stdin().is_terminal() => shell::run(|script| self.execute(&session, script, Origin::Shell)),
            None | Some("-") => {
                let script = TextReader::open("-".as_ref(), None)?.into_string()?;
                self.execute(&session, &script, Origin::Script)
            }
            Some(script) => self.execute(&session, script, Origin::Script),
        }
    }

    /// Opens the store version that the SQL runs against. A store whose builds have all failed gets an empty one, so
    /// that its run records can still be queried.
    fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let paths = StorePaths::new(&self.queried.source.store);
        let is_unpublished = matches!(read_current(&paths), Err(gramstore_reader::Error::NotAStore { .. }));
        if self.queried.source.at.is_some() || !is_unpublished || !gramstore_manifest::has_manifest(paths.root())? {
            return self.queried.source.open();
        }
        report("warning: the store has no version yet, so only runs and steps have rows");
        Ok(Arc::new(Snapshot::open(&paths, Descriptor::default(), Options::default())?))
    }

    fn execute(&self, session: &Session, script: &str, origin: Origin) -> Result<()> {
        let is_shell = origin == Origin::Shell;
        let ctrl_c = if is_shell { CtrlC::EndsStatement } else { CtrlC::EndsProcess };
        let max_rows = if is_shell && self.output == OutputFormat::Table { SHELL_ROWS } else { usize::MAX };
        for statement in gramstore_sql::parse(script)? {
            let start = Instant::now();
            let results = session.execute(statement, ctrl_c)?;
            for warning in results.plan_warnings() {
                report(format!("warning: {warning}"));
            }
            let rows = self.print(results, max_rows)?;
            print_warnings(session.take_warnings());
            if rows > max_rows {
                let shown = grouped(max_rows as u64);
                report(format!("only the first {shown} rows are shown; COPY or --output csv gives all"));
            } else if self.timing || is_shell {
                report(format!("{} row(s) in {:.6} s", grouped(rows as u64), start.elapsed().as_secs_f64()));
            }
        }
        Ok(())
    }

    /// Prints the rows of a SQL query's result, up to the limit `max_rows`. Returns the number of rows read, which
    /// exceeds `max_rows` if some were not printed.
    fn print(&self, mut results: Results, max_rows: usize) -> Result<usize> {
        let formulas = if self.spreadsheet_safe { Formulas::Escaped } else { Formulas::Kept };
        let mut printer = Printer::new(self.output, formulas, results.schema(), io::stdout().lock());
        let mut rows = 0;
        while rows <= max_rows
            && let Some(batch) = results.next_batch()?
        {
            let shown = batch.num_rows().min(max_rows - rows);
            printer.print(&batch.slice(0, shown))?;
            rows += batch.num_rows();
        }
        printer.finish()?;
        Ok(rows)
    }
}
