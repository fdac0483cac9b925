//! In `sql`, integer arithmetic either is exact or fails, and keeps its types and column names.

use serde_json::json;

use crate::support::assertions::sql_fails;
use crate::support::*;

const HELP: &str = "help: cast an operand first: CAST(x AS DOUBLE)";
/// An SQL table of two values at the top of the `i64` range, and a negative value that brings their sum back into
/// range.
const SIGNED: &str = "(VALUES (1, 9223372036854775807), (2, 9223372036854775806), (3, -9223372036854775807)) t(i, x)";

fn with_large_counts() -> Sandbox {
    let sandbox = Sandbox::new();
    let counts = "of\t13151942776\nthe\t23135851162\na b\t18446744073709551615\na c\t18446744073709551614\n";
    sandbox.write("counts", counts).build("counts --segments counts");
    sandbox
}

#[test]
fn operators_fail_on_overflow_anywhere_in_a_query() {
    let sandbox = with_large_counts();
    for query in [
        "SELECT log10(count * count) FROM counts WHERE n = 1",
        "SELECT count + count FROM counts",
        "SELECT gram FROM counts WHERE count * count > 0",
        "SELECT gram FROM counts ORDER BY count * count",
        "SELECT count(*) FROM counts GROUP BY ROLLUP (count * count)",
        "SELECT max(count * count) OVER () FROM counts",
        "SELECT 1 FROM counts a JOIN counts b ON a.count * a.count = b.count",
        "SELECT (SELECT max(count * count) FROM counts)",
        "CREATE VIEW v AS SELECT count * count AS c FROM counts; SELECT * FROM v",
        "PREPARE p AS SELECT $1 * x FROM (VALUES (4)) t(x); EXECUTE p(9223372036854775807)",
        "WITH RECURSIVE r AS (SELECT 2 AS x UNION ALL SELECT x * x FROM r WHERE x > 0) SELECT * FROM r",
        "SELECT 9223372036854775807 + 1",
        "SELECT -9223372036854775807 - 2",
        "VALUES (4294967296 * 4294967296)",
        "SELECT CAST(100 AS TINYINT) + CAST(100 AS TINYINT)",
        "SELECT -x FROM (VALUES (-9223372036854775807 - 1)) t(x)",
        "SELECT -(-9223372036854775807 - 1)",
        // An unsigned and a signed integer give a decimal, and this one has 39 digits.
        "SELECT count * 9000000000000000000 FROM counts",
    ] {
        sql_fails(&sandbox, query, HELP);
    }
    sql_fails(&sandbox, "SELECT * FROM range(4294967296 * 4294967296)", "error");
    sql_fails(&sandbox, "PREPARE p(BIGINT) AS SELECT $1; EXECUTE p(4294967296 * 4294967296)", "error");
}

#[test]
fn sums_fail_on_overflow_in_every_form() {
    let sandbox = with_large_counts();
    for query in [
        "SELECT sum(count) FROM counts",
        "SELECT sum(count) FROM counts GROUP BY n",
        "SELECT sum(DISTINCT count) FROM counts",
        "SELECT sum(DISTINCT count), count(DISTINCT gram) FROM counts GROUP BY n",
        "SELECT sum(count) OVER () FROM counts",
        "SELECT sum(count) OVER (ORDER BY gram) FROM counts",
        "SELECT sum(count) OVER (ORDER BY gram ROWS 1 PRECEDING) FROM counts",
        "SELECT sum(count * 5000000000000000000) FROM counts",
        &format!("SELECT sum(x) FROM {SIGNED} WHERE i < 3"),
        &format!("SELECT sum(DISTINCT x) OVER (ORDER BY i ROWS 1 PRECEDING) FROM {SIGNED}"),
    ] {
        sql_fails(&sandbox, query, HELP);
    }
}

#[test]
fn results_that_fit_are_exact() {
    let sandbox = with_large_counts();
    let small = "(VALUES (1, 5), (2, 5), (3, NULL), (4, NULL), (5, 7)) t(i, x)";
    let sliding =
        |sum: &str| sandbox.rows(&format!("SELECT {sum} OVER (ORDER BY i ROWS 1 PRECEDING) FROM {small} ORDER BY i"));
    assert_eq!(sliding("sum(x)"), json!([[5], [10], [5], [null], [7]]));
    assert_eq!(sliding("sum(DISTINCT x)"), json!([[5], [5], [5], [null], [7]]));
    for (query, expected) in [
        (format!("SELECT sum(x) FROM {SIGNED}").as_str(), json!([[i64::MAX - 1]])),
        ("SELECT sum(count) FROM counts WHERE n = 3", json!([[null]])),
        ("SELECT sum(count) FILTER (WHERE n = 1) FROM counts GROUP BY n ORDER BY n", json!([[36287793938u64], [null]])),
        ("SELECT min(count) - max(count) FROM counts WHERE n = 2", json!([[-1]])),
        ("SELECT count(CASE WHEN n = 1 THEN count + count END) FROM counts", json!([[2]])),
        ("SELECT CASE WHEN false THEN 9223372036854775807 + 1 ELSE 0 END", json!([[0]])),
        ("SELECT count(*) FROM range(2 * 3)", json!([[6]])),
        ("SELECT n + 1 FROM counts GROUP BY ROLLUP (n + 1) ORDER BY 1 LIMIT 1 + 1", json!([[2], [3]])),
        (
            "SELECT CAST(CAST(count AS DECIMAL(38, 0)) * count AS TEXT) FROM counts WHERE gram = 'of'",
            json!([[(13151942776u128 * 13151942776).to_string()]]),
        ),
        (
            "SELECT CAST(sum(CAST(count AS DECIMAL(38, 0))) AS TEXT) FROM counts WHERE n = 2",
            json!([[(2 * u128::from(u64::MAX) - 1).to_string()]]),
        ),
    ] {
        assert_eq!(sandbox.rows(query), expected, "{query}");
    }
}

#[test]
fn types_and_column_names_are_those_of_the_operators() {
    let sandbox = with_large_counts();
    let query = "SELECT count + count, -(n + 1), 2 * 3 FROM counts WHERE gram = 'of'";
    let row =
        json!({"counts.count + counts.count": 26303885552u64, "(- counts.n + Int64(1))": -2, "Int64(2) * Int64(3)": 6});
    assert_eq!(sandbox.sql("store", query), [row]);
    let types = "SELECT arrow_typeof(sum(count)), arrow_typeof(sum(n + 1)), arrow_typeof(max(count * count)) FROM counts WHERE n = 3";
    assert_eq!(sandbox.rows(types), json!([["UInt64", "Int64", "UInt64"]]));
}
