//! Which rows sum over only a group of the assets. Newton's equations are sparse in those.

/// For each row, how it shares its assets with others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Span {
    /// Any asset may count in it.
    All,
    /// It is one of a family, and each asset counts in only one row of that.
    Group,
    /// The same, of the finest groups that any family has. No asset is in rows with two different numbers.
    Finest(usize),
}

/// The spans of this many rows. `row_of(family, asset)` is the row that an asset counts in, if any.
pub(super) fn spans(
    rows: usize,
    families: usize,
    assets: usize,
    row_of: impl Fn(usize, usize) -> Option<usize>,
) -> Vec<Span> {
    let mut members = vec![Vec::new(); families];
    let mut is_seen = vec![false; rows];
    for asset in 0..assets {
        for (family, own) in members.iter_mut().enumerate() {
            own.extend(row_of(family, asset).filter(|&row| !std::mem::replace(&mut is_seen[row], true)));
        }
    }
    let mut spans = vec![Span::All; rows];
    let Some(finest) = (0..families).max_by_key(|&family| members[family].len()) else { return spans };
    for (family, own) in members.iter().enumerate().filter(|(_, own)| own.len() > 1) {
        let mut pairs = (0..assets).filter_map(|asset| Some((row_of(family, asset)?, row_of(finest, asset))));
        let is_as_fine = pairs.all(|(row, group)| match (spans[row], group) {
            (Span::All, Some(group)) => {
                spans[row] = Span::Finest(group);
                true
            }
            (span, group) => Some(span) == group.map(Span::Finest),
        });
        own.iter().filter(|_| !is_as_fine).for_each(|&row| spans[row] = Span::Group);
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_families_with_the_same_groups_as_the_finest_share_its_numbers() {
        // A budget, sectors, industries, and a count for each industry.
        let rows = [[0; 4], [1, 1, 1, 2], [3, 3, 4, 5], [8, 8, 7, 6]];
        let spans = spans(9, 4, 4, |family, asset| Some(rows[family][asset]));
        assert_eq!(spans[..3], [Span::All, Span::Group, Span::Group]);
        assert_eq!(spans[3..], [8, 7, 6, 6, 7, 8].map(Span::Finest));
    }
}
