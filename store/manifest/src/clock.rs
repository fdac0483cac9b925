/// The current time as descriptors and runs record it.
pub fn now() -> String {
    format!("{:.0}", jiff::Timestamp::now())
}
