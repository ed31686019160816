//! Puts the form together from the rows and curves that a mandate means.

use super::bands::{self, BandFamily};
use super::cutter::{Cutter, Out, Wish};
use super::edges::edges;
use super::family::{Addend, Family, Topic};
use super::form::Separable;
use super::magnitudes::Sizes;
use super::piece::{Asset, Linear, Piece};
use super::risks::add_risks;
use super::row::{BUDGET, Row, Sum};
use super::{grouping, groups, meaning};
use crate::model::curve::knots::ByAsset;
use crate::model::problem::{Problem, Terms};
use crate::model::range::Range;
use crate::numeric::stats::quantile;

/// The names that a portfolio is taken to have where the mandate leaves that open. It only scales tolerances.
const USUAL_NAMES: f64 = 60.0;
/// In a large universe it is one in so many of the assets.
const ASSETS_PER_NAME: f64 = 16.0;

/// Variance, turnover, the cut and the budget, in that order.
fn common_rows(problem: &Problem) -> Vec<Row<'static>> {
    let mandate = problem.mandate();
    let floor = mandate.min_tracking_error.filter(|&floor| floor > 0.0);
    let variance = Row::open(Sum::Variance)
        .at_least(floor, "min_tracking_error", mandate)
        .at_most(mandate.max_tracking_error, "max_tracking_error", mandate)
        .squared();
    let mut turnover = Row::open(Sum::Turnover).at_most(problem.max_turnover(), "max_turnover", mandate);
    let held: f64 = problem.terms().iter().map(|terms| terms.held.abs()).sum();
    turnover.rebase(problem.fixed_turnover() + held, 1.0);
    let [floor_key, cap_key] =
        if mandate.is_fully_invested() { ["budget"; 2] } else { ["min_invested", "max_invested"] };
    let budget = Row::open(Sum::Linear).at_least(mandate.min_invested, floor_key, mandate).at_most(
        mandate.max_invested,
        cap_key,
        mandate,
    );
    vec![variance, turnover, Row::open(Sum::Linear), budget]
}

/// Appends a row for each band, and gives each asset's entries in the budget and the bands.
fn add_bands<'a>(bands: Vec<BandFamily<'a>>, assets: usize, rows: &mut Vec<Row<'a>>) -> Vec<(usize, f64)> {
    let each = 1 + bands.len();
    let mut entries = vec![(BUDGET, 1.0); assets * each];
    for (place, mut family) in (1..).zip(bands) {
        for (asset, (row, coefficient)) in family.entries.into_iter().enumerate() {
            entries[asset * each + place] = (rows.len() + row, coefficient);
        }
        rows.append(&mut family.rows);
    }
    entries
}

fn assets(problem: &Problem) -> Vec<Asset> {
    let asset = |(asset, terms): (usize, &Terms)| Asset {
        held: terms.held,
        slope: -terms.reward,
        charge: terms.penalty,
        impact: problem.penalties().impact(asset),
        hull: terms.range,
    };
    problem.terms().iter().enumerate().map(asset).collect()
}

/// The objective without risk and rows if nothing were held.
fn constant(problem: &Problem, assets: &[Asset], costs: &[Addend]) -> f64 {
    let of_asset = |(number, (asset, benchmark)): (usize, (&Asset, &f64))| {
        let sold = asset.held.abs();
        let of_curves: f64 = costs.iter().map(|cost| cost.curves.value(number, 0.0)).sum();
        -asset.slope * benchmark + asset.charge * sold + asset.impact * sold * sold.sqrt() + of_curves
    };
    problem.fixed_penalty() + assets.iter().zip(problem.market().benchmark()).enumerate().map(of_asset).sum::<f64>()
}

/// Every asset's pieces, with their costs.
fn cut(problem: &Problem, costs: &[Addend], families: &[Family]) -> ByAsset<Piece> {
    let of_costs = costs.iter().map(|cost| (&*cost.curves, Wish::OF_A_COST));
    let of_rows = families.iter().map(|family| (&*family.addend.curves, family.wish()));
    let gaps = meaning::gaps(problem);
    let mut cutter = Cutter::new(of_costs.chain(of_rows).collect(), &gaps);
    let out = if problem.mandate().may_short() { Out::Always } else { Out::IfItDiffers };
    ByAsset::new(problem.size(), |asset, pieces| {
        let terms = &problem.terms()[asset];
        let first = pieces.len();
        match terms.frozen {
            // A halted position stays even if it is under the least weight.
            true => pieces.push(Piece::point(terms.range.upper)),
            false => cutter.cut(asset, terms.range, out, pieces),
        }
        for piece in pieces[first..].iter_mut().filter(|piece| !piece.is_out()) {
            piece.cost.slope = -terms.reward;
            for cost in costs {
                let line = cost.line_in(asset, piece, cost.curves.value(asset, 0.0));
                piece.cost.constant += line.constant;
                piece.cost.slope += line.slope;
            }
        }
    })
}

/// Counts that no limit asks for, but that give a tree something better to branch on than single assets.
fn counts_to_branch_on<'a>(
    problem: &'a Problem,
    bands: &[BandFamily],
    pieces: &ByAsset<Piece>,
    usual_names: f64,
) -> Vec<Family<'a>> {
    let mandate = problem.mandate();
    let of_names = |rows, places| Family { addend: meaning::names(problem), rows, places };
    let mut families = Vec::new();
    if fitting_names(problem) < USUAL_NAMES && mandate.min_names.or(mandate.max_names).is_none() {
        families.push(of_names(vec![Row::open(Sum::Count)], None));
    }
    let hint = |addend| Family { addend, rows: vec![Row { is_a_hint: true, ..Row::open(Sum::Count) }], places: None };
    families.extend(meaning::implied_counts(problem).into_iter().map(hint));
    // A group's weight says nothing of its count where longs and shorts offset each other.
    if pieces.all().iter().all(|piece| piece.range.lower >= 0.0) {
        let implied = bands.iter().filter_map(|family| groups::counts(family, pieces, 1.0 / usual_names));
        families.extend(implied.map(|(rows, places)| of_names(rows, Some(places))));
    }
    families
}

/// How many names of a typical least weight fit in the fund.
fn fitting_names(problem: &Problem) -> f64 {
    let least_weights = problem.limits().least_weights.as_deref();
    least_weights.map_or(f64::INFINITY, |least| (problem.gross() / quantile(least, 0.5)).max(1.0))
}

/// Each piece's part in each family, piece by piece.
fn parts(pieces: &ByAsset<Piece>, families: &[Addend], assets: usize) -> Vec<Linear> {
    let mut parts = vec![Linear::default(); pieces.all().len() * families.len()];
    for (place, family) in families.iter().enumerate() {
        for asset in 0..assets {
            let at_zero = family.curves.value(asset, 0.0);
            for (number, piece) in (pieces.start(asset)..).zip(pieces.of(asset)).filter(|(_, piece)| !piece.is_out()) {
                parts[number * families.len() + place] = family.line_in(asset, piece, at_zero);
            }
        }
    }
    parts
}

impl<'a> Separable<'a> {
    /// Where a sum of large positions has groups of several assets, the form allows more than the problem does.
    pub fn compile(problem: &'a Problem) -> Self {
        let mandate = problem.mandate();
        let size = problem.size();
        let costs = meaning::costs(problem);
        let mut families = meaning::families(problem);
        let pieces = cut(problem, &costs, &families);

        let wanted = Range::new(mandate.min_names, mandate.max_names);
        let most_names = wanted.upper.min(size as f64).max(1.0);
        let likely_names = USUAL_NAMES.max(size as f64 / ASSETS_PER_NAME);
        let usual_names = wanted.lower.max(likely_names.min(fitting_names(problem))).min(most_names);
        families.extend(Vec::from_iter(families.iter().filter_map(Family::for_branching)));
        let bands = bands::families(problem);
        families.extend(counts_to_branch_on(problem, &bands, &pieces, usual_names));

        let mut rows = common_rows(problem);
        let risks = add_risks(problem, usual_names, &mut rows);
        let mut family_rows = vec![0; size * families.len()];
        let count = families.len();
        for (place, family) in families.iter_mut().enumerate() {
            for asset in 0..size {
                family_rows[asset * count + place] = rows.len() + family.places.as_ref().map_or(0, |own| own[asset]);
            }
            rows.append(&mut family.rows);
        }
        let families: Vec<Addend> = families.into_iter().map(|family| family.addend).collect();
        let parts = parts(&pieces, &families, size);
        let entries = add_bands(bands, size, &mut rows);

        let entries_each = entries.len() / size;
        let row_of = |family: usize, asset: usize| match family.checked_sub(count) {
            None => Some(family_rows[asset * count + family]),
            Some(family) => {
                Some(entries[asset * entries_each + family]).filter(|entry| entry.1 != 0.0).map(|entry| entry.0)
            }
        };
        let spans = grouping::spans(rows.len(), count + entries_each, size, row_of);

        let assets = assets(problem);
        let variances = problem.market().risk().asset_variances();
        let has_shorts = pieces.all().iter().any(|piece| piece.range.lower < 0.0);
        let has_impact = assets.iter().any(|asset| asset.impact > 0.0);
        let sizes = Sizes {
            gross: problem.gross(),
            is_long_only: !has_shorts,
            benchmark: problem.market().benchmark(),
            variances: &variances,
            assets: &assets,
            constant: constant(problem, &assets, &costs),
            pieces: pieces.all(),
            parts: &parts,
            costs: &costs,
            rows: &rows,
            risks: &risks,
            risk_weight: mandate.risk_weight,
            names: usual_names,
        };
        let charges_trades = costs.iter().any(|cost| cost.topic == Topic::Trades);
        let (risk_weight, overcharge) = sizes.weight_on_variance();
        let form = Self {
            problem,
            edges: edges(problem),
            constant: sizes.constant - overcharge,
            risk_weight,
            extremes: sizes.extremes(),
            typical: sizes.typical(),
            names: Range::new(
                mandate.if_hard("min_names", mandate.min_names),
                mandate.if_hard("max_names", mandate.max_names),
            ),
            has_inertia: problem.holdings().is_some()
                && (mandate.turnover_penalty > 0.0 || has_impact || charges_trades),
            has_own_sizes: problem.limits().least_weights.is_some(),
            entries_each,
            spans,
            most_pieces: (0..size).map(|asset| pieces.of(asset).len()).max().unwrap_or(0),
            has_impact,
            has_shorts,
            assets,
            rows,
            risks,
            variances,
            pieces,
            costs,
            families,
            family_rows,
            parts,
            entries,
        };
        form.assert_invariants();
        form
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::holdings::Holdings;
    use crate::model::mandate::Mandate;
    use crate::model::market::{Column, Market};
    use crate::model::risk::Risk;

    /// Two assets, with a benchmark of 30% and 70% and a book of half each.
    fn problem(toml: &str) -> Problem {
        let names = vec!["A".to_owned(), "B".to_owned()];
        let risk = Risk::dense(ndarray::Array2::eye(2), &names).unwrap();
        let market = Market::new(Default::default(), names.clone(), risk).unwrap();
        let market = market.with_column("benchmark_weight", Column::Numbers(vec![0.3, 0.7])).unwrap();
        let mut mandate = Mandate::unlimited();
        mandate.apply_toml(toml).unwrap();
        Problem::new(market, mandate, Some(&Holdings::new(names.into_iter().zip([0.5; 2])).unwrap())).unwrap()
    }

    #[test]
    fn the_overlap_is_the_weight_under_the_benchmark_and_the_benchmark_over_it() {
        let problem = problem("min_active_share = 0.25\nmin_weight = 0.1");
        let form = Separable::compile(&problem);
        let ranges: Vec<[f64; 2]> = form.pieces(0).iter().map(|piece| [piece.range.lower, piece.range.upper]).collect();
        assert_eq!(ranges, [[0.0, 0.0], [0.1, 0.3], [0.3, 1.0]]);
        let parts = [1, 2].map(|piece| form.parts(0, piece)[0]);
        assert_eq!(parts, [Linear { constant: 0.0, slope: 1.0 }, Linear { constant: 0.3, slope: 0.0 }]);
        assert_eq!(form.rows[form.family_rows(0)[0]].range.upper, 0.75);
    }

    #[test]
    fn trades_are_counted_from_selling_everything_and_a_soft_count_has_a_twin_to_branch_on() {
        let problem = problem("max_trades = 1\nsoft.max_trades = 0.5");
        let form = Separable::compile(&problem);
        let [soft, twin] = [0, 1].map(|family| &form.rows[form.family_rows(0)[family]]);
        assert_eq!((soft.sum, soft.range.upper, soft.penalty(0.0)), (Sum::Count, -1.0, 0.5));
        assert!(twin.is_implied());
        assert_eq!([0, 1, 2].map(|piece| form.parts(0, piece)[0].constant), [0.0, -1.0, 0.0]);
    }

    #[test]
    fn a_soft_cap_on_risk_is_priced_per_unit_of_variance() {
        let problem = problem("max_tracking_error = 0.25\nsoft.max_tracking_error = 2");
        let row = &Separable::compile(&problem).rows[super::super::row::VARIANCE];
        assert_eq!((row.range.upper, row.soft_prices().upper), (0.0625, 4.0));
    }
}
