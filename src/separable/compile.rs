//! What each limit and cost of a mandate means as pieces and rows. No solver knows a limit in any other way.

use super::cutter::{Cutter, extra_trades};
use super::form::{PartOf, Separable};
use super::groups;
use super::magnitudes::Sizes;
use super::piece::{Asset, Linear, Piece};
use super::row::{BUDGET, Row, Sum};
use crate::model::concentration::{Counting, LargeSum};
use crate::model::problem::Problem;
use crate::model::range::Range;
use crate::numeric::stats::quantile;

/// The names that a portfolio is taken to have where the mandate leaves that open. It only scales tolerances.
const USUAL_NAMES: f64 = 60.0;

/// Rows whose parts depend on the piece. Each asset counts in one of them.
struct Family<'a> {
    rows: Vec<Row<'a>>,
    /// The place of each asset's row among these, unless there is only one.
    places: Option<Vec<usize>>,
    part: PartOf<'a>,
}

impl<'a> Family<'a> {
    fn of(row: Row<'a>, part: impl Fn(usize, &Piece) -> Linear + Send + Sync + 'a) -> Self {
        Self { rows: vec![row], places: None, part: Box::new(part) }
    }

    fn of_counts(rows: Vec<Row<'a>>, places: Vec<usize>) -> Self {
        Self { rows, places: Some(places), part: Box::new(|_, _| Linear::constant(1.0)) }
    }
}

fn share_of_the_weight(slope: f64) -> Linear {
    Linear { constant: 0.0, slope }
}

/// The limits whose sums depend on the piece.
fn families(problem: &Problem) -> Vec<Family<'_>> {
    let (mandate, terms) = (problem.mandate(), problem.terms());
    // Active share is 1 − Σ min(w, b), and each piece lies on one side of b.
    let overlap =
        Row::open(Sum::ByPiece).at_most(mandate.min_active_share.map(|share| 1.0 - share), "min_active_share", 1.0);
    let overlap = Family::of(overlap, move |asset, piece| match piece.range.upper <= terms[asset].benchmark {
        true => share_of_the_weight(1.0),
        false => Linear::constant(terms[asset].benchmark),
    });

    let names = Row::open(Sum::Count).at_least(mandate.min_names, "min_names", 1.0).at_most(
        mandate.max_names,
        "max_names",
        1.0,
    );
    let names = Family::of(names, |_, _| Linear::constant(1.0));

    let selling_everything = || problem.trades(&vec![0.0; problem.size()]) as f64;
    let trades = problem.trade_limits().1.map(|most| most - selling_everything());
    let trades = Family::of(Row::open(Sum::Count).at_most(trades, "max_trades", 1.0), move |asset, piece| {
        Linear::constant(extra_trades(piece.kind, terms[asset].held))
    });

    let shorts = Row::open(Sum::ByPiece).at_most(mandate.max_short.filter(|_| mandate.may_short()), "max_short", 1.0);
    let shorts = Family::of(shorts, |_, piece| share_of_the_weight(-f64::from(piece.range.lower < 0.0)));

    let large = problem.limits().large_sums.iter().map(|sum| {
        Family::of(Row::open(Sum::ByPiece).at_most(Some(sum.most), &sum.key, 1.0), move |asset, piece| {
            let counts = match LargeSum::at_least(sum.counting[asset], mandate.may_short()) {
                Counting::IfLarge => sum.is_large(piece.range.upper),
                how => how == Counting::Always,
            };
            share_of_the_weight(f64::from(counts))
        })
    });

    let of_groups = problem.limits().group_counts.iter().map(|limit| {
        let side = |bound: f64| bound.is_finite().then_some(bound);
        let rows = limit.groups.iter().map(|(group, range)| {
            let row = Row { subject: Some(group), ..Row::open(Sum::Count) };
            row.at_least(side(range.lower), &limit.key, 1.0).at_most(side(range.upper), &limit.key, 1.0)
        });
        Family::of_counts(rows.collect(), limit.group_of.clone())
    });

    let all = [overlap, names, trades, shorts].into_iter().chain(large).chain(of_groups);
    all.filter(|family| family.rows.iter().any(|row| row.keys().next().is_some())).collect()
}

/// Variance, turnover, the cut and the budget, in that order.
fn common_rows(problem: &Problem) -> Vec<Row<'static>> {
    let mandate = problem.mandate();
    let (floor, cap) = (mandate.min_tracking_error.filter(|&floor| floor > 0.0), mandate.max_tracking_error);
    let variance = Row::open(Sum::Variance)
        .at_least(floor.map(|floor| floor * floor), "min_tracking_error", 2.0 * floor.unwrap_or(0.0))
        .at_most(cap.map(|cap| cap * cap), "max_tracking_error", 2.0 * cap.unwrap_or(0.0));
    let selling_everything =
        problem.fixed_turnover() + problem.terms().iter().map(|terms| terms.held.abs()).sum::<f64>();
    let turnover = Row::open(Sum::Turnover).at_most(
        problem.max_turnover().map(|most| most - selling_everything),
        "max_turnover",
        1.0,
    );
    let keys = if mandate.is_fully_invested() { ["budget"; 2] } else { ["min_invested", "max_invested"] };
    let budget =
        Row::open(Sum::Linear).at_least(mandate.min_invested, keys[0], 1.0).at_most(mandate.max_invested, keys[1], 1.0);
    vec![variance, turnover, Row::open(Sum::Linear), budget]
}

/// Appends a row for each band, and gives each asset's entries in the budget and the bands.
fn add_bands<'a>(problem: &'a Problem, rows: &mut Vec<Row<'a>>) -> Vec<(usize, f64)> {
    let (limits, first) = (problem.limits(), rows.len());
    let mut scales = vec![0.0_f64; limits.bands.len()];
    for entry in (0..problem.size()).flat_map(|asset| limits.entries(asset)) {
        scales[entry.band] = scales[entry.band].max(entry.coefficient.abs());
    }
    scales.iter_mut().filter(|scale| **scale == 0.0).for_each(|scale| *scale = 1.0);
    for (band, &scale) in limits.bands.iter().zip(&scales) {
        let side = |bound: f64| bound.is_finite().then_some((band.centre + bound) / scale);
        let row = Row { subject: band.group.as_deref(), scale, ..Row::open(Sum::Linear) };
        rows.push(row.at_least(side(band.range.lower), &band.key, 1.0 / scale).at_most(
            side(band.range.upper),
            &band.key,
            1.0 / scale,
        ));
    }
    let mut entries = Vec::with_capacity(problem.size() * (1 + limits.entries(0).len()));
    for asset in 0..problem.size() {
        entries.push((BUDGET, 1.0));
        entries.extend(
            limits.entries(asset).iter().map(|entry| (first + entry.band, entry.coefficient / scales[entry.band])),
        );
    }
    entries
}

fn assets(problem: &Problem) -> Vec<Asset> {
    let asset = |(asset, terms): (usize, &crate::model::problem::Terms)| Asset {
        held: terms.held,
        slope: -terms.reward,
        charge: terms.penalty,
        impact: problem.penalties().impact(asset),
        borrow_fee: problem.penalties().borrow_fee(asset),
        hull: terms.range,
    };
    problem.terms().iter().enumerate().map(asset).collect()
}

/// The objective without risk if nothing were held.
fn constant(problem: &Problem, assets: &[Asset]) -> f64 {
    let ticket = problem.penalties().ticket;
    let of_asset = |(asset, benchmark): (&Asset, &f64)| {
        let sold = asset.held.abs();
        -asset.slope * benchmark
            + asset.charge * sold
            + (asset.impact * sold * sold.sqrt() + ticket * f64::from(sold > 0.0))
    };
    problem.fixed_penalty() + assets.iter().zip(problem.market().benchmark()).map(of_asset).sum::<f64>()
}

impl<'a> Separable<'a> {
    /// Where a sum of large positions has groups of several assets, the form allows more than the problem does.
    pub fn compile(problem: &'a Problem) -> Self {
        let (mandate, size, cutter) = (problem.mandate(), problem.size(), Cutter::new(problem));
        let (mut pieces, mut starts) = (Vec::with_capacity(3 * size), vec![0]);
        for asset in 0..size {
            cutter.cut(asset, &mut pieces);
            starts.push(pieces.len());
        }
        let names = Range::new(mandate.min_names, mandate.max_names);
        let least_weights = problem.limits().least_weights.as_deref();
        let fitting = least_weights.map_or(f64::INFINITY, |least| (problem.gross() / quantile(least, 0.5)).max(1.0));
        let usual_names = names.upper.min(names.lower.max(USUAL_NAMES.min(fitting))).min(size as f64);
        let pieces_of: Vec<&[Piece]> = starts.windows(2).map(|own| &pieces[own[0]..own[1]]).collect();
        let has_shorts = pieces.iter().any(|piece| piece.range.lower < 0.0);

        let mut families = families(problem);
        // Where least weights alone keep the names few, their number is still the best thing to branch on.
        if fitting < USUAL_NAMES && names == Range::new(None, None) {
            families.push(Family::of(Row::open(Sum::Count), |_, _| Linear::constant(1.0)));
        }
        // A group's weight says nothing of its count where longs and shorts offset each other.
        if !has_shorts {
            let implied = groups::counts(problem.limits(), &pieces_of, 1.0 / usual_names);
            families.extend(implied.into_iter().map(|(rows, places)| Family::of_counts(rows, places)));
        }
        let (mut rows, mut firsts) = (common_rows(problem), Vec::new());
        for family in &mut families {
            firsts.push(rows.len());
            rows.append(&mut family.rows);
        }
        let mut family_rows = Vec::with_capacity(size * families.len());
        let mut parts = Vec::with_capacity(pieces.len() * families.len());
        for (asset, &pieces) in pieces_of.iter().enumerate() {
            let row =
                |(family, first): (&Family, &usize)| first + family.places.as_ref().map_or(0, |places| places[asset]);
            family_rows.extend(families.iter().zip(&firsts).map(row));
            for piece in pieces {
                let part =
                    |family: &Family| if piece.is_out() { Linear::default() } else { (family.part)(asset, piece) };
                parts.extend(families.iter().map(part));
            }
        }
        let short_row = rows.iter().position(|row| mandate.may_short() && row.keys().any(|key| key == "max_short"));
        let entries = add_bands(problem, &mut rows);

        let (assets, variances) = (assets(problem), problem.market().risk().asset_variances());
        let sizes = Sizes {
            gross: problem.gross(),
            is_long_only: !has_shorts,
            benchmark: problem.market().benchmark(),
            variances: &variances,
            assets: &assets,
            constant: constant(problem, &assets),
            ticket: problem.penalties().ticket,
            least_variance: mandate.min_tracking_error.unwrap_or(0.0).powi(2),
            names: usual_names,
        };
        let has_impact = assets.iter().any(|asset| asset.impact > 0.0);
        let is_charged = mandate.turnover_penalty > 0.0 || has_impact || sizes.ticket > 0.0;
        Self {
            problem,
            edges: cutter.edges(),
            constant: sizes.constant,
            extremes: sizes.extremes(),
            typical: sizes.typical(),
            has_inertia: problem.holdings().is_some() && is_charged,
            token_weight: Cutter::token_weight(problem),
            families: families.into_iter().map(|family| family.part).collect(),
            entries_each: entries.len() / size,
            most_pieces: pieces_of.iter().map(|pieces| pieces.len()).max().unwrap_or(0),
            has_impact,
            has_shorts,
            has_own_sizes: least_weights.is_some(),
            short_row,
            assets,
            rows,
            names,
            variances,
            pieces,
            starts,
            family_rows,
            parts,
            entries,
        }
    }
}
