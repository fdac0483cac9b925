/// Returns the current UTC time in RFC 3339 format, to the second, for the descriptors of store versions and the
/// records of builds.
pub fn now() -> String {
    format!("{:.0}", jiff::Timestamp::now())
}
