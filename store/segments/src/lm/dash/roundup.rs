//! The roundup plan: which few degrees to offer, so that the fewest null arcs are added.

use std::collections::BTreeMap;

/// At most `points` of the degrees in `states` (a degree and how many states have it), the largest
/// among them, that minimise the total of rounding each state up to the next one.
pub(super) fn plan(states: &BTreeMap<u64, u64>, points: usize) -> Vec<u64> {
    let degrees: Vec<u64> = states.keys().copied().collect();
    if degrees.len() <= points {
        return degrees;
    }
    let mut before = vec![0];
    states.values().for_each(|count| before.push(before[before.len() - 1] + count));
    // The slots that degrees `first..end` take when all are rounded up to the last of them. The real
    // arcs are the same under any plan, so the fewest slots mean the fewest null arcs.
    let slots = |first: usize, end: usize| (before[end] - before[first]) * degrees[end - 1];

    // `best[end]` covers the first `end` degrees with one more point in each round.
    let mut best: Vec<u64> = (0..=degrees.len()).map(|end| if end == 0 { 0 } else { slots(0, end) }).collect();
    let mut cuts = Vec::new();
    for _ in 1..points {
        let (mut next, mut cut) = (vec![0; best.len()], vec![0; best.len()]);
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

    let ends = cuts.iter().rev().scan(degrees.len(), |end, cut| {
        *end = cut[*end];
        Some(*end)
    });
    let mut chosen: Vec<u64> =
        [degrees.len()].into_iter().chain(ends).filter(|&end| end > 0).map(|end| degrees[end - 1]).collect();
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
    fn the_plan_is_as_good_as_brute_force() {
        seeded(300, |rng| {
            let states: BTreeMap<u64, u64> = (0..rng.random_range(1..12))
                .map(|_| (rng.random_range(128..600), 1 << rng.random_range(0..9)))
                .collect();
            let points = rng.random_range(1..7);
            let subsets = (0u32..1 << states.len()).filter(|subset| subset.count_ones() as usize <= points);
            let members = |subset: u32| {
                states
                    .keys()
                    .enumerate()
                    .filter(|(bit, _)| subset >> bit & 1 == 1)
                    .map(|(_, &degree)| degree)
                    .collect::<Vec<_>>()
            };
            let least = subsets.filter_map(|subset| null_arcs(&states, &members(subset))).min();
            let chosen = plan(&states, points);
            assert!(chosen.len() <= points && chosen.is_sorted());
            assert_eq!(null_arcs(&states, &chosen), least);
        });
    }
}
