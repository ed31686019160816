//! The proof against independent truth.
//!
//! Every bound that a tree computes is recorded raw, before anything is clamped or combined, with the part of the problem
//! that it speaks of. `oracle` lists portfolios without the optimiser's help, and none may lie below a bound that covers it.

mod bounds;
pub(super) mod cases;
mod curves;
mod limits;
mod oracle;
mod prices;
mod risks;
mod search;
mod size;

use std::cell::RefCell;

use super::dual::Point;
use super::linear::floor::Region;
use crate::model::range::Range;
use crate::separable::Separable;
use crate::separable::piece::Pieces;

/// "No portfolio in `part` has an objective below `bound`."
struct Claim {
    part: Part,
    bound: f64,
}

enum Part {
    Pieces {
        allowed: Vec<Pieces>,
        counts: Vec<(usize, Range)>,
    },
    /// A region on the floor, perhaps without a smaller one.
    Region {
        within: Region,
        without: Option<Region>,
    },
}

thread_local! {
    /// None while no test listens.
    static CLAIMS: RefCell<Option<Vec<Claim>>> = const { RefCell::new(None) };
}

fn record(bound: f64, part: impl FnOnce() -> Part) {
    CLAIMS.with_borrow_mut(|claims| claims.as_mut().map(|claims| claims.push(Claim { part: part(), bound })));
}

/// Claims are read in the pieces and rows of one form, so no limit may be left out meanwhile.
pub(super) fn is_listening() -> bool {
    CLAIMS.with_borrow(Option::is_some)
}

fn allowed_at(form: &Separable, point: &Point) -> Vec<Pieces> {
    let mut allowed = vec![Pieces::only(0); form.size()];
    point.mixes.iter().for_each(|mix| allowed[mix.asset] = mix.allowed);
    allowed
}

pub(super) fn claim(form: &Separable, point: &Point, counts: &[(usize, Range)], bound: f64) {
    record(bound, || Part::Pieces { allowed: allowed_at(form, point), counts: counts.to_vec() });
}

/// The same with the mix at `place` in one piece.
pub(super) fn claim_for_piece(
    form: &Separable,
    point: &Point,
    counts: &[(usize, Range)],
    (place, piece): (usize, usize),
    bound: f64,
) {
    record(bound, || {
        let mut allowed = allowed_at(form, point);
        allowed[point.mixes[place].asset] = Pieces::only(piece);
        Part::Pieces { allowed, counts: counts.to_vec() }
    });
}

pub(super) fn claim_within(region: &Region, bound: f64) {
    record(bound, || Part::Region { within: region.clone(), without: None });
}

/// For what shrinking has taken from a region.
pub(super) fn claim_outside(region: &Region, shrunk: &Region, bound: f64) {
    record(bound, || Part::Region { within: region.clone(), without: Some(shrunk.clone()) });
}

/// What `solve` gives, and the claims that it made on the way. It must keep to this thread.
fn with_claims<T>(solve: impl FnOnce() -> T) -> (T, Vec<Claim>) {
    CLAIMS.set(Some(Vec::new()));
    let answer = solve();
    (answer, CLAIMS.take().unwrap_or_default())
}
