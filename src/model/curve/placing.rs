//! A curve spelt out on one market and book, as a function of each asset's weight.

use std::borrow::Cow;
use std::sync::Arc;

use super::knots::{ByAsset, Curves, Flank, Gaps, Knot, value_of};
use super::shape::Shape;
use super::statement::{Curve, Unit};
use crate::error::{Error, Result, bail};
use crate::model::holdings::Book;
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::model::range::Range;
use crate::model::selection::{Selection, groups_of};

/// A weight this near to a jump is on it, as a smaller change of weight pays no ticket.
pub(crate) const ON_A_JUMP: f64 = 1e-12;

/// One curve of the user's on one date.
#[derive(Debug, Clone)]
pub(crate) struct Placed {
    pub curves: Arc<Curves>,
    pub is_of_trades: bool,
    /// The labels of the groups that are summed apart. All assets together are one without a label.
    pub groups: Vec<Option<String>>,
    pub group_of: Vec<usize>,
    /// The curve of an asset that has left the universe, in its distance from the centre. It has no row, so this is
    /// empty unless all assets have the same curve.
    departure: Vec<Knot>,
}

/// From the curve's own units to weights.
#[derive(Clone, Copy)]
struct Transform {
    centre: f64,
    /// The weight of one unit of the argument.
    stretch: f64,
    height: f64,
}

impl Transform {
    fn weight(self, argument: f64) -> f64 {
        self.centre + self.stretch * argument
    }

    fn knot(self, knot: &Knot) -> Knot {
        let flank =
            |own: Flank| Flank { value: self.height * own.value, slope: self.height * own.slope / self.stretch };
        Knot {
            at: self.weight(knot.at),
            value: self.height * knot.value,
            below: flank(knot.below),
            above: flank(knot.above),
        }
    }

    fn gap(self, gap: &Range) -> Range {
        Range { lower: self.weight(gap.lower), upper: self.weight(gap.upper) }
    }
}

impl Curve {
    /// The weight of one unit of money, or 1 for a curve in weights.
    pub(crate) fn weight_of_money(&self, mandate: &Mandate) -> Result<f64> {
        if self.unit == Unit::Weight {
            return Ok(1.0);
        }
        let missing = "its unit needs the fund's value in money; give it, as in --set portfolio_value=1e8";
        Ok(1.0 / mandate.portfolio_value.ok_or_else(|| Error::new(missing))?)
    }

    /// `required` names groups that count even without a member.
    pub(crate) fn place(
        &self,
        market: &Market,
        mandate: &Mandate,
        book: Option<&Book>,
        required: &[&String],
    ) -> Result<(Placed, Gaps)> {
        let size = market.assets().len();
        let common = self.plain_shape(self.points.as_ref())?;
        let unit = Transform { centre: 0.0, stretch: self.weight_of_money(mandate)?, height: 1.0 };
        let (groups, places) = match &self.groups {
            Some(column) => groups_of(market, "its `groups`", column, required)?,
            None => (Vec::new(), vec![Some(0); size]),
        };
        let mut shapes = vec![None; size];
        for asset in self.assets.assets(market)?.into_iter().filter(|&asset| places[asset].is_some()) {
            let placed = self.of_asset(market, asset, common.as_ref(), unit, book);
            shapes[asset] = Some(placed.map_err(|error| error.at(format_args!("asset {}", market.assets()[asset])))?);
        }
        let knots = ByAsset::new(size, |asset, knots| {
            shapes[asset].iter().for_each(|(shape, own)| knots.extend(shape.knots.iter().map(|knot| own.knot(knot))));
        });
        let gaps = Gaps::new(size, |asset, gaps| {
            shapes[asset].iter().for_each(|(shape, own)| gaps.extend(shape.gaps.iter().map(|gap| own.gap(gap))));
        });
        let needs_a_row = self.unit == Unit::Shares || self.times.is_some() || self.groups.is_some();
        let departure =
            common.iter().filter(|_| self.of.is_a_trade() && !needs_a_row && self.assets == Selection::All(true));
        let placed = Placed {
            curves: Arc::new(Curves { knots, tolerance: ON_A_JUMP }),
            is_of_trades: self.of.is_a_trade(),
            groups: if groups.is_empty() { vec![None] } else { groups.into_iter().map(Some).collect() },
            group_of: places.into_iter().map(Option::unwrap_or_default).collect(),
            departure: departure.flat_map(|shape| &shape.knots).map(|knot| unit.knot(knot)).collect(),
        };
        Ok((placed, gaps))
    }

    fn of_asset<'a>(
        &self,
        market: &Market,
        asset: usize,
        common: Option<&'a Shape>,
        unit: Transform,
        book: Option<&Book>,
    ) -> Result<(Cow<'a, Shape>, Transform)> {
        let number = |column: &str| match market.numbers(column)?[asset] {
            number if number.is_finite() => Ok(number),
            _ => bail!("it has no `{column}`; fill it in, or leave the asset out with `assets`"),
        };
        let shape = match (self.by_asset.get(&market.assets()[asset]), common) {
            (None, Some(common)) => Cow::Borrowed(common),
            (own, _) => Cow::Owned(self.shape(own.or(self.points.as_ref()), number)?),
        };
        let price = if self.unit == Unit::Shares { number("price")? } else { 1.0 };
        if price <= 0.0 {
            bail!("its price is {price}, so shares have no weight; mend it, or leave the asset out with `assets`");
        }
        let centre = match book {
            Some(book) if self.of.is_a_trade() => book.weights[asset],
            _ if self.of.is_active() => market.benchmark()[asset],
            _ => 0.0,
        };
        let height = self.times.as_deref().map_or(Ok(1.0), number)?;
        Ok((shape, Transform { centre, stretch: unit.stretch * price, height }))
    }
}

impl Placed {
    /// Its value for the forced sale of a position that has left the universe.
    pub fn of_departure(&self, weight: f64) -> f64 {
        value_of(&self.departure, -weight, ON_A_JUMP)
    }

    /// The same for all of them. They are in no group, so only a sum over all assets has any.
    pub fn of_departures(&self, departed: &[(String, f64)]) -> f64 {
        departed.iter().map(|&(_, weight)| self.of_departure(weight)).sum()
    }

    /// The sum over each group.
    pub fn sums(&self, weights: &[f64], departed: &[(String, f64)]) -> Vec<f64> {
        let mut sums = vec![0.0; self.groups.len()];
        sums[0] += self.of_departures(departed);
        for (asset, (&group, &weight)) in self.group_of.iter().zip(weights).enumerate() {
            sums[group] += self.curves.value(asset, weight);
        }
        sums
    }
}

/// The weights that one limit or cost rules out.
#[derive(Debug, Clone)]
pub(crate) struct RuledOut {
    pub key: String,
    pub gaps: Arc<Gaps>,
}

impl RuledOut {
    /// The allowed weights on the nearer side of the gap that is nearest to `weight`; none if the asset has no gap.
    pub fn nearest_side(&self, asset: usize, weight: f64) -> Option<Range> {
        let gap = self.gaps.of(asset).iter().max_by(|a, b| a.slack(weight).total_cmp(&b.slack(weight)))?;
        let is_lower = weight - gap.lower < gap.upper - weight;
        Some(if is_lower { Range::new(None, Some(gap.lower)) } else { Range::new(Some(gap.upper), None) })
    }
}
