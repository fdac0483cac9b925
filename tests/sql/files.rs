//! `sql` on the user's CSV and JSON Lines files.

use std::fs;

use serde_json::json;

use crate::support::assertions::sql_fails;
use crate::support::*;

/// A number of records greater than the sample from which DataFusion infers a schema.
const EARLY_RECORDS: usize = 3000;

fn with_store() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.publish(1);
    sandbox
}

#[test]
fn late_json_keys_and_types_are_kept() {
    let sandbox = with_store();
    let early = "{\"n\": 1, \"id\": 1, \"meta\": {\"a\": 1}, \"tags\": [], \"mixed\": 1}\n".repeat(EARLY_RECORDS);
    let late = json!({"n": 1.5, "id": u64::MAX, "meta": {"a": 2, "b": true}, "tags": ["x"], "license": "open"});
    sandbox.write("one.json", format!("{early}\n{late}\n{{\"mixed\": {{\"a\": []}}}}"));
    sandbox.write("many/a.json", &early).write("many/b.json", late.to_string());
    for table in ["one.json", "many/"] {
        let query = format!("SELECT * EXCEPT (mixed) FROM '{table}' WHERE license IS NOT NULL");
        assert_eq!(sandbox.sql("store", &query), std::slice::from_ref(&late));
    }
    sql_fails(&sandbox, "SELECT mixed FROM 'one.json'", "mixed");
    sandbox.write("cut.json", format!("{early}{{\"n\": "));
    sql_fails(&sandbox, "SELECT n FROM 'cut.json'", "cut.json: line 3001: not valid JSON");
    let sampled =
        "CREATE EXTERNAL TABLE t STORED AS JSON LOCATION 'many/' OPTIONS ('schema_infer_max_rec' 5); SELECT * FROM t";
    sandbox.write("many/b.json", format!("{early}{{\"license\": 1}}"));
    assert_eq!(sandbox.sql("store", &format!("{sampled} LIMIT 1"))[0].get("license"), None);
}

#[test]
fn late_csv_types_are_kept() {
    let sandbox = with_store();
    let header = "n,code,note,day\n";
    let early = "1,1,,2020-01-01\n".repeat(EARLY_RECORDS);
    let late = "1.5,x,late,2020-01-01T10:00:00\n";
    sandbox.write("one.csv", [header, &early, late].concat());
    sandbox.write("many/a.csv", [header, &early].concat()).write("many/b.csv", [header, late].concat());
    for table in ["one.csv", "many/"] {
        let rows = sandbox.rows(&format!("SELECT * FROM '{table}' WHERE note IS NOT NULL"));
        assert_eq!(rows, json!([[1.5, "x", "late", "2020-01-01T10:00:00"]]));
    }
    sandbox.write("many/c.csv", "code,n,note,day\n2,3,,\n");
    sql_fails(&sandbox, "SELECT * FROM 'many/'", "c.csv: column 1 is \"code\", but \"n\" in an earlier file");
}

#[test]
fn text_files_are_written_and_read_by_their_names() {
    let sandbox = with_store();
    let compressions: [(&str, &[u8]); 5] =
        [("", b""), (".gz", b"\x1f\x8b"), (".bz2", b"BZh"), (".xz", b"\xfd7zXZ"), (".zst", b"\x28\xb5\x2f\xfd")];
    for format in ["json", "jsonl", "ndjson", "csv"] {
        for (compression, magic) in compressions {
            let name = format!("out.{format}{compression}");
            let script = format!(
                "COPY (SELECT 7 AS a) TO '{name}'; SELECT a FROM '{name}'; \
                 CREATE EXTERNAL TABLE t STORED AS {format} LOCATION '{name}'; SELECT a FROM t"
            );
            assert_eq!(sandbox.rows(&script), json!([[1], [7], [7]]), "{name}");
            assert!(fs::read(sandbox.path(&name)).unwrap().starts_with(magic), "{name}");
        }
    }
    let folder = "COPY (SELECT 7 AS a) TO 'parts/' STORED AS JSONL OPTIONS (compression gzip); SELECT a FROM 'parts/'";
    assert_eq!(sandbox.rows(folder), json!([[1], [7]]));
    assert!(sandbox.files("parts")[0].to_str().unwrap().ends_with(".jsonl.gz"));
}

#[test]
fn copy_warns_when_it_appends_to_a_folder() {
    let sandbox = with_store();
    let warns = |statement: &str| sandbox.both("sql store", statement).1.contains("COPY appends");
    for target in ["'slash/' STORED AS CSV", "'bare' STORED AS PARQUET", "'hive.csv' PARTITIONED BY (n)"] {
        let copy = format!("COPY (SELECT n, gram FROM counts) TO {target}");
        assert_eq!([warns(&copy), warns(&copy), warns(&format!("EXPLAIN {copy}"))], [false, true, false], "{target}");
    }
    assert!(!warns("COPY counts TO 'file.csv'; COPY counts TO 'file.csv'"));
}
