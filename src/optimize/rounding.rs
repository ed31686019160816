//! From a mix of pieces to one piece for each asset.

use super::dual::{State, Task};
use super::program::{NAMES, Program};
use super::slot::Slot;
use super::support::Support;

/// A mix that is closer than this, in weight, to a single piece counts as decided.
const DECIDED: f64 = 2e-7;

/// The undecided slots, the least decided last.
pub(super) fn undecided(program: &Program, state: &State) -> Vec<usize> {
    let mixed = state.slots.iter().enumerate().filter(|(_, slot)| !slot.mixed().is_power_of_two());
    let mut places: Vec<(f64, usize)> =
        mixed.map(|(place, slot)| (slot.indecision(program), place)).filter(|entry| entry.0 > DECIDED).collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    places.into_iter().map(|(_, place)| place).collect()
}

/// The slot's pieces other than out.
pub(super) fn ways_in(program: &Program, slot: &Slot) -> u8 {
    program.ways_in(slot.asset, slot.allowed)
}

/// Holds the assets that the mix holds most, as many as it holds in all.
pub(super) fn round(program: &Program, state: &State) -> Support {
    let presence = |slot: &Slot| if ways_in(program, slot) == slot.allowed { 2.0 } else { 1.0 - slot.shares[0] };
    let mut ranked: Vec<&Slot> =
        state.slots.iter().filter(|slot| ways_in(program, slot) != 0 && presence(slot) > 0.0).collect();
    ranked.sort_by(|a, b| (presence(b) + b.weight).total_cmp(&(presence(a) + a.weight)));
    let (range, forced) = (program.ranges[NAMES], ranked.iter().filter(|slot| presence(slot) == 2.0).count());
    let count =
        ranked.iter().map(|slot| presence(slot).min(1.0)).sum::<f64>().round().max(range.lower).min(range.upper);
    let mut support: Support = ranked
        .iter()
        .take(forced.max(count as usize))
        .map(|slot| (slot.asset, slot.likeliest(ways_in(program, slot))))
        .collect();
    support.sort_unstable();
    support
}

/// Fixes the nearly decided assets and lets the rest adjust, until none is mixed. A choice that breaks a row is undone.
pub(super) fn dive(task: &Task, state: &mut State) {
    let (program, task) = (task.program, Task { smoothing: 0.01, accuracy: 1e-4, ..task.elastic() });
    let mut careful = false;
    for depth in 0..150 {
        let mut places = undecided(program, state);
        if places.is_empty() || task.deadline.passed() {
            return;
        }
        let certainty = |&place: &usize| state.slots[place].shares.into_iter().fold(0.0, f64::max);
        places.sort_by(|a, b| certainty(b).total_cmp(&certainty(a)));
        // Equal assets can hand the same fraction round for ever, unless holding is also fixed now and then.
        let holding = depth % 4 == 3;
        let choice = |slot: &Slot| 1 << slot.likeliest(if holding { ways_in(program, slot) } else { slot.allowed });
        if holding {
            places.sort_by(|&a, &b| state.slots[a].shares[0].total_cmp(&state.slots[b].shares[0]));
        }
        places.truncate(if careful { 1 } else { (places.len() / if holding { 12 } else { 4 }).max(1) });
        let mut deeper = state.clone();
        places.iter().for_each(|&place| deeper.slots[place].allowed = choice(&state.slots[place]));
        careful = !task.solve(&mut deeper).feasible;
        if !careful {
            *state = deeper;
        } else if let [place] = places[..] {
            state.slots[place].allowed ^= choice(&state.slots[place]);
            if !task.solve(state).feasible {
                return;
            }
            careful = false;
        }
    }
}
