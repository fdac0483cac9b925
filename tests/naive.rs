//! The definitions, written as plainly as possible.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::{CountMap, Gram, gram};

pub fn count_text(sentences: &[String], order: usize) -> CountMap {
    let mut counts = CountMap::new();
    for tokens in sentences.iter().map(|sentence| gram(&format!("<s> {sentence} </s>"))) {
        (1..=order)
            .flat_map(|len| tokens.windows(len))
            .for_each(|window| *counts.entry(window.to_vec()).or_default() += 1);
    }
    counts
}

/// Each n-gram's log probability and backoff.
#[derive(Debug, Default, PartialEq)]
pub struct Model(pub BTreeMap<Gram, (f32, f32)>);

impl Model {
    pub fn order(&self) -> usize {
        self.0.keys().map(Vec::len).max().unwrap()
    }

    pub fn known(&self, word: &str) -> String {
        if self.0.contains_key(&gram(word)) { word.to_owned() } else { "<unk>".to_owned() }
    }

    /// The log probability and the matched order of the last word of `words`, which are known.
    pub fn score(&self, words: &[String], order: usize) -> (f64, u32) {
        let words = &words[words.len().saturating_sub(order)..];
        match self.0.get(words) {
            Some(&(logprob, _)) => (logprob.into(), words.len() as u32),
            None if words.len() == 1 => (-100.0, 1),
            None => {
                let (logprob, matched) = self.score(&words[1..], order);
                (logprob + self.0.get(&words[..words.len() - 1]).map_or(0.0, |&(_, backoff)| backoff.into()), matched)
            }
        }
    }

    pub fn to_arpa(&self) -> String {
        let rows = |order: usize| self.0.iter().filter(move |(gram, _)| gram.len() == order);
        let mut text = "\\data\\\n".to_owned();
        (1..=self.order()).for_each(|order| text += &format!("ngram {order}={}\n", rows(order).count()));
        for order in 1..=self.order() {
            text += &format!("\n\\{order}-grams:\n");
            text.extend(
                rows(order).map(|(gram, (logprob, backoff))| format!("{logprob}\t{}\t{backoff}\n", gram.join(" "))),
            );
        }
        text + "\n\\end\\\n"
    }

    pub fn from_arpa(text: &str) -> Self {
        let row = |line: &str| {
            let fields: Vec<&str> = line.split('\t').collect();
            (
                gram(fields[1]),
                (fields[0].parse().unwrap(), fields.get(2).map_or(0.0, |backoff| backoff.parse().unwrap())),
            )
        };
        Self(text.lines().filter(|line| line.contains('\t')).map(row).collect())
    }
}

/// Interpolated modified Kneser-Ney with the conventions of `lmplz`. `prune` has a threshold for each order.
pub fn kneser_ney(counts: &CountMap, prune: &[u64]) -> Model {
    let order = prune.len();
    let mut adjusted: CountMap = counts
        .iter()
        .filter(|(gram, _)| gram.len() == order || gram[0] == "<s>")
        .map(|(gram, &count)| (gram.clone(), count))
        .collect();
    counts.keys().filter(|gram| gram.len() > 1).for_each(|gram| *adjusted.entry(gram[1..].to_vec()).or_default() += 1);
    adjusted.extend([(gram("<s>"), 0), (gram("<unk>"), 0)]);
    let is_kept = |gram: &Gram| (gram.len() == 1 && gram[0].starts_with('<')) || counts[gram] > prune[gram.len() - 1];
    let vocabulary = adjusted.keys().filter(|gram| gram.len() == 1 && is_kept(gram)).count() - 1;

    let mut linear: BTreeMap<Gram, (f64, f64)> = BTreeMap::new();
    for len in 1..=order {
        let grams: Vec<(&Gram, u64)> =
            adjusted.iter().filter(|(gram, _)| gram.len() == len).map(|(gram, &count)| (gram, count)).collect();
        let with = |count: u64| grams.iter().filter(|gram| gram.1 == count).count() as f64;
        let estimated =
            [1, 2, 3].map(|k| k as f64 - (k + 1) as f64 * with(1) / (with(1) + 2.0 * with(2)) * with(k + 1) / with(k));
        let is_valid = estimated.iter().zip(1..).all(|(discount, k)| (0.0..=f64::from(k)).contains(discount));
        let discounts = if is_valid { estimated } else { [0.5, 1.0, 1.5] };
        let own = |&(gram, count): &(&Gram, u64)| {
            if count > 0 && is_kept(gram) { count as f64 - discounts[count.min(3) as usize - 1] } else { 0.0 }
        };
        for siblings in grams.chunk_by(|a, b| a.0[..len - 1] == b.0[..len - 1]) {
            let total = siblings.iter().map(|gram| gram.1).sum::<u64>() as f64;
            let backoff = 1.0 - siblings.iter().map(own).sum::<f64>() / total;
            linear.entry(siblings[0].0[..len - 1].to_vec()).and_modify(|history| history.1 = backoff);
            for sibling in siblings.iter().filter(|gram| is_kept(gram.0)) {
                let lower = if len == 1 { 1.0 / vocabulary as f64 } else { linear[&sibling.0[1..]].0 };
                linear.insert(sibling.0.clone(), (own(sibling) / total + backoff * lower, 1.0));
            }
        }
    }
    linear.get_mut(&gram("<s>")).unwrap().0 = 1.0;
    Model(
        linear
            .into_iter()
            .map(|(gram, (probability, backoff))| (gram, (probability.log10() as f32, backoff.log10() as f32)))
            .collect(),
    )
}

/// TrWP and GTM without stemming.
#[derive(Default)]
pub struct Related {
    pub frequencies: BTreeMap<String, f64>,
    pub contexts: BTreeMap<String, BTreeMap<String, f64>>,
    ends: BTreeMap<(String, String), f64>,
}

impl Related {
    pub fn new(counts: &CountMap, stop_list: &BTreeSet<String>) -> Self {
        let mut related = Self::default();
        for (gram, &count) in counts {
            let words: Vec<String> = gram.iter().map(|word| word.to_lowercase()).collect();
            let is_stop = |word: &String| {
                stop_list.contains(word) || word.starts_with('<') || !word.chars().any(char::is_alphabetic)
            };
            let (len, first, last) = (words.len(), is_stop(&words[0]), is_stop(&words[words.len() - 1]));
            if len <= 2 {
                *related.frequencies.entry(words.join(" ")).or_default() += count as f64;
            }
            if len == 3 && !first && !last {
                *related.ends.entry((words[0].clone(), words[2].clone())).or_default() += count as f64;
            }
            for (start, is_dropped) in
                [last, first && last, first].into_iter().enumerate().filter(|_| len == 3 || len == 4)
            {
                let phrase = &words[start..start + len - 2];
                if !is_dropped && !phrase.iter().all(is_stop) {
                    let context = [&words[..start], &words[start + len - 2..]].concat().join(" ");
                    *related.contexts.entry(phrase.join(" ")).or_default().entry(context).or_default() += count as f64;
                }
            }
        }
        related
    }

    fn words(&self) -> impl Iterator<Item = (&String, f64)> {
        self.frequencies
            .iter()
            .filter(|(phrase, _)| !phrase.contains(' ') && !phrase.starts_with('<'))
            .map(|(word, &count)| (word, count))
    }

    pub fn trwp(&self, p: &str, q: &str) -> f64 {
        let (Some(fp), Some(fq), Some(of_p), Some(of_q)) =
            (self.frequencies.get(p), self.frequencies.get(q), self.contexts.get(p), self.contexts.get(q))
        else {
            return f64::from(p == q);
        };
        let common: Vec<(f64, f64)> = of_p.iter().filter_map(|(context, &a)| Some((a, *of_q.get(context)?))).collect();
        if p == q || common.is_empty() {
            return f64::from(p == q);
        }
        let strength = |&(a, b): &(f64, f64)| (a / fp).min(b / fq) / (a / fp).max(b / fq) * (a + b);
        let mean = common.iter().map(strength).sum::<f64>() / common.len() as f64;
        let deviation =
            (common.iter().map(|pair| (strength(pair) - mean).powi(2)).sum::<f64>() / common.len() as f64).sqrt();
        let kept = common.iter().filter(|pair| (strength(pair) - mean).abs() <= deviation + 1e-9 * mean);
        let rs: f64 = kept.map(|(a, b)| a.min(*b) / a.max(*b) * (a + b)).sum();
        let cosine = common.len() as f64 / ((of_p.len() * of_q.len()) as f64).sqrt();
        let total: f64 = self.words().map(|(_, count)| count).sum();
        (-2.0 * (fp.max(*fq) / (rs * cosine)).ln() / (total / fp.min(*fq)).ln()).exp().clamp(0.0, 1.0)
    }

    pub fn gtm(&self, p: &str, q: &str) -> f64 {
        let ends = |a: &str, b: &str| self.ends.get(&(a.to_owned(), b.to_owned())).copied().unwrap_or(0.0);
        let mean = (ends(p, q) + ends(q, p)) / 2.0;
        let (Some(fp), Some(fq), true) = (self.frequencies.get(p), self.frequencies.get(q), mean > 0.0 && p != q)
        else {
            return f64::from(p == q);
        };
        let largest = self
            .words()
            .filter(|(word, _)| word.chars().any(char::is_alphabetic))
            .map(|(_, count)| count)
            .fold(0.0, f64::max);
        let x = mean * largest * largest / (fp * fq * fp.min(*fq));
        (if x > 1.0 { x } else { 1.01 }.ln() / (-2.0 * (fp.min(*fq) / largest).ln())).clamp(0.0, 1.0)
    }
}
