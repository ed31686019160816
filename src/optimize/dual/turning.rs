//! How a Newton step turns the tangents of the limits on risk.
//!
//! With a price `μ` on the row and shares `p`, the multiplier of atom `a` is `μ·p_a`. A *turn* `r_a` adds to that, and the turns
//! of a row sum to 0. The dual's slope in a turn is the atom's level over the tangent's, and it acts on the assets as one more
//! linear row would. Only the atoms that have a part of their cap, and those nearest to changing sides, are turned in a step.

use std::ops::Range;

use super::equations::Unknown;
use super::hessian::Column;

use super::tangent::Tangent;
use crate::model::measure::plane::Plane;
use crate::model::measure::statistic::tail_shares;
use crate::model::range::Range as Room;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::stats::{ascending, lowest};
use crate::optimize::risk::measure::{MeasureView, Rest};
use crate::optimize::settings::turns;

/// One limit on risk during one step.
#[derive(Default)]
pub(super) struct Turning {
    /// Each atom's level at the present weights, less the tangent's.
    levels: Vec<f64>,
    /// The atoms that may turn.
    atoms: Vec<usize>,
    /// The shares at the end of the step, and what that adds to the mean.
    target: Vec<f64>,
    swing: Plane,
}

impl Turning {
    /// Gives the tangent's value at these weights, and by how much the rest of the risk exceeds that. A row without a price
    /// gets the tangent that touches it.
    #[inline(always)]
    pub fn survey(
        &mut self,
        view: &MeasureView,
        tangent: &mut Tangent,
        price: f64,
        weights: &[f64],
    ) -> Option<(f64, f64)> {
        self.atoms.clear();
        if price == 0.0 {
            *tangent = Tangent::at(view, weights)?;
            return Some((tangent.mean.at(weights), 0.0));
        }
        self.levels = match view.rest {
            Rest::Tail { losses, .. } => view.limit.losses_in(losses, weights),
            _ => {
                add_plane(view, tangent, view.tangent(weights)?);
                tangent.planes.iter().map(|plane| plane.at(weights)).collect()
            }
        };
        let value = dot(&self.levels, &tangent.shares);
        self.levels.iter_mut().for_each(|level| *level -= value);
        let worst = tail_shares(&self.levels, view.cap());
        self.choose_atoms(&tangent.shares, &worst, view.cap());
        Some((value, dot(&worst, &self.levels).max(0.0)))
    }

    /// Those that are partly in come first. `worst` are the shares that the present weights would choose.
    #[inline(always)]
    fn choose_atoms(&mut self, shares: &[f64], worst: &[f64], cap: f64) {
        let with_share = |share: f64| (0..shares.len()).filter(move |&atom| shares[atom] == share);
        self.atoms.extend((0..shares.len()).filter(|&atom| shares[atom] > 0.0 && shares[atom] < cap));
        // The root of the tail's size balances the number of steps against the cost of each.
        let most = turns::MOST_MISPLACED.max(cap.recip().sqrt() as usize * 3 / 4) + self.atoms.len() / 2;
        for (share, sign) in [(cap, 1.0), (0.0, -1.0)] {
            let misplaced = with_share(share).filter(|&atom| worst[atom] != share).count();
            let count = (misplaced + turns::SPARE).min(most);
            self.atoms.extend(lowest(with_share(share).collect(), count, |atom| sign * self.levels[atom]));
        }
    }

    pub fn count(&self) -> usize {
        self.atoms.len()
    }

    /// The turns' slopes in the weights. The first is row number `first`.
    pub fn columns<'a>(
        &'a self,
        view: &'a MeasureView,
        tangent: &'a Tangent,
        first: usize,
    ) -> impl Iterator<Item = Column<'a>> {
        let column =
            |(row, &atom)| Column { row, slopes: tangent.slopes_of(view, atom), less: Some(&tangent.mean.slopes) };
        (first..).zip(&self.atoms).map(column)
    }

    /// Appends the turns to the unknowns, and gives where they are.
    pub fn add_unknowns(
        &self,
        tangent: &Tangent,
        cap: f64,
        price: f64,
        damping: f64,
        unknowns: &mut Vec<Unknown>,
    ) -> Range<usize> {
        let unknown = |&atom: &usize| {
            let share = tangent.shares[atom];
            Unknown {
                gradient: self.levels[atom],
                damping,
                room: Room { lower: -price * share, upper: price * (cap - share) },
            }
        };
        unknowns.extend(self.atoms.iter().map(unknown));
        unknowns.len() - self.count()..unknowns.len()
    }

    /// Takes these turns, as shares of `divisor`. Gives the dual's slope along them, per unit of the row's price at the end.
    pub fn aim(
        &mut self,
        view: &MeasureView,
        tangent: &Tangent,
        turns: &[f64],
        unknowns: &[Unknown],
        divisor: f64,
        price: f64,
    ) -> f64 {
        let cap = view.cap();
        self.target.clone_from(&tangent.shares);
        for ((&atom, &turn), unknown) in self.atoms.iter().zip(turns).zip(unknowns) {
            // Rounding must not leave an atom a hair short of its end.
            self.target[atom] = match turn {
                _ if turn == unknown.room.lower && divisor == price => 0.0,
                _ if turn == unknown.room.upper && divisor == price => cap,
                _ => (tangent.shares[atom] + turn / divisor).clamp(0.0, cap),
            };
        }
        self.balance(&tangent.shares, cap);
        let mut changes: Vec<f64> =
            self.target.iter().zip(&tangent.shares).map(|(target, share)| target - share).collect();
        // Near the end, the rounding of the shares would outweigh the slope of a step.
        changes[self.atoms[0]] -= self.atoms.iter().map(|&atom| changes[atom]).sum::<f64>();
        self.swing = tangent.sum(view, &changes);
        dot(&changes, &self.levels)
    }

    /// The bound needs shares that sum to 1, whatever the error of the equations. The atoms with most room make that up.
    fn balance(&mut self, shares: &[f64], cap: f64) {
        let mut surplus: f64 = self.atoms.iter().map(|&atom| self.target[atom] - shares[atom]).sum();
        let nearness = |&atom: &usize| (self.target[atom] - 0.5 * cap).abs();
        for place in ascending(&Vec::from_iter(self.atoms.iter().map(nearness))) {
            if surplus.abs() <= f64::EPSILON * cap {
                break;
            }
            let target = &mut self.target[self.atoms[place]];
            let balanced = (*target - surplus).clamp(0.0, cap);
            surplus -= *target - balanced;
            *target = balanced;
        }
    }

    /// Adds the step of `price·tangent` to a plane.
    #[inline(always)]
    pub fn add_step(&self, tangent: &Tangent, price: f64, price_step: f64, sum: &mut Plane) {
        let swing = (self.count() > 0).then_some((price + price_step, &self.swing));
        for (amount, plane) in swing.into_iter().chain([(price_step, &tangent.mean)]) {
            sum.constant += amount * plane.constant;
            add_scaled(&mut sum.slopes, amount, &plane.slopes);
        }
    }

    /// Goes this part of the way to the target.
    #[inline(always)]
    pub fn advance(&self, tangent: &mut Tangent, part: f64) {
        if self.count() == 0 {
            return;
        }
        for &atom in &self.atoms {
            let share = &mut tangent.shares[atom];
            *share = if part == 1.0 { self.target[atom] } else { *share + part * (self.target[atom] - *share) };
        }
        tangent.mean.constant += part * self.swing.constant;
        add_scaled(&mut tangent.mean.slopes, part, &self.swing.slopes);
    }
}

/// Adds a plane without a share, and forgets the older ones that have none. Where too many have one, the lighter half
/// becomes a single plane.
#[inline(always)]
fn add_plane(view: &MeasureView, tangent: &mut Tangent, plane: Plane) {
    let first_recent = tangent.planes.len().saturating_sub(turns::RECENT_PLANES);
    tangent.retain_planes(|place, share| share > 0.0 || place >= first_recent);
    if tangent.planes.len() > turns::MOST_PLANES {
        let lighter =
            lowest((0..tangent.shares.len()).collect(), tangent.shares.len() / 2, |atom| tangent.shares[atom]);
        let total: f64 = lighter.iter().map(|&atom| tangent.shares[atom]).sum();
        let mut amounts = vec![0.0; tangent.shares.len()];
        lighter.iter().filter(|_| total > 0.0).for_each(|&atom| amounts[atom] = tangent.shares[atom] / total);
        let merged = (total > 0.0).then(|| tangent.sum(view, &amounts));
        tangent.retain_planes(|place, _| !lighter.contains(&place));
        if let Some(merged) = merged {
            tangent.planes.insert(0, merged.into());
            tangent.shares.insert(0, total);
        }
    }
    tangent.planes.push(plane.into());
    tangent.shares.push(0.0);
}
