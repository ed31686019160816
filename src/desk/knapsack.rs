//! Whole lots nearest to their targets that a budget can pay for.
//!
//! It minimises `Σ (value_i − ideal_i)²` over each position's number of lots, with `Σ outlay_i ≤ budget`. With a price
//! `μ` on the budget the positions separate, and `Σ min (error_i + μ·outlay_i) − μ·budget` is a lower bound. The least
//! `μ` whose choices fit gives a first answer, and a depth-first search under that bound then proves or improves it.

/// The search is exhaustive within this many steps, which small accounts are. In a large one a lot hardly matters.
const MOST_STEPS: usize = 200_000;
const BISECTIONS: usize = 60;
/// Share counts are kept to this many parts of a share, so that fractional lots add up to round numbers.
const SHARE_PARTS: f64 = 1e9;

/// One asset, which holds `origin + lots·lot` shares for a whole number of lots traded, or none.
#[derive(Debug, Clone, Copy)]
pub(super) struct Position {
    pub before: f64,
    /// The shares before, or 0 for a trade through 0, whose second order has to be in whole lots by itself.
    pub origin: f64,
    pub lot: f64,
    pub price: f64,
    pub unit_cost: f64,
    /// The value that it should have.
    pub ideal: f64,
    /// The least and the most lots that may be traded.
    pub range: (f64, f64),
    /// The least and the most shares. A last lot that would cross 0 only closes the position.
    pub side: (f64, f64),
}

impl Position {
    pub fn shares(&self, lots: f64) -> f64 {
        let shares = (self.origin + lots * self.lot).clamp(self.side.0, self.side.1);
        if lots == 0.0 || shares.fract() == 0.0 { shares } else { (shares * SHARE_PARTS).round() / SHARE_PARTS }
    }

    /// The lots that lead to this many shares, not yet rounded.
    pub fn lots_to(&self, shares: f64) -> f64 {
        (shares - self.origin) / self.lot
    }

    fn error(&self, lots: f64) -> f64 {
        (self.shares(lots) * self.price - self.ideal).powi(2)
    }

    /// The money in the position, and what trading to it costs.
    fn outlay(&self, lots: f64) -> f64 {
        self.outlay_for(self.shares(lots))
    }

    pub fn outlay_for(&self, shares: f64) -> f64 {
        self.price * (shares + self.unit_cost * (shares - self.before).abs())
    }

    /// The same with long and short exchanged.
    pub fn mirrored(self) -> Self {
        let turned = |(lower, upper): (f64, f64)| (-upper, -lower);
        Self {
            before: -self.before,
            origin: -self.origin,
            ideal: -self.ideal,
            range: turned(self.range),
            side: turned(self.side),
            ..self
        }
    }

    fn priced(&self, lots: f64, budget_price: f64) -> f64 {
        self.error(lots) + budget_price * self.outlay(lots)
    }

    /// The lots with the least `error + μ·outlay`. That is convex, with a kink where buying turns into selling.
    fn best_lots(&self, budget_price: f64) -> f64 {
        let stationary =
            |side: f64| self.lots_to((self.ideal - 0.5 * budget_price * (1.0 + side * self.unit_cost)) / self.price);
        let exact =
            self.lots_to(self.before).max(stationary(1.0)).min(stationary(-1.0)).clamp(self.range.0, self.range.1);
        let (down, up) = (exact.floor(), exact.ceil());
        if self.priced(up, budget_price) < self.priced(down, budget_price) { up } else { down }
    }
}

/// Each position's lots traded; none if even the fewest cost more than `budget`.
pub(super) fn nearest_affordable(positions: &[Position], budget: f64) -> Option<Vec<f64>> {
    let choices = |price: f64| positions.iter().map(|position| position.best_lots(price)).collect::<Vec<f64>>();
    let fits =
        |lots: &[f64]| positions.iter().zip(lots).map(|(position, &lots)| position.outlay(lots)).sum::<f64>() <= budget;
    if fits(&choices(0.0)) {
        return Some(choices(0.0));
    }
    let largest =
        positions.iter().map(|position| position.ideal.abs() + position.lot * position.price).fold(0.0, f64::max);
    let (mut low, mut high) = (0.0, 1e3 * largest);
    if !fits(&choices(high)) {
        return None;
    }
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (low + high);
        *(if fits(&choices(middle)) { &mut high } else { &mut low }) = middle;
    }
    let mut search = Search::new(positions, choices(high), high);
    search.descend(0, 0.0, budget);
    Some(search.best)
}

struct Search<'a> {
    positions: &'a [Position],
    /// The positions from the dearest lot to the cheapest, which can fill whatever the others leave.
    order: Vec<usize>,
    budget_price: f64,
    /// Each position's best lots at that price, and from each depth on the sum of their priced errors.
    centres: Vec<f64>,
    tails: Vec<f64>,
    /// From each depth on, the least error of all and the least outlay.
    least_errors: Vec<f64>,
    least_outlays: Vec<f64>,
    current: Vec<f64>,
    best: Vec<f64>,
    best_error: f64,
    steps: usize,
}

impl<'a> Search<'a> {
    fn new(positions: &'a [Position], centres: Vec<f64>, budget_price: f64) -> Self {
        let lot_values: Vec<f64> = positions.iter().map(|position| -position.lot * position.price).collect();
        let order = crate::numeric::stats::ascending(&lot_values);
        let tail_sums = |part: &dyn Fn(usize) -> f64| {
            let mut sums = vec![0.0; order.len() + 1];
            (0..order.len()).rev().for_each(|depth| sums[depth] = sums[depth + 1] + part(order[depth]));
            sums
        };
        Self {
            tails: tail_sums(&|i| positions[i].priced(centres[i], budget_price)),
            least_errors: tail_sums(&|i| positions[i].error(positions[i].best_lots(0.0))),
            least_outlays: tail_sums(&|i| positions[i].outlay(positions[i].range.0)),
            best_error: positions.iter().zip(&centres).map(|(position, &lots)| position.error(lots)).sum(),
            current: centres.clone(),
            best: centres.clone(),
            steps: 0,
            positions,
            order,
            budget_price,
            centres,
        }
    }

    /// Tries the lots of the position at `depth` outwards from its centre, on each side until the bound rules them out.
    fn descend(&mut self, depth: usize, error: f64, budget: f64) {
        let Some(&i) = self.order.get(depth) else {
            (self.best_error, self.best) = (error, self.current.clone());
            return;
        };
        let position = self.positions[i];
        // More than the nearest lots would add both error and outlay.
        let most = position.best_lots(0.0);
        for (mut lots, step) in [(self.centres[i], 1.0), (self.centres[i] - 1.0, -1.0)] {
            while (position.range.0..=most).contains(&lots) && self.steps < MOST_STEPS {
                self.steps += 1;
                let (error, left) = (error + position.error(lots), budget - position.outlay(lots));
                if error + self.tails[depth + 1] - self.budget_price * left >= self.best_error {
                    break;
                }
                if left >= self.least_outlays[depth + 1] && error + self.least_errors[depth + 1] < self.best_error {
                    self.current[i] = lots;
                    self.descend(depth + 1, error, left);
                }
                lots += step;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    fn exhaustive(positions: &[Position], budget: f64) -> f64 {
        let Some((first, rest)) = positions.split_first() else { return 0.0 };
        let lots = (0..).map(|k| first.range.0 + f64::from(k)).take_while(|&lots| first.outlay(lots) <= budget);
        lots.map(|lots| first.error(lots) + exhaustive(rest, budget - first.outlay(lots))).fold(f64::INFINITY, f64::min)
    }

    #[test]
    fn small_accounts_agree_with_exhaustive_search() {
        let (mut rng, mut tight) = (Rng::new(8), 0);
        for _ in 0..400 {
            let budget = 1500.0 + 1500.0 * rng.uniform();
            let shares: Vec<f64> = (0..2 + rng.below(3)).map(|_| rng.uniform().powi(2)).collect();
            let position = |share: &f64| {
                let (lot, before) = ([1.0, 1.0, 0.5, 3.0][rng.below(4)], rng.below(3) as f64);
                let ideal = 0.99 * budget * share / shares.iter().sum::<f64>();
                let range = ((-before / lot).floor(), f64::INFINITY);
                let price = 90.0 * 10_f64.powf(rng.uniform());
                Position {
                    before,
                    origin: before,
                    lot,
                    price,
                    unit_cost: 0.01,
                    ideal,
                    range,
                    side: (0.0, f64::INFINITY),
                }
            };
            let positions: Vec<Position> = shares.iter().map(position).collect();
            let lots = nearest_affordable(&positions, budget).unwrap();
            let total =
                |part: fn(&Position, f64) -> f64| positions.iter().zip(&lots).map(|(p, &k)| part(p, k)).sum::<f64>();
            assert!(total(Position::outlay) <= budget);
            assert!((total(Position::error) - exhaustive(&positions, budget)).abs() < 1e-6, "{positions:?}");
            tight += usize::from(positions.iter().zip(&lots).any(|(position, &lots)| lots != position.best_lots(0.0)));
        }
        assert!(tight > 60, "the budget decided only {tight} cases");
    }
}
