//! Rows that count the names of each group of a narrow band.
//!
//! They follow from the band, so they forbid no portfolio. But where a band is narrower than a position or two, a
//! group's weight nearly decides how many names it has, and the relaxation gets round that with a part of a name in
//! every group. Whole counts cut that off, and give the tree something far better to branch on than single assets.

use super::bands::BandFamily;
use super::piece::Piece;
use super::row::{Row, Sum};
use crate::model::TOLERANCE;
use crate::model::curve::knots::ByAsset;
use crate::model::range::Range;

/// A band counts as narrow up to this many typical positions.
const NARROW: f64 = 2.5;

/// If these are narrow hard bands on groups: a row for each group, and the group of each asset.
pub(super) fn counts(
    bands: &BandFamily,
    pieces: &ByAsset<Piece>,
    position: f64,
) -> Option<(Vec<Row<'static>>, Vec<usize>)> {
    let is_narrow = bands.rows.iter().any(|band| band.range.upper - band.range.lower < NARROW * position);
    let is_soft = bands.rows.iter().any(Row::is_soft);
    if bands.rows.len() == 1 || !is_narrow || is_soft || bands.entries.iter().any(|entry| entry.1 != 1.0) {
        return None;
    }
    let groups: Vec<usize> = bands.entries.iter().map(|&(group, _)| group).collect();
    let mut sizes = vec![Vec::new(); bands.rows.len()];
    groups.iter().enumerate().for_each(|(asset, &group)| sizes[group].extend(sizes_held(pieces.of(asset))));
    let row = |(sizes, band): (Vec<Range>, &Row)| Row {
        range: whole_counts(sizes, band.range.lower, band.range.upper),
        ..Row::open(Sum::Count)
    };
    Some((sizes.into_iter().zip(&bands.rows).map(row).collect(), groups))
}

/// The least and the most that an asset weighs if it is held, as far as the check's tolerance lets it.
fn sizes_held(pieces: &[Piece]) -> Option<Range> {
    let ranges = pieces.iter().filter(|piece| !piece.is_out()).map(|piece| piece.range);
    let hull = ranges.reduce(|a, b| Range { lower: a.lower.min(b.lower), upper: a.upper.max(b.upper) })?;
    Some(Range { lower: hull.lower - TOLERANCE, upper: hull.upper + TOLERANCE })
}

/// At least as many names as the largest need to reach `least`, and at most as many of the smallest as fit in `most`.
fn whole_counts(mut sizes: Vec<Range>, least: f64, most: f64) -> Range {
    let running = |sizes: &[Range], size: fn(&Range) -> f64| {
        let sums = sizes.iter().scan(0.0, |sum, own| {
            *sum += size(own);
            Some(*sum)
        });
        std::iter::once(0.0).chain(sums).collect::<Vec<f64>>()
    };
    sizes.sort_by(|a, b| b.upper.total_cmp(&a.upper));
    let fewest = running(&sizes, |size| size.upper).iter().filter(|&&sum| sum < least - TOLERANCE).count();
    sizes.sort_by(|a, b| a.lower.total_cmp(&b.lower));
    let fitting = running(&sizes, |size| size.lower).iter().rposition(|&sum| sum <= most + TOLERANCE).unwrap_or(0);
    Range::new((fewest > 0).then_some(fewest as f64), (fitting < sizes.len()).then_some(fitting as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_of_11_to_13_per_cent_takes_three_to_six_names_of_2_to_5() {
        let sizes = vec![Range { lower: 0.02, upper: 0.05 }; 9];
        assert_eq!(whole_counts(sizes.clone(), 0.11, 0.13), Range { lower: 3.0, upper: 6.0 });
        assert_eq!(whole_counts(sizes.clone(), 0.10, 0.12), Range { lower: 2.0, upper: 6.0 });
        assert_eq!(whole_counts(sizes, -0.01, 0.5), Range::new(None, None));
    }
}
