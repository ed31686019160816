//! What each limit costs at the margin: the prices of its rows and of the ends of pieces, in the limit's own unit.

use std::collections::{BTreeMap, HashSet};

use crate::model::TOLERANCE;
use crate::model::problem::Problem;
use crate::optimize::answer::ShadowPrice;
use crate::optimize::dual::lagrangian::LinearPrices;
use crate::optimize::dual::{Dual, Mix, Point};
use crate::optimize::search::incumbent::{Incumbent, Search};
use crate::optimize::settings::explain::ON_BOUND;
use crate::separable::edges::{Edge, EdgeKind};
use crate::separable::row::{CUT, Sum, TURNOVER, VARIANCE};

/// A price for each hard limit of `whole`, in the order of its check. The search may have left some of them out.
pub(in crate::optimize) fn shadow_prices(
    whole: &Problem,
    search: &Search,
    best: &Incumbent,
    root: &Point,
) -> Vec<ShadowPrice> {
    let form = search.form;
    let mut prices: BTreeMap<(&str, Option<&str>), f64> = BTreeMap::new();
    for (number, row) in form.rows.iter().enumerate() {
        // A count cannot move a little, so its price is the relaxation's.
        let price = if row.sum == Sum::Count { root.prices[number] } else { best.point.prices[number] };
        let (on_floor, on_cap) = if number == VARIANCE { variance_prices(search, best) } else { (-price, price) };
        for (side, price) in [(row.floor, on_floor), (row.cap, on_cap)] {
            side.into_iter()
                .for_each(|side| *prices.entry((side.key, row.subject)).or_default() += price.max(0.0) * side.unit);
        }
    }
    let held: Vec<usize> = best.point.mixes.iter().map(|mix| mix.asset).collect();
    let is_met = |edge: &&Edge| {
        (best.weights[edge.asset] - edge.weight).abs() <= ON_BOUND
            && (edge.kind == EdgeKind::Bound || edge.weight != 0.0)
    };
    let met: Vec<&Edge> = form.edges.iter().filter(is_met).collect();
    let mut others: Vec<usize> =
        met.iter().map(|edge| edge.asset).filter(|asset| held.binary_search(asset).is_err()).collect();
    others.sort_unstable();
    others.dedup();
    let risk = search.risk.exact_on(&held, &others);
    let dual = Dual { risk: &risk, cut: best.cut.as_ref(), ..search.dual() };
    let linear_prices = dual.linear_prices(&best.point);
    for edge in met {
        *prices.entry((edge.key, None)).or_default() += pressure(&dual, &best.point, &linear_prices, edge);
    }

    listed(whole, &best.weights, &prices)
}

/// The prices of a part of `whole`, in the list of its own limits. The verdicts on groups move with their sum's threshold
/// and not with its cap, and so drop out.
pub(in crate::optimize) fn of_the_whole(
    whole: &Problem,
    weights: &[f64],
    of_a_part: &[ShadowPrice],
) -> Vec<ShadowPrice> {
    let prices = of_a_part.iter().map(|own| ((own.key.as_str(), own.subject.as_deref()), own.price));
    listed(whole, weights, &prices.collect())
}

fn listed(whole: &Problem, weights: &[f64], prices: &BTreeMap<(&str, Option<&str>), f64>) -> Vec<ShadowPrice> {
    let in_force: HashSet<String> = whole.mandate().hard_limits().into_iter().collect();
    let check = whole.check(weights);
    let groups: HashSet<(&str, &str)> = whole.limits().groups().collect();
    let priced = check.readings().iter().filter(|reading| in_force.contains(&reading.key)).map(|reading| {
        let subject = reading.subject.as_deref().filter(|&subject| groups.contains(&(&reading.key, subject)));
        let price = prices.get(&(reading.key.as_str(), subject)).copied().unwrap_or(0.0);
        ShadowPrice { key: reading.key.clone(), subject: subject.map(String::from), price }
    });
    priced.collect()
}

/// The prices of the floor and of the cap, per unit of variance.
///
/// The objective has variance with `risk_weight`, so a weight `θ` above that is the cap's price and one below it the floor's.
/// Under a cut the floor also has the cut's price, which is per unit of tracking error over a typical volatility.
fn variance_prices(search: &Search, best: &Incumbent) -> (f64, f64) {
    let form = search.form;
    let theta = best.point.theta();
    // With nothing but variance in the objective, the floor's variance is all that it costs.
    if form.typical.balance() == 0.0 && search.tracking_error(&best.weights) < form.floor() + TOLERANCE {
        return (form.risk_weight, 0.0);
    }
    let of_cut = best
        .cut
        .as_ref()
        .map_or(0.0, |_| -best.point.prices[CUT] / (form.typical.variance.sqrt() * 2.0 * form.floor()));
    (form.risk_weight - theta + of_cut, theta - form.risk_weight)
}

/// The gain per unit from letting a weight go on past an edge.
fn pressure(dual: &Dual, point: &Point, linear_prices: &LinearPrices, edge: &Edge) -> f64 {
    let form = dual.form;
    let asset = edge.asset;
    let prices = &point.prices;
    let beyond = edge.weight + edge.direction * ON_BOUND;
    if beyond < 0.0 && !form.has_shorts {
        return 0.0;
    }
    let mut mix = Mix::new(form, asset, form.all_pieces(asset), edge.weight);
    mix.load_risk(dual.risk);
    mix.load_prices(linear_prices);
    let in_curves = form.slope_of_curves(asset, beyond, prices);
    let curved = mix.term.slopes(beyond);
    let in_curved = prices[VARIANCE] * curved.variance + (mix.term.charge + prices[TURNOVER]) * curved.turnover;
    let own = form.assets[asset].slope + mix.term.impact_slope(beyond);
    (-edge.direction * (mix.price + 2.0 * mix.term.square * beyond + own + in_curves + in_curved)).max(0.0)
}
