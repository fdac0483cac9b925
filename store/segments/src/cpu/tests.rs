//! Compares each SIMD routine with its scalar implementation.

use rand::Rng;

use super::{Avx2, Cpu, Scalar, TagLimit};
use crate::testing::{report_missing_simd, seeded};

fn with_avx2(cases: u64, check: impl Fn(Avx2, &mut rand::rngs::SmallRng)) {
    match Avx2::detect() {
        Some(avx2) => seeded(cases, |rng| check(avx2, rng)),
        None => report_missing_simd(),
    }
}

#[test]
fn select() {
    with_avx2(2000, |avx2, rng| {
        let word = rng.random::<u64>() & (rng.random::<u64>() >> rng.random_range(0..64));
        for rank in 0..70 {
            let naive = (0..64).filter(|bit| word >> bit & 1 == 1).nth(rank as usize).unwrap_or(64);
            assert_eq!((Scalar.select(word, rank), avx2.select(word, rank)), (naive, naive));
        }
    });
}

#[test]
fn count_ones() {
    with_avx2(500, |avx2, rng| {
        let words = if rng.random_ratio(1, 50) { [0xFF; 32] } else { rng.random() };
        assert_eq!(avx2.count_ones(&words), Scalar.count_ones(&words));
    });
}

#[test]
fn match_tags() {
    with_avx2(2000, |avx2, rng| {
        let halves: [[u8; 17]; 2] = [(); 2].map(|()| [(); 17].map(|()| rng.random::<u8>() & 0x81));
        let shift = rng.random_range(0..8);
        let tag = (u32::from_le_bytes([halves[1][4], halves[1][5], halves[1][6], 0]) >> shift) as u16;
        let found = avx2.match_tags([&halves[0], &halves[1]], shift, tag);
        assert_eq!(found, Scalar.match_tags([&halves[0], &halves[1]], shift, tag));
        assert_ne!(found & 1 << 10, 0);
    });
}

#[test]
fn tag_from_end() {
    with_avx2(500, |avx2, rng| {
        let tags: [u16; 16] = rng.random::<[u16; 16]>().map(|tag| tag & 0x8181);
        let tag = rng.random::<u16>() & 0x8181;
        for limit in 0..16 {
            let naive = tags.iter().rev().take(limit).take_while(|&&other| other != tag).count() as u32;
            assert_eq!(Scalar.tag_from_end(&bytemuck::cast(tags), tag, TagLimit::new(limit as u32)), naive);
            assert_eq!(avx2.tag_from_end(&bytemuck::cast(tags), tag, TagLimit::new(limit as u32)), naive);
        }
    });
}

#[test]
fn list_true() {
    with_avx2(200, |avx2, rng| {
        let share = [0.0, 0.1, 0.5, 1.0][rng.random_range(0..4)];
        let flags: Vec<bool> = (0..32 * rng.random_range(0..10)).map(|_| rng.random_bool(share)).collect();
        let naive: Vec<u16> = (0..flags.len() as u16).filter(|&index| flags[usize::from(index)]).collect();
        let mut vector = vec![0; flags.len()];
        let mut scalar = vec![0; flags.len()];
        assert_eq!([avx2.list_true(&flags, &mut vector), Scalar.list_true(&flags, &mut scalar)], [naive.len(); 2]);
        assert_eq!([&vector[..naive.len()], &scalar[..naive.len()]], [&naive[..]; 2]);
    });
}

#[test]
fn sum_prefix() {
    with_avx2(200, |avx2, rng| {
        let bytes: [u8; 32] = rng.random();
        for count in 0..32 {
            assert_eq!(avx2.sum_prefix(&bytes, count), Scalar.sum_prefix(&bytes, count));
        }
    });
}

#[test]
fn separators() {
    seeded(500, |rng| {
        let block: Vec<u8> = (0..rng.random_range(0..80)).map(|_| rng.random::<u8>() & 0xAF).collect();
        assert_eq!(super::sse2::separators(&block), super::scalar::separators(&block));
    });
}

#[test]
fn unpack_and_ungroup() {
    with_avx2(100, |avx2, rng| {
        let packed = rng.random();
        let grouped = rng.random();
        for width in 0..=super::MAX_UNPACK_BITS {
            assert_eq!(avx2.unpack(&packed, width), Scalar.unpack(&packed, width));
        }
        for control in 0..=255 {
            assert_eq!(avx2.ungroup(control, &grouped), Scalar.ungroup(control, &grouped));
        }
    });
}

#[test]
fn accumulate_and_rank() {
    with_avx2(500, |avx2, rng| {
        let mut vector: [[u32; 8]; 3] = rng.random();
        let base: u32 = rng.random();
        let mut scalar = vector;
        avx2.accumulate(&mut vector, base);
        Scalar.accumulate(&mut scalar, base);
        assert_eq!(vector, scalar);
        for id in [base, vector[0][3]] {
            assert_eq!(avx2.rank(&vector[0], id), Scalar.rank(&vector[0], id));
        }
    });
}

#[test]
fn common() {
    with_avx2(2000, |avx2, rng| {
        let mut ids = [(); 2].map(|()| [[(); 8].map(|()| rng.random_range(1..3))]);
        for gaps in &mut ids {
            Scalar.accumulate(gaps, 0);
        }
        let counts = [(); 2].map(|()| [(); 8].map(|()| rng.random_range(1..=u32::MAX)));
        let ids = [&ids[0][0], &ids[1][0]];
        let counts = counts.each_ref();
        let mut vector = [[0; 8]; 2];
        let mut scalar = [[0; 8]; 2];
        let len = Scalar.common(ids, counts, scalar.each_mut());
        assert_eq!(avx2.common(ids, counts, vector.each_mut()), len);
        assert_eq!(vector.each_ref().map(|side| &side[..len]), scalar.each_ref().map(|side| &side[..len]));
    });
}

#[test]
fn dot() {
    with_avx2(500, |avx2, rng| {
        let blocks = rng.random_range(0..=32);
        let is_extreme = rng.random_ratio(1, 5);
        let mut value = |_| if is_extreme { [-127, 127][rng.random_range(0..2)] } else { rng.random_range(-127..=127) };
        let [a, b]: [Vec<_>; 2] = [(); 2].map(|()| (0..blocks).map(|_| std::array::from_fn(&mut value)).collect());
        assert_eq!(avx2.dot(&a, &b), Scalar.dot(&a, &b));
        assert_eq!(avx2.dot(&a, &a), Scalar.dot(&a, &a));
    });
}
