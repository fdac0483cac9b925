//! The three discounts of modified Kneser-Ney.

/// The Kneser-Ney discounts for counts of 1, 2, and 3 or more, used when an order's own cannot be estimated.
pub const FALLBACK_DISCOUNTS: [f64; 3] = [0.5, 1.0, 1.5];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Discounts([f64; 4]);

impl Discounts {
    pub(super) fn given([one, two, more]: [f64; 3]) -> Self {
        Self([0.0, one, two, more])
    }

    /// Estimates one order's Kneser-Ney discounts from the numbers of n-grams with counts 1 to 4. Returns `None` if
    /// they are out of range. The optional pair `replaced` is an index into the n-grams' counts and the count to use
    /// there instead.
    pub(super) fn estimate(counts: &[u64], replaced: Option<(usize, u64)>) -> Option<Self> {
        let mut tallies = [[0u64; 6]; 4];
        // Nearly all counts are 1, and four tallies keep their increments from waiting on each other.
        for (index, &count) in counts.iter().enumerate() {
            tallies[index % 4][count.min(5) as usize] += 1;
        }
        if let Some((index, count)) = replaced {
            tallies[index % 4][counts[index].min(5) as usize] -= 1;
            tallies[index % 4][count.min(5) as usize] += 1;
        }
        let with_count: [f64; 6] = std::array::from_fn(|count| tallies.iter().map(|tally| tally[count] as f64).sum());

        let y = with_count[1] / (with_count[1] + 2.0 * with_count[2]);
        let discount = |count: usize| count as f64 - (count + 1) as f64 * y * with_count[count + 1] / with_count[count];
        let discounts = Self([0.0, discount(1), discount(2), discount(3)]);
        (1..4).all(|count| (0.0..=count as f64).contains(&discounts.0[count])).then_some(discounts)
    }

    #[inline]
    pub(super) fn for_count(&self, count: u64) -> f64 {
        self.0[count.min(3) as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(with_count: [usize; 4]) -> Option<Discounts> {
        Discounts::estimate(
            &(1..).zip(with_count).flat_map(|(count, times)| vec![count; times]).collect::<Vec<_>>(),
            None,
        )
    }

    #[test]
    fn discounts_follow_the_counts_of_counts() {
        assert_eq!(estimate([8, 4, 2, 1]), Some(Discounts([0.0, 0.5, 1.25, 2.0])));
    }

    #[test]
    fn missing_or_rising_counts_of_counts_give_none() {
        assert_eq!([[0, 4, 2, 1], [8, 0, 2, 1], [8, 4, 0, 1], [8, 1, 9, 1]].map(estimate), [None; 4]);
    }
}
