//! Pruning by relative entropy (Stolcke 1998): the n-grams go whose loss changes the model least.

use gramstore_segments::lm::Model;
use gramstore_segments::plain::grams::{Value, Weights};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::text::BEGIN;
use rayon::prelude::*;

use super::stationary::history_shares;
use super::weighed::{Suffixes, TASK, Weighed, normalized, probability, tasks, without_top_backoffs};
use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::options::Shrink;
use crate::trie::{Kept, retain};
use crate::workspace::Workspace;

/// The loss of an n-gram as a number that sorts as it does. An n-gram that is not listed has 0.
type Worth = u32;

/// `loss` is in nats a word.
fn worth_of(loss: f64) -> Worth {
    (loss.max(0.0) as f32).abs().to_bits() + 1
}

/// What one history leaves to the words that it does not list.
struct Leftover {
    /// Their probability after it.
    own: f64,
    /// And after the history without its first word.
    lower: f64,
    backoff: f64,
}

impl Leftover {
    /// By how much the entropy after the history grows if a word with these two probabilities is left to backing off.
    fn loss(&self, own: f64, lower: f64) -> f64 {
        let new_backoff = (self.own + own) / (self.lower + lower);
        let of_others = if self.own > 0.0 { self.own * (self.backoff / new_backoff).ln() } else { 0.0 };
        own * (own / (new_backoff * lower)).ln() + of_others
    }
}

/// The worth of each n-gram of a level above the first, if it alone were dropped.
fn worths(scratch: &Scratch, weighed: &Weighed, level: usize, shares: &[f64]) -> Result<Array<Worth>> {
    let grams = &weighed.model.grams;
    let histories = &grams.levels[level - 1];
    let shorter_sums = weighed.shorter_sums(scratch, level - 1)?;
    let (own, lower, listed) =
        (&weighed.probabilities[level][..], &weighed.lower[level][..], &weighed.listed[level][..]);
    let mut worths = scratch.array::<Worth>(own.len())?;
    let mut rest = &mut worths[..];
    let own_parts = tasks(histories)
        .map(|(nodes, children)| (nodes, children.start, rest.split_off_mut(..children.len()).unwrap_or_default()));
    own_parts.collect::<Vec<_>>().into_par_iter().for_each(|(nodes, first, worths)| {
        for history in nodes.filter(|&history| !histories.children_of(history).is_empty()) {
            let children = histories.children_of(history).filter(|&child| listed[child] == 1);
            let room = (shorter_sums[history] - children.clone().map(|child| lower[child]).sum::<f64>()).max(0.0);
            let backoff = probability(grams.values[level - 1][history].backoff);
            let leftover = Leftover { own: backoff * room, lower: room, backoff };
            for child in children {
                worths[child - first] = worth_of(shares[history] * leftover.loss(own[child], lower[child]));
            }
        }
    });
    Ok(worths)
}

/// What an n-gram that stays keeps with it.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Prefix,
    PrefixAndSuffix,
}

/// An n-gram is worth as much as any that needs it. `worths` starts with the bigrams.
fn pass_down(scratch: &Scratch, weighed: &Weighed, worths: &mut [Array<Worth>], needs: Needs) {
    for index in (1..worths.len()).rev() {
        let [shorter, longer] = worths.get_disjoint_mut([index - 1, index]).expect("both are levels");
        let (shorter, longer) = (&mut shorter[..], &longer[..]);
        let prefixes = &weighed.model.grams.levels[index];
        shorter.par_iter_mut().enumerate().with_min_len(TASK).for_each(|(node, worth)| {
            *worth = longer[prefixes.children_of(node)].iter().copied().fold(*worth, Worth::max);
        });
        if needs == Needs::PrefixAndSuffix {
            raise_suffixes(scratch, &weighed.suffixes[index + 1], longer, shorter);
        }
    }
}

/// Raises the value of each suffix to that of each n-gram that ends in it.
fn raise_suffixes<T: Copy + Ord + Send + Sync>(scratch: &Scratch, suffixes: &Indexes, longer: &[T], shorter: &mut [T]) {
    links::scatter(scratch, suffixes, shorter, |node, value| *value = longer[node].max(*value));
}

/// The n-grams that are `kept`, and their suffixes.
fn with_suffixes(scratch: &Scratch, weighed: &Weighed, kept: &Kept) -> Result<Kept> {
    let mut closed =
        kept.iter().map(|level| scratch.collect(level.len(), level.iter().copied())).collect::<Result<Kept, _>>()?;
    for level in (2..closed.len()).rev() {
        let [shorter, longer] = closed.get_disjoint_mut([level - 1, level]).expect("both are levels");
        raise_suffixes(scratch, &weighed.suffixes[level], longer, shorter);
    }
    Ok(closed)
}

/// KenLM loads an ARPA file into tables that are half as large again as its orders, and adds the missing suffixes to them.
fn fits_kenlm(kept: &Kept, closed: &Kept) -> bool {
    let size = |level: &Array<u8>| level.iter().map(|&stays| u64::from(stays)).sum::<u64>();
    let sizes = kept.iter().map(size).zip(closed.iter().map(size));
    sizes.into_iter().all(|(listed, all)| all == listed || (all as f64) < 1.499 * listed as f64 - 1.0)
}

/// All n-grams above this worth stay, and so many of those that have it.
#[derive(Clone, Copy)]
struct Cut {
    worth: Worth,
    ties: u64,
}

/// The cut that leaves `room` n-grams, found 16 bits at a time.
fn cut_for(worths: &[Array<Worth>], mut room: u64) -> Cut {
    const DIGIT_BITS: u32 = 16;
    let mut found: u64 = 0;
    for shift in [DIGIT_BITS, 0] {
        let mut counts = vec![0u64; 1 << DIGIT_BITS];
        for &worth in worths.iter().flat_map(|level| level.iter()) {
            counts[usize::from((worth >> shift) as u16)] += u64::from(u64::from(worth) >> shift >> DIGIT_BITS == found);
        }
        let mut digit = counts.len() - 1;
        while digit > 0 && counts[digit] <= room {
            room -= counts[digit];
            digit -= 1;
        }
        found = found << DIGIT_BITS | digit as u64;
    }
    Cut { worth: found as Worth, ties: room }
}

fn choose(scratch: &Scratch, unigrams: usize, worths: &[Array<Worth>], limits: Shrink) -> Result<Kept> {
    let least = limits.entropy.map_or(1, |increase| worth_of(increase.ln_1p()));
    let by_entropy = Cut { worth: least, ties: u64::MAX };
    let by_size = limits.max_ngrams.map(|most| cut_for(worths, most - unigrams as u64));
    let mut cut = by_size.filter(|cut| cut.worth >= least).unwrap_or(by_entropy);
    let mut kept = vec![scratch.collect(unigrams, std::iter::repeat(1))?];
    // Of equals the shorter come first, so that none stays without those that it needs.
    for level in worths {
        let stays = |&worth: &Worth| {
            let takes_tie = worth == cut.worth && cut.ties > 0;
            cut.ties -= u64::from(takes_tie);
            u8::from(worth > cut.worth || takes_tie)
        };
        kept.push(scratch.collect(level.len(), level.iter().map(stays))?);
    }
    Ok(kept)
}

/// The share of all positions that each history has in the text. Cut counts may lack a history, which occurred at least once.
fn counted_shares(scratch: &Scratch, model: &Model, counts: &[Array<u64>]) -> Result<Vec<Array<f64>>> {
    let begin = model.words.position(BEGIN).map_or(0, |id| counts[0][id as usize]);
    let positions = (counts[0].iter().map(|&count| count as f64).sum::<f64>() - begin as f64).max(1.0);
    let shares =
        |level: &Array<u64>| scratch.collect(level.len(), level.iter().map(|&count| count.max(1) as f64 / positions));
    Ok(counts[..model.grams.order() - 1].iter().map(shares).collect::<Result<_, _>>()?)
}

/// `counts` has the count of each n-gram of a model that was estimated, and so is closed under suffix.
pub(crate) fn shrink(
    workspace: &Workspace,
    model: Model,
    counts: Option<Vec<Array<u64>>>,
    limits: Shrink,
) -> Result<Model> {
    let scratch = &workspace.scratch;
    workspace.progress.step("pruning the model", None);
    let weighed = Weighed::reachable(workspace, model)?;
    let model = &weighed.model;
    let unigrams = model.words.len() - usize::from(model.unknown_added);
    if let Some(most) = limits.max_ngrams.filter(|&most| most < unigrams as u64) {
        let [most, unigrams] = [most, unigrams as u64].map(grouped);
        let cause = message![option("max-ngrams"), format!(" is {most}, but the model's {unigrams} unigrams all stay")];
        return Err(Error::usage(cause).help(message!["allow more, or drop words with ", option("max-vocabulary")]));
    }
    if model.grams.order() == 1 {
        return normalized(workspace, weighed.model, Suffixes::Omitted);
    }
    let shares = match counts {
        Some(counts) => counted_shares(scratch, &weighed.model, &counts)?,
        None => history_shares(scratch, &weighed)?,
    };
    let levels = shares.into_iter().zip(1..).map(|(shares, level)| worths(scratch, &weighed, level, &shares));
    let mut worths = levels.collect::<Result<Vec<_>>>()?;
    let words = weighed.model.words.len();
    // An `<unk>` that the compiler has added is not listed, and takes no room.
    let limits =
        Shrink { max_ngrams: limits.max_ngrams.map(|most| most.saturating_add((words - unigrams) as u64)), ..limits };
    let mut choose_with = |needs| -> Result<(Kept, Kept)> {
        pass_down(scratch, &weighed, &mut worths, needs);
        let kept = choose(scratch, words, &worths, limits)?;
        let closed = with_suffixes(scratch, &weighed, &kept)?;
        Ok((kept, closed))
    };
    let needs = if limits.keeps_suffixes { Needs::PrefixAndSuffix } else { Needs::Prefix };
    let (kept, closed) = match choose_with(needs)? {
        (kept, closed) if fits_kenlm(&kept, &closed) => (kept, closed),
        _ => choose_with(Needs::PrefixAndSuffix)?,
    };
    drop(worths);
    // The suffixes are blanks until the backoffs are set, which saves a sort to find them again.
    let Model { words, grams, unknown_added, .. } = &weighed.model;
    let weights =
        |level: usize, node: usize| if kept[level][node] == 1 { grams.values[level][node] } else { Weights::BLANK };
    let (words, grams) = retain(scratch, words, &grams.levels, &closed, weights)?;
    let smaller = without_top_backoffs(Model::new(words, grams, *unknown_added));
    drop((weighed, kept, closed));
    normalized(workspace, smaller, Suffixes::Omitted)
}
