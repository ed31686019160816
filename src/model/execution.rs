//! From the weights that a strategy asks for to those that a desk could reach.

use super::problem::{Problem, Terms};

/// A weight or a trade under a millionth of the fund is what a solver's tolerance left, and nobody's intent.
const DUST: f64 = 1e-6;

impl Problem {
    /// The book if nothing is decided. Departed assets are sold and spread pro rata over what can be bought, and cash
    /// stays cash. With no book at all it is the benchmark.
    pub fn unchanged(&self) -> Vec<f64> {
        let benchmark = self.market().benchmark();
        let Some(held) = self.holdings() else {
            let invested = f64::from(!self.keeps_cash() && benchmark.iter().any(|&weight| weight > 0.0));
            return self.filled(benchmark, invested);
        };
        let proceeds: f64 = self.departed().iter().map(|(_, weight)| weight).sum();
        let invested = held.iter().sum::<f64>() + proceeds;
        let nothing_stays = held.iter().all(|&weight| weight == 0.0);
        self.filled(if nothing_stays { benchmark } else { held }, invested)
    }

    /// `shape`, with each frozen asset at the weight that it must have and the other long positions scaled to a total of
    /// `invested`. Shorts stay, since scaling both sides of a neutral book could not move its total.
    fn filled(&self, shape: &[f64], invested: f64) -> Vec<f64> {
        let mut frozen = 0.0;
        let mut free = 0.0;
        for (terms, weight) in self.terms().iter().zip(shape) {
            match terms.frozen {
                true => frozen += terms.range.upper,
                false if *weight < 0.0 => frozen += weight,
                false => free += weight,
            }
        }
        let scale = if free > 0.0 { (invested - frozen).max(0.0) / free } else { 0.0 };
        // Rounding in the sums must not turn an untouched book into trades.
        let scale = if (scale - 1.0).abs() < 1e-14 { 1.0 } else { scale };
        let weights = self.terms().iter().zip(shape);
        let filled = |(terms, &weight): (&Terms, &f64)| match terms.frozen {
            true => terms.range.upper,
            false if weight < 0.0 => weight,
            false => scale * weight,
        };
        weights.map(filled).collect()
    }

    /// What becomes of an order for `wanted`: an asset without a quote stays as it is, a benchmark that is only a
    /// series is not bought, and the other weights are scaled to make up for both. Also names the orders that failed.
    pub(crate) fn executed(&self, wanted: Vec<f64>) -> (Vec<f64>, Option<String>) {
        let terms = self.terms();
        let distance = |i: usize| if terms[i].frozen { (wanted[i] - terms[i].range.upper).abs() } else { 0.0 };
        if (0..self.size()).all(|i| distance(i) == 0.0) {
            return (wanted, None);
        }
        let refused = (0..self.size()).filter(|&i| distance(i) > DUST);
        let refused: Vec<&str> = refused.map(|i| self.market().assets()[i].as_str()).collect();
        let note = refused.first().map(|first| {
            format!(
                "{} order(s) are for an asset that is halted, has no volume or is only a benchmark, such as {first}; it is not traded, \
                 and the other weights are scaled to make up for it",
                refused.len()
            )
        });
        (self.filled(&wanted, wanted.iter().sum()), note)
    }

    /// `weights` without dust in positions and trades, unless a limit needs that dust.
    pub(crate) fn without_dust(&self, weights: &[f64]) -> Vec<f64> {
        let mut clean = weights.to_vec();
        for (weight, terms) in clean.iter_mut().zip(self.terms()) {
            if weight.abs() < DUST && !terms.frozen {
                *weight = 0.0;
            } else if (*weight - terms.held).abs() < DUST {
                *weight = terms.held;
            }
        }
        let freed = weights.iter().sum::<f64>() - clean.iter().sum::<f64>();
        let mut traded: Vec<usize> = (0..self.size()).filter(|&i| clean[i] != 0.0).collect();
        traded.retain(|&i| self.terms()[i].trades(clean[i]));
        let room = |i: &usize| self.terms()[*i].range.slack(clean[*i]);
        if let Some(roomiest) = traded.into_iter().max_by(|a, b| room(a).total_cmp(&room(b))) {
            clean[roomiest] += freed;
        }
        let no_worse = self.check(&clean).violation() <= self.check(weights).violation() + freed.abs();
        let stays_feasible = self.check(&clean).feasible() || !self.check(weights).feasible();
        if no_worse && stays_feasible { clean } else { weights.to_vec() }
    }
}
