/// Returns the current UTC time in RFC 3339 format, to the second, for version descriptors and run records.
pub fn now() -> String {
    format!("{:.0}", jiff::Timestamp::now())
}
