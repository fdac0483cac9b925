//! Compares each kind of sequence with a plain vector.

use rand::Rng;
use rand::rngs::SmallRng;

use super::*;
use crate::cpu::width::mask;
use crate::cpu::{Scalar, dispatch};
use crate::testing::{reopen, report_missing_simd, scratch, seeded};

/// Returns a random non-decreasing sequence, with runs of equal values, of small gaps and of huge gaps.
fn monotone(rng: &mut SmallRng) -> Vec<u64> {
    let mut values = Vec::new();
    let mut value = 0;
    let widest = rng.random_range(1..46);
    for _ in 0..rng.random_range(1..6) {
        let largest_gap = mask(rng.random_range(0..widest));
        for _ in 0..1 + (rng.random_range(0..1500) >> rng.random_range(0..9)) {
            value += rng.random_range(0..=largest_gap);
            values.push(value);
        }
    }
    values
}

/// Checks that the search function `find` returns the right index in random ranges of the sorted array `values` that
/// have no repeats, when asked for present values and their neighbours.
fn check_find(rng: &mut SmallRng, values: &[u64], find: impl Fn(std::ops::Range<u64>, u64) -> Option<u64>) {
    for _ in 0..200 {
        let start = rng.random_range(0..values.len());
        let distinct = 1 + values[start..].windows(2).take_while(|pair| pair[0] < pair[1]).count();
        let end = start + rng.random_range(1..=distinct);
        let near = values[rng.random_range(start.saturating_sub(1)..values.len().min(end + 2))];
        for value in [near.saturating_sub(1), near, near + 1, near + (1 << 50)] {
            let expected = values[start..end].binary_search(&value).ok().map(|index| (start + index) as u64);
            assert_eq!(find(start as u64..end as u64, value), expected, "{value} in {start}..{end}");
        }
    }
}

/// Checks `start`, the first stage of a sequence search, on random ranges of the sorted array `values` that have a
/// value before them.
fn check_start(rng: &mut SmallRng, values: &[u64], start: impl Fn(&std::ops::Range<u64>, u64) -> SearchStart) {
    check_find(rng, values, |range, value| {
        let expected = range.clone().find(|&index| values[index as usize] == value);
        let before = range.start.checked_sub(1).map(|before| values[before as usize]);
        let Some(gap) = before.and_then(|before| value.checked_sub(before)) else { return expected };
        match start(&range, gap) {
            SearchStart::Absent => None,
            SearchStart::Found(index) => Some(index),
            SearchStart::Later(later) => expected.filter(|_| later == value),
        }
    });
}

fn some_range(rng: &mut SmallRng, len: usize) -> std::ops::Range<usize> {
    let start = rng.random_range(0..len);
    start..rng.random_range(start..=len)
}

#[test]
fn packed_holds_every_width() {
    seeded(130, |rng| {
        let shift = rng.random_range(0..=64);
        let values: Vec<u64> =
            (0..rng.random_range(0..3000)).map(|_| rng.random::<u64>().unbounded_shr(shift)).collect();
        let packed = reopen(Packed::build(&scratch(), values.iter().copied()), Packed::open);
        assert_eq!((0..packed.len()).map(|index| packed.get(index)).collect::<Vec<_>>(), values);
    });
}

#[test]
fn elias_fano_matches_a_vector() {
    report_missing_simd();
    seeded(200, |rng| {
        let values = monotone(rng);
        let sequence = reopen(EliasFano::build(&scratch(), values.iter().copied()), EliasFano::open);
        for (pair, index) in values.windows(2).zip(0..) {
            assert_eq!(dispatch!(cpu => sequence.span(cpu, index)), pair[0]..pair[1]);
            assert_eq!(sequence.get(Scalar, index + 1), pair[1]);
        }
        check_find(rng, &values, |range, value| sequence.find(Scalar, range, value));
        check_start(rng, &values, |range, gap| {
            sequence.start_search(Scalar, &sequence.approach_range(range.start), range, gap)
        });
        let range = some_range(rng, values.len());
        let mut visited = Vec::new();
        sequence.for_each(Scalar, range.start as u64..range.end as u64, |value| visited.push(value));
        assert_eq!(visited, values[range]);
    });
}

#[test]
fn partitioned_matches_a_vector() {
    report_missing_simd();
    seeded(200, |rng| {
        let values = monotone(rng);
        let gap = |index: usize| values[index] - index.checked_sub(1).map_or(0, |before| values[before]);
        let gaps = |range: std::ops::Range<usize>| range.map(gap).collect();
        let sections = Partitioned::build(&scratch(), rng.random_range(6..=8), values.len(), gaps).unwrap();
        let sequence = reopen(sections, Partitioned::open);
        for (index, &value) in values.iter().enumerate() {
            let before = index.checked_sub(1).map_or(0, |before| values[before]);
            assert_eq!(dispatch!(cpu => sequence.step(cpu, index as u64)), before..value);
        }
        check_start(rng, &values, |range, gap| {
            sequence.start_search(Scalar, &sequence.approach_range(range.start), range, gap)
        });
        check_find(rng, &values, |range, value| dispatch!(cpu => sequence.find(cpu, range, value)));
        let range = some_range(rng, values.len());
        let mut visited = Vec::new();
        sequence.for_each(Scalar, range.start as u64..range.end as u64, |value| visited.push(value));
        assert_eq!(visited, values[range]);
    });
}

#[test]
fn ranked_counts_match_a_vector_in_both_forms() {
    let mut forms = std::collections::BTreeSet::new();
    seeded(60, |rng| {
        let rare = rng.random_range(0.0..0.5);
        let spread = rng.random_range(1..64);
        let count = |rng: &mut SmallRng| if rng.random_bool(rare) { rng.random::<u64>() >> (64 - spread) } else { 1 };
        let mut counts: Vec<u64> = (0..rng.random_range(1..9000)).map(|_| count(rng)).collect();
        counts.push(u64::MAX);
        let ranked = reopen(RankedCounts::build(&scratch(), &counts).unwrap(), RankedCounts::open);
        forms.insert(ranked.form());
        assert_eq!((0..ranked.len()).map(|index| ranked.get(Scalar, index)).collect::<Vec<_>>(), counts);
        let range = some_range(rng, counts.len());
        let mut visited = Vec::new();
        ranked.for_each(Scalar, range.start as u64..range.end as u64, |count| visited.push(count));
        assert_eq!(visited, counts[range]);
    });
    assert_eq!(forms.len(), 2);
}

#[test]
fn escaped_matches_a_vector() {
    seeded(60, |rng| {
        let rare = rng.random_range(0.0..1.0);
        let value = |rng: &mut SmallRng| {
            rng.random::<u64>() >> if rng.random_bool(rare) { rng.random_range(0..64) } else { 60 }
        };
        let values: Vec<u64> = (0..rng.random_range(0..2000)).map(|_| value(rng)).collect();
        let escaped = reopen(Escaped::build(&scratch(), values.iter().copied()), Escaped::open);
        assert_eq!((0..values.len() as u64).map(|index| escaped.get(index)).collect::<Vec<_>>(), values);
    });
}
