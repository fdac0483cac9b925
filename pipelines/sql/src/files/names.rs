//! Infers the format and the compression from file names such as `corpus.jsonl.gz`. DataFusion does that after `FROM`,
//! but not in `COPY` or `CREATE EXTERNAL TABLE`.

use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::Value;

use super::format::is_text_format;

const COMPRESSION_KEYS: [&str; 2] = ["format.compression", "compression"];

/// Splits `corpus.jsonl.gz` into `corpus.jsonl` and `gz`. Returns `None` if the extension is not that of a compression
/// format.
fn split_compression(name: &str) -> Option<(&str, &str)> {
    let (rest, extension) = name.rsplit_once('.')?;
    extension.parse::<FileCompressionType>().ok()?.is_compressed().then_some((rest, extension))
}

fn set_default_compression(options: &mut Vec<(String, Value)>, compression: &str) {
    let is_given = options.iter().any(|(key, _)| COMPRESSION_KEYS.iter().any(|known| key.eq_ignore_ascii_case(known)));
    if !is_given {
        options.push((COMPRESSION_KEYS[0].to_owned(), Value::SingleQuotedString(compression.to_owned())));
    }
}

/// Fills in the format and the compression of a `COPY` or `CREATE EXTERNAL TABLE` statement from a file name such as
/// `corpus.jsonl.gz`, unless the statement gives them.
pub(crate) fn infer_compression(statement: &mut Statement) {
    match statement {
        Statement::Explain(explain) => infer_compression(&mut explain.statement),
        Statement::CopyTo(copy) => {
            let Some((rest, compression)) = split_compression(&copy.target) else { return };
            let format = copy.stored_as.as_deref().or(rest.rsplit_once('.').map(|(_, extension)| extension));
            if let Some(format) = format.filter(|format| is_text_format(format)) {
                copy.stored_as = Some(format.to_uppercase());
                set_default_compression(&mut copy.options, compression);
            }
        }
        Statement::CreateExternalTable(table) if is_text_format(&table.file_type) => {
            if let Some((_, compression)) = table.locations.first().and_then(|name| split_compression(name)) {
                set_default_compression(&mut table.options, compression);
            }
        }
        _ => {}
    }
}
