//! The proof against independent truth.
//!
//! Every bound that the tree computes is recorded raw, before anything is clamped or combined, with the pieces that it
//! speaks of. `oracle` lists portfolios without the optimiser's help, and none may lie below a bound that covers it.

mod bounds;
pub(super) mod cases;
mod oracle;
mod prices;

use std::cell::RefCell;

use crate::separable::Separable;
use crate::separable::piece::Pieces;

/// "No portfolio with each asset in one of these pieces has an objective below `bound`."
struct Claim {
    allowed: Vec<Pieces>,
    bound: f64,
}

thread_local! {
    /// None while no test listens.
    static CLAIMS: RefCell<Option<Vec<Claim>>> = const { RefCell::new(None) };
}

/// Records a claim. An asset that is not listed is out if the list `is_complete`, and otherwise free.
pub(super) fn claim(form: &Separable, choices: impl Iterator<Item = (usize, Pieces)>, is_complete: bool, bound: f64) {
    CLAIMS.with_borrow_mut(|claims| {
        let Some(claims) = claims else { return };
        let unlisted = |asset: usize| if is_complete { Pieces::only(0) } else { form.all_pieces(asset) };
        let mut allowed: Vec<Pieces> = (0..form.size()).map(unlisted).collect();
        choices.for_each(|(asset, pieces)| allowed[asset] = pieces);
        claims.push(Claim { allowed, bound });
    });
}

/// What `solve` gives, and the claims that it made on the way.
fn with_claims<T>(solve: impl FnOnce() -> T) -> (T, Vec<Claim>) {
    CLAIMS.set(Some(Vec::new()));
    let answer = solve();
    (answer, CLAIMS.take().unwrap_or_default())
}
