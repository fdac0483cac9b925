//! Chooses the *roundups*: the few table sizes to which large degrees are rounded up, so that the fewest null arcs are
//! added.

use std::collections::BTreeMap;

/// Chooses at most `points` sizes, all multiples of `unit`, to which large hash tables are rounded up: those of
/// [`plan`], which minimise the padding, plus fallback sizes.
///
/// A table that cannot be packed at its planned size takes the next size, so every planned size needs another close
/// above it. The last size is twice the largest planned one.
pub(super) fn plan_with_fallbacks(states: &BTreeMap<u64, u64>, points: usize, unit: u64) -> Vec<u64> {
    let mut planned = points;
    loop {
        let mut sizes = plan(states, planned);
        sizes.extend(fallbacks(&sizes, unit));
        sizes.sort_unstable();
        sizes.dedup();
        if sizes.len() <= points {
            return sizes;
        }
        planned -= (sizes.len() - points).div_ceil(2);
    }
}

/// Returns extra sizes for hash tables that cannot be packed at their planned size: a slightly larger one for each of
/// the planned `sizes` that has none close above it, and twice the largest.
fn fallbacks(sizes: &[u64], unit: u64) -> Vec<u64> {
    /// A planned hash table size needs no extra size to retry packing with if the next planned one is at most about
    /// `1 / CLOSE_DIVISOR` larger.
    const CLOSE_DIVISOR: u64 = 8;
    /// The size at which packing a hash table is retried is about `1 / SLACK_DIVISOR` larger than the planned one,
    /// which is nearly always enough.
    const SLACK_DIVISOR: u64 = 64;
    let mut fallbacks = Vec::new();
    for (index, &size) in sizes.iter().enumerate() {
        let has_close_next = sizes.get(index + 1).is_some_and(|&next| next <= size + size / CLOSE_DIVISOR + 2 * unit);
        if !has_close_next {
            fallbacks.push((size + size / SLACK_DIVISOR + 2 * unit).next_multiple_of(unit));
        }
    }
    fallbacks.extend(sizes.last().map(|largest| 2 * largest));
    fallbacks
}

/// Chooses at most `points` hash table sizes, including the largest, to minimise the padding when each table is rounded
/// up to the next chosen size. The histogram `states` maps a size, in slots, to the number of tables that have it.
fn plan(states: &BTreeMap<u64, u64>, points: usize) -> Vec<u64> {
    let degrees: Vec<u64> = states.keys().copied().collect();
    if degrees.len() <= points {
        return degrees;
    }
    let mut before = vec![0];
    for count in states.values() {
        before.push(before[before.len() - 1] + count);
    }
    // The slots that degrees `first..end` take when all are rounded up to the last of them. The real
    // arcs are the same under any plan, so the fewest slots mean the fewest null arcs.
    let slots = |first: usize, end: usize| (before[end] - before[first]) * degrees[end - 1];

    // `best[end]` is the fewest slots for the first `end` degrees. Each round allows one more size.
    let mut best: Vec<u64> = (0..=degrees.len()).map(|end| if end == 0 { 0 } else { slots(0, end) }).collect();
    let mut cuts = Vec::new();
    for _ in 1..points {
        let mut next = vec![0; best.len()];
        let mut cut = vec![0; best.len()];
        // The best cut never moves left as the end moves right, so solving the middle end bounds the
        // cuts on either side: n log n steps a round where the plain recurrence takes n².
        let mut open = vec![(1..best.len(), 0, degrees.len())];
        while let Some((ends, lowest, highest)) = open.pop() {
            let end = ends.start.midpoint(ends.end);
            let choices = (lowest..=highest.min(end - 1)).map(|first| (best[first] + slots(first, end), first));
            (next[end], cut[end]) = choices.min().unwrap_or_default();
            let sides = [(ends.start..end, lowest, cut[end]), (end + 1..ends.end, cut[end], highest)];
            open.extend(sides.into_iter().filter(|(ends, ..)| !ends.is_empty()));
        }
        best = next;
        cuts.push(cut);
    }

    let mut end = degrees.len();
    let mut chosen = vec![degrees[end - 1]];
    for cut in cuts.iter().rev() {
        end = cut[end];
        if end > 0 {
            chosen.push(degrees[end - 1]);
        }
    }
    chosen.reverse();
    chosen
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    fn null_arcs(states: &BTreeMap<u64, u64>, points: &[u64]) -> Option<u64> {
        states
            .iter()
            .map(|(degree, count)| Some((points.iter().find(|point| *point >= degree)? - degree) * count))
            .sum()
    }

    #[test]
    fn every_degree_has_a_second_size_close_above_its_first() {
        seeded(20, |rng| {
            let spread = rng.random_range(1.0..14.0);
            let states: BTreeMap<u64, u64> = (0..rng.random_range(1..400))
                .map(|_| (8 * (16.0 * 2f64.powf(rng.random_range(0.0..spread))) as u64, 1))
                .collect();
            let sizes = plan_with_fallbacks(&states, 128, 8);
            assert!(sizes.len() <= 128 && sizes.iter().all(|size| size % 8 == 0));
            let has_fallback = |index: usize| sizes[index + 1] <= sizes[index] * 5 / 4;
            for degree in states.keys() {
                let first = sizes.partition_point(|size| size < degree);
                // A degree that happens to fit another's fallback still has its planned size above that.
                assert!(has_fallback(first) || has_fallback(first - 1) && first + 2 < sizes.len());
            }
        });
    }

    #[test]
    fn the_plan_is_as_good_as_brute_force() {
        seeded(300, |rng| {
            let states: BTreeMap<u64, u64> = (0..rng.random_range(1..12))
                .map(|_| (rng.random_range(128..600), 1 << rng.random_range(0..9)))
                .collect();
            let points = rng.random_range(1..7);
            let subsets = (0u32..1 << states.len()).filter(|subset| subset.count_ones() as usize <= points);
            let members = |subset: u32| -> Vec<u64> {
                states.keys().zip(0..).filter(|(_, bit)| subset >> bit & 1 == 1).map(|(&degree, _)| degree).collect()
            };
            let minimum = subsets.filter_map(|subset| null_arcs(&states, &members(subset))).min();
            let chosen = plan(&states, points);
            assert!(chosen.len() <= points && chosen.is_sorted());
            assert_eq!(null_arcs(&states, &chosen), minimum);
        });
    }
}
