//! Pruning by relative entropy (Stolcke 1998): drops the n-grams whose removal changes the model least.

use gramstore_segments::lm::Model;
use gramstore_segments::plain::grams::{Value, Weights};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::text::BEGIN;
use rayon::prelude::*;

use super::stationary::history_shares;
use super::summed::{Suffixes, SummedModel, TASK, normalized, probability, tasks, without_top_backoffs};
use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::options::Shrink;
use crate::trie::{Kept, retain};
use crate::workspace::Workspace;

/// The entropy increase from pruning an n-gram, encoded as an integer that sorts in the same order. An n-gram that the
/// model does not list has 0.
type Importance = u32;

/// Encodes the entropy increase from pruning an n-gram, in nats per word, as an integer that sorts in the same order.
fn importance_from_loss(loss: f64) -> Importance {
    (loss.max(0.0) as f32).abs().to_bits() + 1
}

/// The probability mass that a history leaves to the words that it predicts only by backing off.
struct Leftover {
    /// The total probability, after a history, of the words that it predicts only by backing off.
    own: f64,
    /// The total lower-order probability of the words that a history predicts only by backing off: their probability
    /// after that history without its first word.
    lower: f64,
    backoff: f64,
}

impl Leftover {
    /// Returns the increase in entropy after a history if one of its n-grams is pruned, so that its word backs off.
    /// `own` and `lower` are that word's probabilities after the history and after the history without its first word.
    fn loss(&self, own: f64, lower: f64) -> f64 {
        let new_backoff = (self.own + own) / (self.lower + lower);
        let of_others = if self.own > 0.0 { self.own * (self.backoff / new_backoff).ln() } else { 0.0 };
        own * (own / (new_backoff * lower)).ln() + of_others
    }
}

/// Returns, for each n-gram of trie `level` (1 or above), the entropy increase from pruning it alone, as a sort key.
fn importances(scratch: &Scratch, summed: &SummedModel, level: usize, shares: &[f64]) -> Result<Array<Importance>> {
    let grams = &summed.model.grams;
    let histories = &grams.levels[level - 1];
    let shorter_sums = summed.shorter_sums(scratch, level - 1)?;
    let (own, lower, listed) = (&summed.probabilities[level][..], &summed.lower[level][..], &summed.listed[level][..]);
    let mut importances = scratch.array::<Importance>(own.len())?;
    let mut rest = &mut importances[..];
    let own_parts = tasks(histories)
        .map(|(nodes, children)| (nodes, children.start, rest.split_off_mut(..children.len()).unwrap_or_default()));
    own_parts.collect::<Vec<_>>().into_par_iter().for_each(|(nodes, first, importances)| {
        for history in nodes.filter(|&history| !histories.children_of(history).is_empty()) {
            let children = histories.children_of(history).filter(|&child| listed[child] == 1);
            let room = (shorter_sums[history] - children.clone().map(|child| lower[child]).sum::<f64>()).max(0.0);
            let backoff = probability(grams.values[level - 1][history].backoff);
            let leftover = Leftover { own: backoff * room, lower: room, backoff };
            for child in children {
                importances[child - first] =
                    importance_from_loss(shares[history] * leftover.loss(own[child], lower[child]));
            }
        }
    });
    Ok(importances)
}

/// Which shorter n-grams pruning must keep along with each n-gram that it keeps: its prefix, or its suffix too.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Prefix,
    PrefixAndSuffix,
}

/// Raises each n-gram's importance (the loss from pruning it) to that of any longer n-gram that needs it as a prefix or
/// suffix, so that it is never pruned first. The list of importances, one array per order, starts with the bigrams.
fn propagate_importance(scratch: &Scratch, summed: &SummedModel, importances: &mut [Array<Importance>], needs: Needs) {
    for index in (1..importances.len()).rev() {
        let [shorter, longer] = importances.get_disjoint_mut([index - 1, index]).expect("both are levels");
        let (shorter, longer) = (&mut shorter[..], &longer[..]);
        let prefixes = &summed.model.grams.levels[index];
        shorter.par_iter_mut().enumerate().with_min_len(TASK).for_each(|(node, importance)| {
            *importance = longer[prefixes.children_of(node)].iter().copied().fold(*importance, Importance::max);
        });
        if needs == Needs::PrefixAndSuffix {
            raise_suffixes(scratch, &summed.suffixes[index + 1], longer, shorter);
        }
    }
}

/// Raises each n-gram's value in one order's array `shorter` to the largest value, in the next order's array `longer`,
/// of the n-grams that have it as their suffix.
fn raise_suffixes<T: Copy + Ord + Send + Sync>(scratch: &Scratch, suffixes: &Indexes, longer: &[T], shorter: &mut [T]) {
    links::scatter(scratch, suffixes, shorter, |node, value| *value = longer[node].max(*value));
}

/// Returns a copy of `kept`, the flags of the n-grams that survive pruning, with all their suffixes flagged too.
fn with_suffixes(scratch: &Scratch, summed: &SummedModel, kept: &Kept) -> Result<Kept> {
    let mut closed =
        kept.iter().map(|level| scratch.collect(level.len(), level.iter().copied())).collect::<Result<Kept, _>>()?;
    for level in (2..closed.len()).rev() {
        let [shorter, longer] = closed.get_disjoint_mut([level - 1, level]).expect("both are levels");
        raise_suffixes(scratch, &summed.suffixes[level], longer, shorter);
    }
    Ok(closed)
}

/// Whether KenLM can load a pruned model of the n-grams flagged to be kept as ARPA. It sizes each hash table at 1.5
/// times the order's rows, and the missing suffixes that it adds (flagged in the superset `closed`) must fit too.
fn fits_kenlm(kept: &Kept, closed: &Kept) -> bool {
    let size = |level: &Array<u8>| level.iter().map(|&stays| u64::from(stays)).sum::<u64>();
    let sizes = kept.iter().map(size).zip(closed.iter().map(size));
    sizes.into_iter().all(|(listed, all)| all == listed || (all as f64) < 1.499 * listed as f64 - 1.0)
}

/// A pruning threshold: all n-grams whose importance (the loss from pruning them) is above it are kept, and a set
/// number of those equal to it.
#[derive(Clone, Copy)]
struct Cut {
    importance: Importance,
    ties: u64,
}

/// Finds the pruning threshold that keeps a given number of the most important n-grams (those whose pruning loses
/// most), by radix selection on 16 bits at a time.
fn cut_for(importances: &[Array<Importance>], mut room: u64) -> Cut {
    const DIGIT_BITS: u32 = 16;
    let mut found: u64 = 0;
    for shift in [DIGIT_BITS, 0] {
        let mut counts = vec![0u64; 1 << DIGIT_BITS];
        for &importance in importances.iter().flat_map(|level| level.iter()) {
            counts[usize::from((importance >> shift) as u16)] +=
                u64::from(u64::from(importance) >> shift >> DIGIT_BITS == found);
        }
        let mut digit = counts.len() - 1;
        while digit > 0 && counts[digit] <= room {
            room -= counts[digit];
            digit -= 1;
        }
        found = found << DIGIT_BITS | digit as u64;
    }
    Cut { importance: found as Importance, ties: room }
}

fn choose(scratch: &Scratch, unigrams: usize, importances: &[Array<Importance>], limits: Shrink) -> Result<Kept> {
    let least = limits.entropy.map_or(1, |increase| importance_from_loss(increase.ln_1p()));
    let by_entropy = Cut { importance: least, ties: u64::MAX };
    let by_size = limits.max_ngrams.map(|most| cut_for(importances, most - unigrams as u64));
    let mut cut = by_size.filter(|cut| cut.importance >= least).unwrap_or(by_entropy);
    let mut kept = vec![scratch.collect(unigrams, std::iter::repeat(1))?];
    // Of equals the shorter come first, so that none stays without those that it needs.
    for level in importances {
        let stays = |&importance: &Importance| {
            let takes_tie = importance == cut.importance && cut.ties > 0;
            cut.ties -= u64::from(takes_tie);
            u8::from(importance > cut.importance || takes_tie)
        };
        kept.push(scratch.collect(level.len(), level.iter().map(stays))?);
    }
    Ok(kept)
}

/// Returns each history's relative frequency in the training text, to weight its pruning losses. A history missing from
/// thresholded counts is taken to occur once.
fn counted_shares(scratch: &Scratch, model: &Model, counts: &[Array<u64>]) -> Result<Vec<Array<f64>>> {
    let begin = model.words.position(BEGIN).map_or(0, |id| counts[0][id as usize]);
    let positions = (counts[0].iter().map(|&count| count as f64).sum::<f64>() - begin as f64).max(1.0);
    let shares =
        |level: &Array<u64>| scratch.collect(level.len(), level.iter().map(|&count| count.max(1) as f64 / positions));
    Ok(counts[..model.grams.order() - 1].iter().map(shares).collect::<Result<_, _>>()?)
}

/// Prunes a language model by relative entropy to a given threshold or size, and renormalizes it. N-gram counts are
/// passed for a model estimated in this build, which therefore has the suffix of every n-gram.
pub(crate) fn shrink(
    workspace: &Workspace,
    model: Model,
    counts: Option<Vec<Array<u64>>>,
    limits: Shrink,
) -> Result<Model> {
    let scratch = &workspace.scratch;
    workspace.progress.step("pruning the model", None);
    let summed = SummedModel::reachable(workspace, model)?;
    let model = &summed.model;
    let unigrams = model.words.len() - usize::from(model.unknown_added);
    if let Some(most) = limits.max_ngrams.filter(|&most| most < unigrams as u64) {
        let [most, unigrams] = [most, unigrams as u64].map(grouped);
        let cause = message![option("max-ngrams"), format!(" is {most}, but the model's {unigrams} unigrams all stay")];
        return Err(Error::usage(cause).help(message!["allow more, or drop words with ", option("max-vocabulary")]));
    }
    if model.grams.order() == 1 {
        return normalized(workspace, summed.model, Suffixes::Omitted);
    }
    let shares = match counts {
        Some(counts) => counted_shares(scratch, &summed.model, &counts)?,
        None => history_shares(scratch, &summed)?,
    };
    let levels = shares.into_iter().zip(1..).map(|(shares, level)| importances(scratch, &summed, level, &shares));
    let mut importances = levels.collect::<Result<Vec<_>>>()?;
    let words = summed.model.words.len();
    // An `<unk>` that the compiler has added is not listed, and takes no room.
    let limits =
        Shrink { max_ngrams: limits.max_ngrams.map(|most| most.saturating_add((words - unigrams) as u64)), ..limits };
    let mut choose_with = |needs| -> Result<(Kept, Kept)> {
        propagate_importance(scratch, &summed, &mut importances, needs);
        let kept = choose(scratch, words, &importances, limits)?;
        let closed = with_suffixes(scratch, &summed, &kept)?;
        Ok((kept, closed))
    };
    let needs = if limits.keeps_suffixes { Needs::PrefixAndSuffix } else { Needs::Prefix };
    let (kept, closed) = match choose_with(needs)? {
        (kept, closed) if fits_kenlm(&kept, &closed) => (kept, closed),
        _ => choose_with(Needs::PrefixAndSuffix)?,
    };
    drop(importances);
    // The suffixes are blanks until the backoffs are set, which saves a sort to find them again.
    let Model { words, grams, unknown_added, .. } = &summed.model;
    let weights =
        |level: usize, node: usize| if kept[level][node] == 1 { grams.values[level][node] } else { Weights::BLANK };
    let (words, grams) = retain(scratch, words, &grams.levels, &closed, weights)?;
    let smaller = without_top_backoffs(Model::new(words, grams, *unknown_added));
    drop((summed, kept, closed));
    normalized(workspace, smaller, Suffixes::Omitted)
}
