//! Raw bounds and portfolios against the oracle.

use rayon::prelude::*;

use super::cases::{Case, few_assets, few_names, index_fund};
use super::oracle::{Portfolio, portfolios};
use super::{Claim, claim, with_claims};
use crate::numeric::deadline::Interrupt;
use crate::optimize::dual::bound::PLANTED_FAULT;
use crate::optimize::root::Root;
use crate::optimize::{OptimizeOptions, Optimum, Stop, optimize, polish};
use crate::separable::Separable;
use crate::separable::piece::Kind;

/// What the optimiser did on one case.
#[derive(Default)]
struct Verdict {
    faults: Vec<String>,
    is_feasible: bool,
    is_impossible: bool,
    has_floor: bool,
    is_behind: bool,
    /// The claims that cover a portfolio of the oracle's, and so could have failed.
    tested_claims: usize,
}

/// The piece of each weight. One that the check takes for untraded is untouched.
fn pieces_of(form: &Separable, weights: &[f64]) -> Vec<usize> {
    let piece = |(asset, &weight): (usize, &f64)| {
        let untouched = form.pieces(asset).iter().position(|piece| piece.kind == Kind::Untouched);
        let nearest = form.nearest_piece(asset, form.all_pieces(asset), weight);
        untouched.filter(|_| !form.judge().terms()[asset].trades(weight)).unwrap_or(nearest)
    };
    weights.iter().enumerate().map(piece).collect()
}

/// Solves to the end, and gives the claims of the root, of every node and of every reduced cost that was used.
fn solve(form: &Separable) -> (Optimum, Vec<Claim>) {
    with_claims(|| {
        let root = Root::solve(form, Interrupt::default());
        claim(form, std::iter::empty(), false, root.map_or(f64::INFINITY, |root| root.outcome.bound));
        optimize_alone(form)
    })
}

/// Without the searches that explain a failure, whose claims are about other mandates.
fn optimize_alone(form: &Separable) -> Optimum {
    let effort = if form.floor() > 0.0 { 30 } else { 200 };
    crate::optimize::best_effort(form.judge(), &OptimizeOptions { effort, gap: 0.0, ..OptimizeOptions::default() })
}

fn judge(seed: u32, case: &Case, truth: &[Portfolio]) -> Verdict {
    let (problem, form) = (&case.problem, Separable::compile(&case.problem));
    let (found, claims) = solve(&form);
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
    }
    let pieces: Vec<Vec<usize>> = truth.iter().map(|portfolio| pieces_of(&form, &portfolio.weights)).collect();
    for (number, Claim { allowed, bound }) in claims.iter().enumerate() {
        let is_covered =
            |pieces: &Vec<usize>| pieces.iter().zip(allowed).all(|(&piece, allowed)| allowed.contains(piece));
        if let Some(best) = pieces.iter().position(is_covered).map(|place| truth[place].objective) {
            verdict.tested_claims += 1;
            expect(*bound <= best + 1e-7 * size, format!("raw bound {number} is {bound}, above a portfolio's {best}"));
        }
    }
    let Some(best) = truth.first().map(|portfolio| portfolio.objective) else { return verdict };
    verdict.is_feasible = true;
    verdict.is_behind = found.weights.is_none() || found.objective > best + 1e-5 * size;
    expect(found.lower_bound <= best + 1e-7 * size, format!("the bound is above the optimum, {best}"));
    // Under a split that understates risk, a leaf's bound stays below its portfolio.
    let is_provable = Root::solve(&form, Interrupt::default()).is_none_or(|root| root.risk.is_exact());
    if !verdict.has_floor {
        expect(!verdict.is_behind, format!("the optimum is {best}"));
        expect(!is_provable || found.lower_bound >= best - 1e-5 * size, format!("the gap to {best} is not closed"));
    }
    verdict
}

/// `GRASPFOLIO_CASES` multiplies the number of cases.
fn judge_all(count: u32, case_of: fn(u32) -> Case) -> Vec<Verdict> {
    let times: u32 = std::env::var("GRASPFOLIO_CASES").map_or(1, |times| times.parse().unwrap());
    let one = |seed| {
        let case = case_of(seed);
        judge(seed, &case, &portfolios(&case))
    };
    let verdicts: Vec<Verdict> = (1..=count * times).into_par_iter().map(one).collect();
    let faults: Vec<&str> = verdicts.iter().flat_map(|verdict| &verdict.faults).map(String::as_str).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    verdicts
}

#[test]
fn with_a_few_assets_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(800, few_assets);
    let count = |is: fn(&Verdict) -> bool| verdicts.iter().filter(|verdict| is(verdict)).count();
    assert!(count(|verdict| verdict.is_feasible) > verdicts.len() / 4);
    assert!(count(|verdict| verdict.is_impossible) > verdicts.len() / 20);
    assert!(count(|verdict| verdict.tested_claims > 2) > verdicts.len() / 20);
    // Under the floor the search is a heuristic, with no proof.
    let on_floor = count(|verdict| verdict.is_feasible && verdict.has_floor);
    assert!(20 * count(|verdict| verdict.is_behind) <= on_floor);
}

#[test]
fn with_many_assets_and_few_names_every_bound_and_portfolio_agrees_with_enumeration() {
    let verdicts = judge_all(24, few_names);
    assert!(verdicts.iter().filter(|verdict| verdict.is_feasible).count() > verdicts.len() / 2);
    assert!(verdicts.iter().map(|verdict| verdict.tested_claims).sum::<usize>() > 20 * verdicts.len());
}

#[test]
fn a_fault_planted_in_the_bound_is_caught_by_the_oracle() {
    let mut caught = [0; 2];
    for (kind, seed, case) in
        (1..=40).map(|seed| (0, seed, few_assets(seed))).chain((1..=3).map(|seed| (1, seed, few_names(seed))))
    {
        let truth = portfolios(&case);
        PLANTED_FAULT.set(if kind == 0 { 1e-4 } else { 1e-2 });
        caught[kind] += usize::from(judge(seed, &case, &truth).faults.iter().any(|fault| fault.contains("raw bound")));
        PLANTED_FAULT.set(0.0);
    }
    assert!(caught[0] >= 10 && caught[1] >= 1, "{caught:?}");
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
