//! The prompt of the SQL shell, and its history.

use std::env;
use std::path::PathBuf;

use anyhow::Result;
use gramstore_frontend::output::report;
use gramstore_frontend::stopping;
use rustyline::config::Behavior;
use rustyline::error::ReadlineError;
use rustyline::{Config, DefaultEditor};

const HELP: &str = "End a statement with a semicolon. SHOW TABLES and DESCRIBE counts tell what there is, and v3.counts is that \
table in version 3.\nFunctions: ngram_count(text), logprob(text), perplexity(text), relatedness(a, b), stem(text).\n\
Ctrl-C stops a query, and Ctrl-D or \\q leaves.";

const HISTORY_ENTRIES: usize = 1000;

/// Returns the path of the SQL shell's history file, creating its folder if needed.
fn prepare_history_file() -> Option<PathBuf> {
    let state = env::var_os("XDG_STATE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let folder = state.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("gramstore");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join("sql-history"))
}

/// Runs the interactive SQL shell until the user exits, passing the typed text to the callback `execute` whenever it is
/// complete SQL.
pub(crate) fn run(mut execute: impl FnMut(&str) -> Result<()>) -> Result<()> {
    // The prompt goes to the terminal, also when the results go to a file.
    let config = Config::builder().behavior(Behavior::PreferTerm).max_history_size(HISTORY_ENTRIES)?.build();
    let mut editor = stopping::with_handler_restored(stopping::SIGINT, || DefaultEditor::with_config(config))?;
    let history = prepare_history_file();
    // The shell works without a history that lasts, as where there is none yet or no home to keep it in.
    if let Some(file) = &history {
        let _ = editor.load_history(file);
    }
    // Ctrl-C ends a statement, and not the shell.
    stopping::leave_to_command(stopping::SIGINT);
    report(HELP);
    let mut script = String::new();
    loop {
        let prompt = if script.is_empty() { "gramstore> " } else { "      ...> " };
        let line = match editor.readline(prompt) {
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Interrupted) => {
                script.clear();
                continue;
            }
            line => line?,
        };
        match line.trim().trim_end_matches(';') {
            "\\q" | "quit" | "exit" if script.is_empty() => return Ok(()),
            "\\?" | "help" if script.is_empty() => report(HELP),
            "" if script.is_empty() => {}
            _ => script.extend([line.as_str(), "\n"]),
        }
        if gramstore_sql::is_complete(&script) {
            editor.add_history_entry(script.trim_end())?;
            if let Some(file) = &history {
                let _ = editor.append_history(file);
            }
            if let Err(error) = execute(&script) {
                report(format!("error: {error:#}"));
            }
            script.clear();
        }
    }
}
