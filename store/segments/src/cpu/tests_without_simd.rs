//! Stands in for `tests` on a processor for which no vector routines are written.

#[test]
fn simd_routines_match_their_scalar_versions() {
    crate::testing::report_missing_simd();
}
