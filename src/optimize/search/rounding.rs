//! From a mix of pieces to one piece for each asset.

use super::incumbent::Support;
use crate::numeric::random::Rng;
use crate::optimize::dual::{Dual, Mix, Point};
use crate::optimize::settings::{Precision, rounding};
use crate::separable::Separable;
use crate::separable::piece::Pieces;

/// The places of the undecided mixes, the least decided last.
pub(in crate::optimize) fn undecided(form: &Separable, point: &Point) -> Vec<usize> {
    let mixed = point.mixes.iter().enumerate().filter(|(_, mix)| !mix.mixed().is_single());
    let mut places: Vec<(f64, usize)> = mixed.map(|(place, mix)| (mix.indecision(form), place)).collect();
    places.retain(|&(indecision, _)| indecision > rounding::DECIDED);
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    places.into_iter().map(|(_, place)| place).collect()
}

/// Holds the assets that must be held, and then those that the mix holds most, as many as it holds in all.
pub(in crate::optimize) fn round(form: &Separable, point: &Point) -> Support {
    round_by(form, point, || 1.0)
}

/// The same with each asset's presence shrunk at random, which gives other names near the mix.
pub(in crate::optimize) fn draw(form: &Separable, point: &Point, rng: &mut Rng) -> Support {
    round_by(form, point, || rng.uniform())
}

fn round_by(form: &Separable, point: &Point, mut shrinkage: impl FnMut() -> f64) -> Support {
    let ways_in = |mix: &Mix| form.ways_in(mix.asset, mix.allowed);
    let is_forced = |mix: &Mix| mix.out_share(form).is_none();
    let presence = |mix: &Mix| 1.0 - mix.out_share(form).unwrap_or(0.0);
    let mut priority = |mix: &Mix| match is_forced(mix) {
        true => 2.0 + mix.weight.abs(),
        false => shrinkage() * presence(mix) + mix.weight.abs(),
    };
    let present = point.mixes.iter().filter(|mix| ways_in(mix) != Pieces::NONE && presence(mix) > 0.0);
    let mut ranked: Vec<(f64, &Mix)> = present.map(|mix| (priority(mix), mix)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut ranked: Vec<&Mix> = ranked.into_iter().map(|(_, mix)| mix).collect();

    let held = ranked.iter().map(|mix| presence(mix)).sum::<f64>().round();
    let count = held.max(form.names.lower).min(form.names.upper) as usize;
    ranked.truncate(count.max(ranked.iter().filter(|mix| is_forced(mix)).count()));
    let mut support: Support = ranked.iter().map(|mix| (mix.asset, mix.likeliest(ways_in(mix)))).collect();
    support.sort_unstable();
    support
}

/// Fixes the nearly decided assets and lets the rest adjust, until none is mixed. A choice that breaks a row is undone.
pub(in crate::optimize) fn dive(dual: &Dual, point: &mut Point) {
    dive_below(dual, point, f64::INFINITY, Precision::DIVE);
}

/// The same, and so is a choice that takes the bound above `limit`. False if no choice stays below that. The last steps are
/// solved to the precision `at_the_end`.
pub(in crate::optimize) fn dive_below(dual: &Dual, point: &mut Point, limit: f64, at_the_end: Precision) -> bool {
    let form = dual.form;
    let mut dual = Dual { cutoff: limit, ..dual.elastic().at(Precision::DIVE) };
    let mut one_at_a_time = false;
    for depth in 1..=rounding::DEEPEST_DIVE {
        let mut places = undecided(form, point);
        if places.len() <= 1 && at_the_end.accuracy < dual.precision.accuracy {
            dual.precision = at_the_end;
            if places.is_empty() {
                let maximum = dual.maximise(point);
                if !maximum.keeps_rows {
                    return maximum.bound <= limit;
                }
                places = undecided(form, point);
            }
        }
        if places.is_empty() || dual.interrupt.is_due() {
            break;
        }
        let fixes_holdings = depth % rounding::HOLDING_EVERY == 0;
        let certainty = |&place: &usize| {
            let mix = &point.mixes[place];
            mix.shares[mix.likeliest(mix.allowed)]
        };
        places.sort_by(|a, b| certainty(b).total_cmp(&certainty(a)));
        if fixes_holdings {
            places.sort_by(|&a, &b| point.mixes[a].shares[0].total_cmp(&point.mixes[b].shares[0]));
        }
        let one_in = if fixes_holdings { rounding::HELD_ONE_IN } else { rounding::FIXED_ONE_IN };
        places.truncate(if one_at_a_time { 1 } else { (places.len() / one_in).max(1) });

        let choice = |mix: &Mix| {
            Pieces::only(mix.likeliest(if fixes_holdings { form.ways_in(mix.asset, mix.allowed) } else { mix.allowed }))
        };
        let mut deeper = point.clone();
        places.iter().for_each(|&place| deeper.mixes[place].allowed = choice(&point.mixes[place]));
        one_at_a_time = false;
        if dual.maximise(&mut deeper).keeps_rows {
            *point = deeper;
        } else if let [place] = places[..] {
            let mix = &mut point.mixes[place];
            mix.allowed = mix.allowed.without(choice(mix));
            let maximum = dual.maximise(point);
            if !maximum.keeps_rows {
                return maximum.bound <= limit;
            }
        } else {
            one_at_a_time = true;
        }
    }
    true
}
