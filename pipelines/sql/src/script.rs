//! Parses SQL text into statements.

use anyhow::{Result, ensure};
use datafusion::sql::parser::{self, DFParser};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::error::to_user_error;

/// A parsed SQL statement.
pub struct Statement(pub(crate) parser::Statement);

/// Parses a script of SQL statements that are separated by semicolons.
pub fn parse(script: &str) -> Result<Vec<Statement>> {
    Ok(DFParser::parse_sql(script).map_err(to_user_error)?.into_iter().map(Statement).collect())
}

pub(crate) fn parse_one(query: &str) -> Result<Statement> {
    let mut statements = parse(query)?;
    ensure!(statements.len() == 1, "expected one statement, found {}", statements.len());
    Ok(statements.remove(0))
}

/// Fails unless a SQL string is exactly one syntactically valid statement.
pub fn check_syntax(query: &str) -> Result<()> {
    parse_one(query).map(drop)
}

/// Returns whether a SQL script ends in a semicolon that is outside quotes and comments.
pub fn is_complete(script: &str) -> bool {
    let tokens = Tokenizer::new(&GenericDialect {}, script).tokenize().unwrap_or_default();
    tokens.into_iter().rfind(|token| !matches!(token, Token::Whitespace(_))) == Some(Token::SemiColon)
}
