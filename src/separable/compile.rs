//! What each limit and cost of a mandate means as pieces and rows. No solver knows a limit in any other way.

use super::form::{Asset, PartOf, Separable};
use super::groups;
use super::magnitudes::Sizes;
use super::piece::{Kind, Linear, Piece};
use super::row::{BUDGET, Edge, EdgeKind, Row, Sum};
use crate::model::TOLERANCE;
use crate::model::limits::Range;
use crate::model::problem::{Problem, Terms};

/// Without a minimum weight, this much makes an asset count towards `min_names`.
const TOKEN_WEIGHT: f64 = 1e-12;
/// The names that a portfolio is taken to have where the mandate leaves that open. It only scales tolerances.
const USUAL_NAMES: f64 = 60.0;

/// A row whose parts depend on the piece.
struct Family<'a> {
    row: Row<'a>,
    part: PartOf,
}

/// The limits whose sums depend on the piece.
fn families(problem: &Problem) -> Vec<Family<'static>> {
    let mandate = problem.mandate();
    // Active share is 1 − Σ min(w, b), and each piece lies on one side of b.
    let overlap = Family {
        row: Row::open(Sum::ByPiece).at_most(
            mandate.min_active_share.map(|share| 1.0 - share),
            "min_active_share",
            1.0,
        ),
        part: |terms, piece| match piece.range.upper <= terms.benchmark {
            true => Linear { constant: 0.0, slope: 1.0 },
            false => Linear::constant(terms.benchmark),
        },
    };
    let names = Family {
        row: Row::open(Sum::Count).at_least(mandate.min_names, "min_names", 1.0).at_most(
            mandate.max_names,
            "max_names",
            1.0,
        ),
        part: |_, _| Linear::constant(1.0),
    };
    // Trades are counted beyond those of selling everything, so leaving a held asset alone is one less.
    let selling_everything = || problem.trades(&vec![0.0; problem.size()]) as f64;
    let trades = Family {
        row: Row::open(Sum::Count).at_most(
            problem.trade_limits().1.map(|most| most - selling_everything()),
            "max_trades",
            1.0,
        ),
        part: |terms, piece| Linear::constant(f64::from(piece.kind != Kind::Untouched) - f64::from(terms.held != 0.0)),
    };
    [overlap, names, trades].into_iter().filter(|family| family.row.keys().next().is_some()).collect()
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
    let budget = Row::open(Sum::Linear).at_least(Some(1.0), "budget", 1.0).at_most(Some(1.0), "budget", 1.0);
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

/// The limits that cut an asset's weights into pieces.
struct Cutter {
    /// The least weight of a position, and the least size of a trade.
    least_weight: f64,
    least_trade: f64,
    /// Whether leaving an asset alone differs from trading it a little.
    tells_trades: bool,
    /// Whether being out differs from holding a little.
    tells_names: bool,
    /// Whether being under the benchmark differs from being over it.
    tells_sides: bool,
}

impl Cutter {
    fn new(problem: &Problem) -> Self {
        let (mandate, (min_trade, max_trades)) = (problem.mandate(), problem.trade_limits());
        let token = if mandate.min_names.is_some_and(|names| names > 0.0) { TOKEN_WEIGHT } else { 0.0 };
        let least_trade = min_trade.unwrap_or(0.0);
        Self {
            least_weight: mandate.min_weight.unwrap_or(0.0).max(token),
            least_trade,
            tells_trades: least_trade > 0.0 || max_trades.is_some(),
            tells_names: mandate.max_names.is_some(),
            tells_sides: mandate.min_active_share.is_some(),
        }
    }

    fn cut(&self, terms: &Terms, pieces: &mut Vec<Piece>) {
        let (held, point) = (terms.held, |weight| Range { lower: weight, upper: weight });
        // A halted position stays even if it is under the least weight.
        let lower = terms.range.lower.max(if terms.frozen { 0.0 } else { self.least_weight });
        let open = Range { lower, upper: terms.range.upper };
        let is_convex_at_zero = lower == 0.0 && open.upper > 0.0 && !self.tells_names && !self.tells_trades;
        if terms.range.excess(0.0) <= TOLERANCE && !is_convex_at_zero {
            pieces.push(Piece { kind: Kind::Out, range: point(0.0), cost: Linear::default(), reach: point(0.0) });
        }
        if (self.tells_trades || terms.frozen) && held != 0.0 && open.excess(held) <= TOLERANCE {
            self.add(terms, Kind::Untouched, point(held), pieces);
        }
        if terms.frozen {
            return;
        }
        if self.least_trade > 0.0 {
            self.add(terms, Kind::Sold, Range { upper: open.upper.min(held - self.least_trade), ..open }, pieces);
            self.add(terms, Kind::Bought, Range { lower: lower.max(held + self.least_trade), ..open }, pieces);
        } else {
            self.add(terms, Kind::Held, open, pieces);
        }
    }

    /// Adds an interval unless it is empty, in two pieces if the benchmark weight divides it.
    fn add(&self, terms: &Terms, kind: Kind, mut reach: Range, pieces: &mut Vec<Piece>) {
        // Limits that miss each other by less than the tolerance meet in the middle.
        if reach.lower > reach.upper && reach.upper > 0.0 && reach.lower - reach.upper <= TOLERANCE {
            let middle = (reach.lower + reach.upper) / 2.0;
            reach = Range { lower: middle, upper: middle };
        }
        if reach.lower > reach.upper || reach.upper <= 0.0 {
            return;
        }
        // `min(w, b)` is at most `w` and at most `b`, so either side's part is safe on the other.
        let cost = Linear { constant: 0.0, slope: -terms.reward };
        let mut push = |side: Kind, range| {
            pieces.push(Piece { kind: if kind == Kind::Held { side } else { kind }, range, cost, reach })
        };
        if !self.tells_sides {
            return push(Kind::Held, reach);
        }
        if reach.lower < terms.benchmark || reach.upper <= terms.benchmark {
            push(Kind::Under, Range { upper: reach.upper.min(terms.benchmark), ..reach });
        }
        if reach.upper > terms.benchmark {
            push(Kind::Over, Range { lower: reach.lower.max(terms.benchmark), ..reach });
        }
    }
}

/// Which limit ends each asset's pieces where.
fn edges<'a>(problem: &'a Problem, cutter: &Cutter) -> Vec<Edge<'a>> {
    let mut edges = Vec::with_capacity(3 * problem.size());
    for limit in &problem.limits().asset_limits {
        for bound in &limit.bounds {
            let ends = [(bound.range.lower, -1.0), (bound.range.upper, 1.0)].into_iter();
            let edge = |(end, direction)| Edge {
                key: &limit.key,
                asset: bound.asset,
                weight: bound.centre + end,
                direction,
                kind: EdgeKind::Bound,
            };
            edges.extend(
                ends.map(edge).filter(|edge| edge.weight.is_finite() && (edge.direction > 0.0 || edge.weight >= 0.0)),
            );
        }
    }
    for (asset, terms) in problem.terms().iter().enumerate().filter(|(_, terms)| !terms.frozen) {
        let position =
            |weight| Edge { key: "min_weight", asset, weight, direction: -1.0, kind: EdgeKind::LeastPosition };
        let trade = |weight, direction| Edge { key: "min_trade", asset, weight, direction, kind: EdgeKind::LeastTrade };
        edges.extend(problem.mandate().min_weight.map(position));
        if cutter.least_trade > 0.0 {
            edges.push(trade(terms.held + cutter.least_trade, -1.0));
            edges.push(trade(terms.held - cutter.least_trade, 1.0));
        }
    }
    edges
}

impl<'a> Separable<'a> {
    pub fn compile(problem: &'a Problem) -> Self {
        let (mandate, terms, cutter) = (problem.mandate(), problem.terms(), Cutter::new(problem));
        let (mut pieces, mut starts) = (Vec::with_capacity(3 * terms.len()), vec![0]);
        for terms in terms {
            cutter.cut(terms, &mut pieces);
            starts.push(pieces.len());
        }

        let names = Range::new(mandate.min_names, mandate.max_names);
        let usual_names = names.upper.min(names.lower.max(USUAL_NAMES)).min(terms.len() as f64);
        let pieces_of: Vec<&[Piece]> = starts.windows(2).map(|own| &pieces[own[0]..own[1]]).collect();

        // Each family's parts, and the row of each asset in it.
        let (mut rows, mut layout) = (common_rows(problem), Vec::<(PartOf, Vec<usize>)>::new());
        for family in families(problem) {
            layout.push((family.part, vec![rows.len(); terms.len()]));
            rows.push(family.row);
        }
        for (counts, groups) in groups::counts(problem.limits(), &pieces_of, 1.0 / usual_names) {
            layout.push((|_, _| Linear::constant(1.0), groups.iter().map(|group| rows.len() + group).collect()));
            rows.extend(counts);
        }
        let family_rows = (0..terms.len()).flat_map(|asset| layout.iter().map(move |(_, rows)| rows[asset])).collect();
        let families: Vec<PartOf> = layout.iter().map(|(part, _)| *part).collect();
        let mut parts = Vec::with_capacity(pieces.len() * families.len());
        for (terms, &pieces) in terms.iter().zip(&pieces_of) {
            for piece in pieces {
                parts.extend(
                    families.iter().map(|part| if piece.is_out() { Linear::default() } else { part(terms, piece) }),
                );
            }
        }
        let entries = add_bands(problem, &mut rows);

        let variances = problem.market().risk().asset_variances();
        let at_nothing: f64 =
            terms.iter().map(|terms| terms.reward * terms.benchmark + terms.penalty * terms.held.abs()).sum();
        let sizes = Sizes {
            gross: rows[BUDGET].range.upper,
            is_long_only: pieces.iter().all(|piece| piece.range.lower >= 0.0),
            benchmark: problem.market().benchmark(),
            variances: &variances,
            slopes: terms.iter().map(|terms| -terms.reward).collect(),
            charges: terms.iter().map(|terms| terms.penalty).collect(),
            constant: problem.fixed_penalty() + at_nothing,
            fixed_costs: pieces.iter().map(|piece| piece.cost.constant.abs()).sum(),
            least_variance: mandate.min_tracking_error.unwrap_or(0.0).powi(2),
            names: usual_names,
        };
        Self {
            problem,
            assets: terms
                .iter()
                .map(|terms| Asset { held: terms.held, slope: -terms.reward, charge: terms.penalty, hull: terms.range })
                .collect(),
            edges: edges(problem, &cutter),
            constant: sizes.constant,
            extremes: sizes.extremes(),
            typical: sizes.typical(),
            has_inertia: problem.holdings().is_some() && mandate.turnover_penalty > 0.0,
            token_weight: TOKEN_WEIGHT,
            families,
            entries_each: entries.len() / terms.len(),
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
