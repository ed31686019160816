//! The convex curves of the form: costs, and sums with a cap.

use super::cone::Affine;
use super::formulation::{Formulation, PER_CENT};
use crate::model::curve::knots::{Curves, Linear};
use crate::model::range::Range;
use crate::separable::family::{Addend, Topic};

impl Formulation<'_> {
    /// Those of trades come in with the options for turnover. `ranges` are those of the names.
    pub(super) fn add_convex_curves(&mut self, ranges: &[Range]) {
        let form = self.form;
        let applies = |addend: &Addend, with_trades: bool| {
            addend.curves.is_convex() && (with_trades || addend.topic != Topic::Trades)
        };
        for cost in form.costs.iter().filter(|cost| applies(cost, self.options.turnover_penalty)) {
            for (x, &range) in ranges.iter().enumerate() {
                let bound = self.upper_bound(&cost.curves, x, range);
                bound.terms.into_iter().for_each(|(variable, slope)| self.program.add_cost(variable, slope / PER_CENT));
            }
        }
        for (place, family) in form.families.iter().enumerate() {
            if !applies(family, self.options.turnover_limit) {
                continue;
            }
            let mut sums = vec![None; form.rows.len()];
            (0..form.size()).for_each(|asset| sums[form.family_rows(asset)[place]] = Some(Affine::default()));
            for (x, &range) in ranges.iter().enumerate() {
                let bound = self.upper_bound(&family.curves, x, range);
                let sum = sums[form.family_rows(self.names[x])[place]].get_or_insert_default();
                sum.terms.extend(bound.terms);
                sum.constant += bound.constant;
            }
            // A floor under a convex sum is not convex.
            for (row, sum) in form.rows.iter().zip(sums).filter(|(row, _)| row.floor.is_none() && row.cap.is_some()) {
                sum.into_iter().for_each(|sum| self.require_scaled(row, sum, 0.0));
            }
        }
    }

    /// At least the curve of name `x`, less its value at 0, in per cent. It is a new variable above each of the curve's
    /// lines, unless only one of them runs through `range`.
    fn upper_bound(&mut self, curves: &Curves, x: usize, range: Range) -> Affine {
        let asset = self.names[x];
        let at_zero = curves.value(asset, 0.0);
        let affine = |line: Linear| Affine::new([(x, line.slope)], PER_CENT * (line.constant - at_zero));
        let inside = || curves.knots.of(asset).iter().filter(|knot| range.slack(knot.at) > 0.0);
        let Some(first) = inside().next() else {
            return affine(curves.line_around(asset, 0.5 * (range.lower + range.upper)));
        };
        let bound = self.program.variable(0.0);
        let lowest = Linear::through(first.at, first.value, first.below.slope);
        for line in inside().map(|knot| Linear::through(knot.at, knot.value, knot.above.slope)).chain([lowest]) {
            let mut excess = affine(line);
            excess.terms.push((bound, -1.0));
            self.program.require(&[], excess, Range::new(None, Some(0.0)));
        }
        Affine::new([(bound, 1.0)], 0.0)
    }
}

#[cfg(test)]
mod tests {
    use crate::model::mandate::Mandate;
    use crate::model::market::{Column, Market};
    use crate::model::problem::Problem;
    use crate::model::risk::Risk;
    use crate::qp::{QpOptions, QpSolution, solve_qp};

    /// The weight `w` of the first of two assets that minimises `w² + (1 − w)² − w`, and whatever these settings add.
    fn first_weight(toml: &str) -> f64 {
        let names = vec!["A".to_owned(), "B".to_owned()];
        let risk = Risk::dense(ndarray::Array2::eye(2), &names).unwrap();
        let market = Market::new(Default::default(), names, risk).unwrap();
        let market = market.with_column("alpha", Column::Numbers(vec![1.0, 0.0])).unwrap();
        let mut mandate = Mandate::unlimited();
        mandate.apply_toml(toml).unwrap();
        match solve_qp(&Problem::new(market, mandate, None).unwrap(), &QpOptions::default()).unwrap() {
            QpSolution::Optimal(weights) => weights[0],
            QpSolution::Infeasible(keys) => panic!("{keys:?}"),
        }
    }

    #[test]
    fn a_slope_beyond_a_bend_moves_the_weight_by_a_quarter_of_itself_but_not_past_the_bend() {
        let cost = |slope: f64| format!("costs.own = {{ of = 'weight', points = [[0, 0], [0.6, 0], [1.6, {slope}]] }}");
        let cap =
            |price: &str| format!("limits.own = {{ of = 'long', assets = ['A'], max = 0.6 }}\nsoft.own = {price}");
        let by_hand = [(cost(0.0), 0.75), (cost(0.2), 0.7), (cost(5.0), 0.6), (cap("0.2"), 0.7), (cap("'none'"), 0.6)];
        for (toml, weight) in by_hand {
            assert!((first_weight(&toml) - weight).abs() < 1e-7, "{toml}");
        }
    }

    #[test]
    fn a_curve_that_is_not_convex_is_left_out() {
        let weight = first_weight("costs.own = { of = 'weight', points = [[0, 0], [0.6, 1], [1.6, 1]] }");
        assert!((weight - 0.75).abs() < 1e-7);
    }
}
