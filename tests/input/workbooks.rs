//! Cells of a workbook that are not plain text or numbers.

use crate::support::files::workbook_from_xml;
use crate::support::*;

fn row(first: &str, second: &str) -> String {
    format!("<row>{first}{second}</row>")
}

fn text(text: &str) -> String {
    format!("<c t=\"inlineStr\"><is><t>{text}</t></is></c>")
}

#[test]
fn times_and_durations_are_read_as_a_spreadsheet_shows_them() {
    // The built-in formats h:mm, m/d/yy h:mm and [h]:mm:ss.
    let formats = [0, 20, 22, 46].map(|id| format!("<xf numFmtId=\"{id}\"/>")).concat();
    let styles = format!("<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>");
    let cells =
        [(1, "0.4375"), (1, "0.4895833333333333"), (1, "0.50017361111"), (2, "45443"), (2, "45443.25"), (3, "1.5")];
    let rows = cells.map(|(style, value)| row(&format!("<c s=\"{style}\"><v>{value}</v></c>"), "<c><v>7</v></c>"));
    let sheet = row(&text("gram"), &text("count")) + &rows.concat();
    let sandbox = Sandbox::new();
    let expected =
        ["10:30", "11:45", "12:00:15", "2024-05-31", "2024-05-31 06:00", "36:00"].map(|gram| format!("{gram}\t7\n"));
    let expected = sandbox.write("clean", expected.concat()).segments("clean --format counts");
    assert_eq!(
        sandbox.write("book", workbook_from_xml(&[sheet], &[("xl/styles.xml", &styles)])).segments("book"),
        expected
    );
}

#[test]
fn formulas_that_were_never_calculated_give_a_warning() {
    let sandbox = Sandbox::new();
    let log = |formula: &str| {
        let sheet = [row(&text("id"), &text("text")), row(&text("a"), &text("the ferry")), row(&text("b"), formula)];
        sandbox.write("book", workbook_from_xml(&[sheet.concat()], &[])).log("build store book --quiet")
    };
    let unsaved = log("<c><f>B2</f><v/></c>");
    assert!(
        unsaved.contains("book/Sheet1: 1 formula(s) have no saved value") && unsaved.contains("row 3"),
        "{unsaved}"
    );
    assert!(log("<c><f>B2</f><v>0</v></c>").contains("may never have been calculated"));
    assert!(!log("<c t=\"str\"><f>B2</f><v>the ferry</v></c>").contains("formula"));
    assert!(!log("<c t=\"str\"><f>\"\"</f><v></v></c>").contains("formula"));
}

#[test]
fn a_small_workbook_cannot_fill_the_disk_with_one_shared_string() {
    let strings = format!("<sst><si><t>{}</t></si></sst>", "ferry ".repeat(100_000));
    let sheet = "<row><c t=\"s\"><v>0</v></c></row>".repeat(30_000);
    let book = workbook_from_xml(&[sheet], &[("xl/sharedStrings.xml", &strings)]);
    Sandbox::new().write("book", book).fails("build store book", &["book: its cells expand to more than 1000 times"]);
}
