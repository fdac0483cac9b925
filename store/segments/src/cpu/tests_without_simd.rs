//! Stands in for `tests` on a processor for which no vector routines are written.

#[test]
fn vector_routines_match_their_scalar_twins() {
    crate::testing::report_missing_simd();
}
