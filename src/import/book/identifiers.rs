//! Notices a position that is an asset of the universe under another spelling, before it is sold as unknown.

use std::collections::{BTreeMap, BTreeSet};

use super::statement::{Line, Statement};
use crate::error::Result;
use crate::model::market::{Column, Market};
use crate::tabular::layout::Marker;
use crate::text::skeleton;

/// After a dot these are classes of shares. Any other ending is an exchange.
const SHARE_CLASSES: [&str; 6] = ["a", "b", "c", "k", "pr", "ws"];

/// An identifier without case, punctuation, leading zeros, or the `.0` that a spreadsheet adds to a number.
fn plain(identifier: &str) -> String {
    skeleton(identifier.strip_suffix(".0").unwrap_or(identifier)).trim_start_matches('0').to_owned()
}

/// The same without an exchange, as in `NYSE:IBM`, `VOD.L` or `IBM US Equity`; none if it names none.
fn without_exchange(identifier: &str) -> Option<String> {
    let identifier = identifier.strip_suffix(" Equity").unwrap_or(identifier);
    let is_exchange = |ending: &str| {
        ending.len() <= 4
            && ending.chars().all(char::is_alphabetic)
            && !SHARE_CLASSES.contains(&&*ending.to_lowercase())
    };
    let after_prefix = identifier.split_once(':').filter(|(_, rest)| rest.trim().len() != 2).map(|(_, rest)| rest);
    let before_ending = identifier.rsplit_once(['.', ' ', ':']).filter(|(_, ending)| is_exchange(ending));
    after_prefix.or(before_ending.map(|(root, _)| root)).map(plain)
}

/// The first of the `unknown` identifiers that is another spelling of an asset outside `held`: its place, and that asset.
fn near_miss<'a>(unknown: &[&str], held: &BTreeSet<&str>, market: &'a Market) -> Option<(usize, &'a String)> {
    if unknown.is_empty() {
        return None;
    }
    let (mut spellings, mut roots) = (BTreeMap::new(), BTreeMap::new());
    for asset in market.assets().iter().filter(|asset| !held.contains(asset.as_str())) {
        spellings.insert(plain(asset), asset);
        roots.extend(without_exchange(asset).map(|root| (root, asset)));
    }
    // The data may carry the very identifier that the book uses, in a column such as `isin`.
    let mut aliases = BTreeMap::new();
    for (_, column) in market.columns.iter().filter(|(name, _)| *name != "sector") {
        if let Column::Text(labels) = column {
            aliases.extend(labels.iter().map(String::as_str).zip(market.assets()).filter(|(label, _)| label.len() > 2));
        }
    }
    unknown.iter().enumerate().find_map(|(place, asset)| {
        let (own, root) = (plain(asset), without_exchange(asset));
        let by_root = root.and_then(|root| spellings.get(&root).or(roots.get(&root)));
        spellings.get(&own).or(roots.get(&own)).or(by_root).or(aliases.get(asset)).map(|&near| (place, near))
    })
}

/// A security without an identifier, such as a fund of a pension plan, goes by its name.
pub(super) fn name_the_unnamed(statement: &mut Statement) -> Result<()> {
    for place in 0..statement.lines.len() {
        let line = &statement.lines[place];
        if !line.asset.is_empty() || !line.is_holding() {
            continue;
        }
        let is_security = line.shares != 0.0 && line.price > 0.0 && !line.name.is_empty();
        if !is_security && line.marker != Some(Marker::Position) {
            let fault = format!(
                "the asset is missing; fill it in, or say what the row is with --mark cash={0}, --mark total={0}, --mark \
                 position={0} or --set-aside {0}",
                line.handle()
            );
            return Err(statement.blame(line, fault));
        }
        let name = if line.name.is_empty() { line.handle() } else { line.name.clone() };
        statement.note(format!("line {} has no identifier, and goes by the name {name}", line.number));
        statement.lines[place].asset = name;
    }
    Ok(())
}

fn positions<'a>(statement: &'a Statement) -> impl Iterator<Item = &'a Line> {
    statement.lines.iter().filter(|line| {
        !line.is_cash()
            && line.own_value() != 0.0
            && line.shares != 0.0
            && (line.weight != 0.0 || !line.own_value().is_nan())
    })
}

pub(super) fn require_no_near_miss(statement: &Statement, market: &Market) -> Result<()> {
    let held: BTreeSet<&str> = positions(statement).map(|line| line.asset.as_str()).collect();
    let strangers = Vec::from_iter(positions(statement).filter(|line| !line.is_known));
    let unknown = Vec::from_iter(strangers.iter().map(|line| line.asset.as_str()));
    let Some((place, near)) = near_miss(&unknown, &held, market) else { return Ok(()) };
    let fault = format!(
        "asset {0} is not in the universe; did you mean `{near}`? Pass --rename '{0}={near}' if so, or --sell-unknown if \
         it is another asset",
        unknown[place]
    );
    Err(statement.blame(strangers[place], fault))
}

/// A book of which the universe knows nothing has other identifiers.
pub(super) fn require_one_known(statement: &Statement, market: &Market) -> Result<()> {
    let second = positions(statement).nth(1);
    let Some(line) = second.filter(|_| positions(statement).all(|line| !line.is_known)) else { return Ok(()) };
    let fault = format!(
        "neither {} nor any other asset here is in the universe, whose identifiers look like {}; use those (--column \
         asset=HEADER picks another column), or pass --sell-unknown to sell everything",
        line.asset,
        market.assets()[0]
    );
    Err(statement.blame(line, fault))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exchange_is_dropped_but_a_class_of_shares_is_not() {
        for (identifier, root) in
            [("VOD.L", "vod"), ("005930.KS", "5930"), ("NYSE:IBM", "ibm"), ("IBM US Equity", "ibm")]
        {
            assert_eq!(without_exchange(identifier).as_deref(), Some(root));
        }
        assert_eq!(without_exchange("BRK.B"), None);
        assert_eq!(plain("BRK/B"), plain("brk-b"));
    }
}
