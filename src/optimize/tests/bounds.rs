//! Raw bounds and portfolios against the oracle.

use rayon::prelude::*;

use super::cases::{Case, few_assets, few_names, funds, index_fund};
use super::oracle::{Portfolio, portfolios};
use super::{Claim, Part, record, with_claims};
use crate::model::TOLERANCE;
use crate::numeric::deadline::Interrupt;
use crate::optimize::dual::bound::PLANTED_FAULT;
use crate::optimize::exact::spatial::SpatialTree;
use crate::optimize::linear::floor::{Floor, Region};
use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::workers::Workers;
use crate::optimize::{OptimizeOptions, Optimum, Stop, best_effort, optimize, polish};
use crate::separable::Separable;
use crate::separable::family::Addend;
use crate::separable::piece::Piece;
use crate::separable::row::{Row, TURNOVER, VARIANCE};

/// What the optimiser did on one case.
#[derive(Default)]
struct Verdict {
    faults: Vec<String>,
    is_feasible: bool,
    is_impossible: bool,
    has_floor: bool,
    is_open: bool,
    /// The claims that cover a portfolio of the oracle's, and so could have failed: all of them, those under a branch on
    /// a count, and those on the floor.
    tested: usize,
    tested_on_counts: usize,
    tested_on_floor: usize,
}

/// One of the oracle's portfolios, in the terms of the claims.
struct Witness<'a> {
    portfolio: &'a Portfolio,
    pieces: Vec<usize>,
    /// The weights, moved into their pieces from the 1e-9 by which the oracle may miss them.
    weights: Vec<f64>,
    counts: Vec<f64>,
    exposures: Vec<f64>,
}

/// Of two pieces that meet at a jump, the one that has the curves' true values. A weight that the check takes for
/// untraded is untouched.
fn piece_of(form: &Separable, asset: usize, weight: f64) -> usize {
    let pieces = form.pieces(asset);
    let stands_alone = |own: &Piece| own.is_a_point() && !own.is_out() && own.range.excess(weight) <= TOLERANCE;
    let untouched = pieces.iter().position(stands_alone).filter(|_| weight != 0.0);
    let from_zero = |addend: &Addend| addend.curves.value(asset, weight) - addend.curves.value(asset, 0.0);
    let error = |&piece: &usize| {
        let cost = form.assets[asset].slope * weight + form.costs.iter().map(from_zero).sum::<f64>();
        let parts = form.parts(asset, piece).iter().zip(&form.families);
        let of_rows: f64 = parts.map(|(part, family)| (part.at(weight) - from_zero(family)).abs()).sum();
        of_rows + (pieces[piece].cost.at(weight) - cost).abs()
    };
    let containing = (0..pieces.len()).filter(|&piece| pieces[piece].range.excess(weight) == 0.0);
    let truest = containing.min_by(|a, b| error(a).total_cmp(&error(b)));
    untouched.or(truest).unwrap_or(form.nearest_piece(asset, form.all_pieces(asset), weight))
}

/// The form's own formula, for a problem without impact. Infinite if a weight is in no piece, or a hard row is broken.
fn objective_by_the_form(form: &Separable, weights: &[f64]) -> f64 {
    let mut sums = vec![0.0; form.rows.len()];
    sums[VARIANCE] = form.judge().variance(weights);
    let mut objective = form.constant + sums[VARIANCE];
    for (asset, (own, &weight)) in form.assets.iter().zip(weights).enumerate() {
        let piece = piece_of(form, asset, weight);
        let Piece { range, cost, .. } = form.pieces(asset)[piece];
        let traded = (weight - own.held).abs() - own.held.abs();
        objective += if range.excess(weight) < 1e-12 { cost.at(weight) + own.charge * traded } else { f64::INFINITY };
        sums[TURNOVER] += traded;
        form.entries(asset).iter().for_each(|&(row, coefficient)| sums[row] += coefficient * weight);
        form.parts_by_row(asset, piece).for_each(|(row, part)| sums[row] += part.at(weight));
    }
    let charge =
        |(row, sum): (&Row, f64)| if row.hard_range().excess(sum) < 1e-10 { row.penalty(sum) } else { f64::INFINITY };
    objective + form.rows.iter().zip(sums).map(charge).sum::<f64>()
}

impl<'a> Witness<'a> {
    fn new(form: &Separable, floor: Option<&Floor>, portfolio: &'a Portfolio) -> Self {
        let piece = |(asset, &weight): (usize, &f64)| piece_of(form, asset, weight);
        let (pieces, mut counts) =
            (Vec::from_iter(portfolio.weights.iter().enumerate().map(piece)), vec![0.0; form.rows.len()]);
        for (asset, &piece) in pieces.iter().enumerate() {
            form.parts_by_row(asset, piece).for_each(|(row, part)| counts[row] += part.constant);
        }
        let inside = |asset: usize| {
            let range = form.pieces(asset)[pieces[asset]].range;
            portfolio.weights[asset].clamp(range.lower, range.upper)
        };
        Self {
            portfolio,
            weights: (0..pieces.len()).map(inside).collect(),
            pieces,
            counts,
            exposures: floor.map_or(Vec::new(), |floor| floor.exposures(&portfolio.weights)),
        }
    }

    fn lies_in(&self, region: &Region, tolerance: f64) -> bool {
        let fits = |asset: usize| match region.assets.binary_search_by_key(&asset, |choices| choices.asset as usize) {
            Ok(place) => {
                let choices = region.assets[place];
                choices.allowed.contains(self.pieces[asset]) && choices.range.excess(self.weights[asset]) <= tolerance
            }
            Err(_) => self.weights[asset] == 0.0,
        };
        region.exposures.iter().zip(&self.exposures).all(|(range, &own)| range.excess(own) <= tolerance)
            && (0..self.pieces.len()).all(fits)
    }

    fn is_in(&self, part: &Part) -> bool {
        match part {
            Part::Pieces { allowed, counts } => {
                self.pieces.iter().zip(allowed).all(|(&piece, allowed)| allowed.contains(piece))
                    && counts.iter().all(|&(row, range)| range.excess(self.counts[row]) == 0.0)
            }
            Part::Region { within, without } => {
                self.lies_in(within, 0.0) && without.as_ref().is_none_or(|shrunk| !self.lies_in(shrunk, 1e-7))
            }
        }
    }
}

/// Solves to the end, and gives the claims of the root, of every node and of every reduced cost that was used.
///
/// What is cut off under an optimal portfolio can only be worse than it, so the tree on the floor is also grown under a
/// poor one, which the oracle's better portfolios must survive.
fn solve(form: &Separable, root: Option<&Root>, truth: &[Portfolio]) -> (Optimum, Vec<Claim>) {
    with_claims(|| {
        let everything = || Part::Pieces {
            allowed: (0..form.size()).map(|asset| form.all_pieces(asset)).collect(),
            counts: Vec::new(),
        };
        record(root.map_or(f64::INFINITY, |root| root.maximum.bound), everything);
        if let (Some(root), Some(poor), true) = (root, truth.get(truth.len() / 3), form.floor() > 0.0) {
            let mut search = Search::new(form, &root.risk, Interrupt::default());
            search.keep(poor.weights.clone(), &root.point, None);
            let tree = SpatialTree::new(form, &root.risk, root.maximum.bound, &poor.weights, poor.objective);
            tree.into_iter().for_each(|mut tree| _ = tree.grow(&search, 30, 0.0, Workers::ALONE));
        }
        let effort = if form.floor() > 0.0 { 14 } else { 60 };
        best_effort(form.judge(), &OptimizeOptions { effort, gap: 1e-6, parallel: false, ..OptimizeOptions::default() })
    })
}

fn judge(seed: u32, case: &Case, truth: &[Portfolio]) -> Verdict {
    let (problem, form) = (&case.problem, Separable::compile(&case.problem));
    let root = Root::solve(&form, Interrupt::default());
    let (found, mut claims) = solve(&form, root.as_ref(), truth);
    if problem.large_groups() > 0 {
        // The later claims are about problems in which those groups are decided.
        claims.truncate(1);
    }
    let size = 1e-3 + form.assets.iter().fold(0.0, |size: f64, asset| size.max(asset.slope.abs()));
    let mut verdict =
        Verdict { is_impossible: found.stop == Stop::Impossible, has_floor: form.floor() > 0.0, ..Verdict::default() };
    let mut expect = |holds: bool, what: String| {
        let result = format!("found {} ≥ {}, {:?}", found.objective, found.lower_bound, found.stop);
        verdict.faults.extend((!holds).then(|| format!("seed {seed}: {what}; {result}")));
    };
    if let Some(weights) = &found.weights {
        expect(
            problem.check(weights).feasible() && problem.objective(weights) == found.objective,
            "it fails the check".into(),
        );
        expect(
            polish(problem, weights, &Default::default()).unwrap().objective <= found.objective,
            "polish made it worse".into(),
        );
        expect(!found.gap.is_nan(), "its own portfolio refutes the bound".into());
    }
    let floor = root
        .as_ref()
        .filter(|_| verdict.has_floor)
        .and_then(|root| Floor::with_chords(&form, &root.risk, &vec![0.0; form.size()]));
    let witnesses: Vec<Witness> =
        truth.iter().map(|portfolio| Witness::new(&form, floor.as_ref(), portfolio)).collect();
    for (number, Claim { part, bound }) in claims.iter().enumerate() {
        let Some(best) =
            witnesses.iter().find(|witness| witness.is_in(part)).map(|witness| witness.portfolio.objective)
        else {
            continue;
        };
        verdict.tested += 1;
        verdict.tested_on_counts += usize::from(matches!(part, Part::Pieces { counts, .. } if !counts.is_empty()));
        verdict.tested_on_floor += usize::from(matches!(part, Part::Region { .. }));
        if *bound > best + 1e-7 * size {
            let kind = if matches!(part, Part::Region { .. }) { "on the floor" } else { "of the dual" };
            expect(false, format!("raw bound {number} {kind} is {bound}, above a portfolio's {best}"));
        }
    }
    let Some(best) = truth.first().map(|portfolio| portfolio.objective) else { return verdict };
    if !problem.mandate().limits.is_empty() {
        let usual = best_effort(problem, &OptimizeOptions::default());
        expect(usual.lower_bound <= best + 1e-7 * size, format!("without idle limits the bound is above {best}"));
        expect(
            usual.weights.is_none_or(|weights| problem.check(&weights).feasible()),
            "an idle limit is broken".into(),
        );
    }
    expect(found.lower_bound <= best + 1e-7 * size, format!("the bound is above the optimum, {best}"));
    let is_closed = found.objective <= best + 1e-5 * size + 1e-6 * best.abs()
        && found.objective - found.lower_bound <= 1e-5 * (size + best.abs());
    expect(is_closed || verdict.has_floor, format!("the gap to {best} is not closed"));
    (verdict.is_feasible, verdict.is_open) = (true, !is_closed);
    verdict
}

fn enumerated(case: Case) -> (Case, Vec<Portfolio>) {
    let truth = portfolios(&case);
    (case, truth)
}

/// `GRASPFOLIO_CASES` multiplies the number of cases.
fn judge_all(count: u32, case_of: impl Fn(u32) -> (Case, Vec<Portfolio>) + Sync) -> Vec<Verdict> {
    let times: u32 = std::env::var("GRASPFOLIO_CASES").map_or(1, |times| times.parse().unwrap());
    let one = |seed| {
        let (case, truth) = case_of(seed);
        judge(seed, &case, &truth)
    };
    let verdicts: Vec<Verdict> = (1..=count * times).into_par_iter().map(one).collect();
    let faults: Vec<&str> = verdicts.iter().flat_map(|verdict| &verdict.faults).map(String::as_str).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    verdicts
}

#[test]
fn with_a_few_assets_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(800, |seed| enumerated(few_assets(seed)));
    let count = |is: fn(&Verdict) -> bool| verdicts.iter().filter(|verdict| is(verdict)).count();
    assert!(count(|verdict| verdict.is_feasible) > verdicts.len() / 4);
    assert!(count(|verdict| verdict.is_impossible) > verdicts.len() / 20);
    assert!(count(|verdict| verdict.tested > 2) > verdicts.len() / 20);
    assert!(count(|verdict| verdict.tested_on_floor > 10) > verdicts.len() / 20);
    // A gap can stay open where the floor binds on some sets of names, and others have more risk than it asks.
    let (open, with_floor) =
        (count(|verdict| verdict.is_open), count(|verdict| verdict.is_feasible && verdict.has_floor));
    assert!(10 * open <= with_floor, "{open} of {with_floor}");
}

#[test]
fn with_many_assets_and_few_names_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(24, |seed| enumerated(few_names(seed)));
    assert!(verdicts.iter().filter(|verdict| verdict.is_feasible).count() > verdicts.len() / 2);
    assert!(verdicts.iter().map(|verdict| verdict.tested).sum::<usize>() > 20 * verdicts.len());
    assert!(verdicts.iter().filter(|verdict| verdict.tested_on_counts > 0).count() > verdicts.len() / 8);
}

#[test]
fn with_shorts_cash_costs_and_concentration_rules_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(500, |seed| enumerated(funds(seed)));
    let count = |is: fn(&Verdict) -> bool| verdicts.iter().filter(|verdict| is(verdict)).count();
    assert!(count(|verdict| verdict.is_feasible) > verdicts.len() / 2);
    assert!(count(|verdict| verdict.is_impossible) > verdicts.len() / 50);
    assert!(count(|verdict| verdict.tested > 2) > verdicts.len() / 10);
}

#[test]
fn with_random_curves_and_soft_limits_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(500, super::curves::enumerated);
    let count = |is: fn(&Verdict) -> bool| verdicts.iter().filter(|verdict| is(verdict)).count();
    assert!(count(|verdict| verdict.is_feasible) > verdicts.len() / 2);
    assert!(count(|verdict| verdict.tested > 2) > verdicts.len() / 10);
    assert!(count(|verdict| verdict.tested_on_floor > 10) > verdicts.len() / 100);
    // A floor that wants a jump; a start that groups could lose; a trade under the tolerance; counts that leave no room.
    for seed in [2071, 2924, 3123, 3337, 4807] {
        let (case, truth) = super::curves::enumerated(seed);
        assert_eq!(judge(seed, &case, &truth).faults, [""; 0]);
    }
    let is_caught = |&seed: &u32| {
        let (case, truth) = super::curves::enumerated(seed);
        PLANTED_FAULT.set(1e-4);
        let verdict = judge(seed, &case, &truth);
        PLANTED_FAULT.set(0.0);
        verdict.faults.iter().any(|fault| fault.contains("of the dual"))
    };
    assert!((1..30).filter(is_caught).count() >= 8);
}

#[test]
fn with_limits_on_risk_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(300, super::risks::enumerated);
    let count = |is: fn(&Verdict) -> bool| verdicts.iter().filter(|verdict| is(verdict)).count();
    assert!(count(|verdict| verdict.is_feasible) > verdicts.len() / 2);
    assert!(count(|verdict| verdict.is_impossible) > verdicts.len() / 50);
    assert!(count(|verdict| verdict.tested > 2) > verdicts.len() / 5);
    assert!(count(|verdict| verdict.tested_on_floor > 10) > verdicts.len() / 100);

    let is_caught = |&seed: &u32| {
        let (case, truth) = super::risks::enumerated(seed);
        PLANTED_FAULT.set(1e-4);
        let verdict = judge(seed, &case, &truth);
        PLANTED_FAULT.set(0.0);
        verdict.faults.iter().any(|fault| fault.contains("of the dual"))
    };
    assert!((1..21).filter(is_caught).count() >= 8);
}

#[test]
fn with_tax_lots_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(400, super::curves::enumerated_with_lots);
    let count = |is: fn(&Verdict) -> bool| verdicts.iter().filter(|verdict| is(verdict)).count();
    assert!(count(|verdict| verdict.is_feasible) > verdicts.len() / 4);
    assert!(count(|verdict| verdict.tested > 2) > verdicts.len() / 10);
}

/// The form may overstate a cost at a jump, but some piece must have it rightly.
#[test]
fn the_form_gives_every_portfolio_its_objective() {
    let cases = (0..100).map(super::curves::enumerated).filter(|(case, _)| case.problem.large_groups() == 0);
    for (case, portfolios) in cases {
        let form = Separable::compile(&case.problem);
        for portfolio in portfolios.iter().step_by(7) {
            let difference = objective_by_the_form(&form, &portfolio.weights) - portfolio.objective;
            assert!(
                difference.abs() < 1e-11,
                "{difference} at {:?} of {:?}",
                portfolio.weights,
                case.problem.mandate()
            );
        }
    }
}

#[test]
fn a_fault_planted_in_the_bounds_is_caught_by_the_oracle() {
    let faults = |cases: std::ops::Range<u32>, case_of: fn(u32) -> Case, fault: f64, kind: &str| {
        let is_caught = |&seed: &u32| {
            let case = case_of(seed);
            PLANTED_FAULT.set(fault);
            let verdict = judge(seed, &case, &portfolios(&case));
            PLANTED_FAULT.set(0.0);
            verdict.faults.iter().any(|fault| fault.contains(kind))
        };
        cases.filter(is_caught).count()
    };
    assert!(faults(1..40, few_assets, 1e-4, "of the dual") >= 10);
    assert!(faults(1..100, few_assets, 0.3, "on the floor") >= 2);
    assert!(faults(1..40, funds, 1e-4, "of the dual") >= 10);
    assert!(faults(1..3, few_names, 1e-2, "of the dual") >= 1);
}

#[test]
fn a_bound_that_a_portfolio_refutes_is_withdrawn_and_not_called_a_proof() {
    let problem = index_fund(1, "");
    let honest = optimize(&problem, &Default::default()).unwrap();
    let options = OptimizeOptions { start: honest.weights.clone(), ..OptimizeOptions::default() };
    PLANTED_FAULT.set(0.05);
    let found = optimize(&problem, &options).unwrap();
    PLANTED_FAULT.set(0.0);
    assert!(honest.gap >= 0.0 && found.gap.is_nan() && found.lower_bound == f64::NEG_INFINITY, "{found:?}");
    assert!(found.stop != Stop::GapReached && found.trouble().unwrap().contains("no bound is reported"));
}
