//! The fields of a download of quotes, by the names that vendors give them.

use super::roles::normal;

/// Best source of returns first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum QuoteField {
    /// A close that is adjusted for splits and dividends, or an index of total return.
    Adjusted,
    Close,
    /// The open, high, low, volume and the like.
    Other,
}

const CLOSES: [&str; 9] =
    ["close", "price", "last", "closeprice", "closingprice", "lastprice", "closelast", "priceclose", "prc"];
const OTHERS: [&str; 24] = [
    "open",
    "high",
    "low",
    "volume",
    "vol",
    "change",
    "chg",
    "bid",
    "ask",
    "vwap",
    "dividend",
    "dividends",
    "dividendamount",
    "divcash",
    "stocksplits",
    "splits",
    "splitfactor",
    "splitratio",
    "splitcoefficient",
    "capitalgains",
    "repaired",
    "openint",
    "turnover",
    "trades",
];
const TOTAL_RETURN_INDICES: [&str; 3] = ["totalreturnindex", "totreturnindex", "returnindex"];

impl QuoteField {
    pub fn of(header: &str) -> Option<Self> {
        let name = normal(header);
        // Bloomberg's fields start with PX_.
        let name = name.strip_prefix("px").filter(|rest| !rest.is_empty()).unwrap_or(&name);
        let plain = |name: &str| {
            let other = OTHERS.contains(&name.strip_suffix("price").unwrap_or(name)).then_some(Self::Other);
            CLOSES.contains(&name).then_some(Self::Close).or(other)
        };
        let without =
            |marks: &[&str]| marks.iter().find_map(|mark| name.strip_prefix(mark).or_else(|| name.strip_suffix(mark)));
        if let Some(rest) = without(&["unadjusted", "unadj", "raw"]) {
            return plain(rest);
        }
        match without(&["splitadjusted", "splitadj", "adjusted", "adj"]) {
            Some("" | "px") => Some(Self::Adjusted),
            Some(rest) => plain(rest).map(|field| if field == Self::Close { Self::Adjusted } else { field }),
            None if TOTAL_RETURN_INDICES.iter().any(|index| name.starts_with(index)) => Some(Self::Adjusted),
            None => plain(name),
        }
    }
}

/// Whether a field is the number of shares traded. `Vol` is left out, since it is as often a volatility.
pub(crate) fn is_volume(header: &str) -> bool {
    ["volume", "pxvolume", "sharevolume", "sharestraded"].contains(&normal(header).as_str())
}

/// The ticker in the name of a file of one asset, without what download sites add, as in `AAPL Historical Data`.
pub(crate) fn ticker_in(stem: &str) -> &str {
    const FILLERS: [&str; 14] = [
        "historical",
        "history",
        "data",
        "stock",
        "price",
        "prices",
        "quotes",
        "daily",
        "weekly",
        "monthly",
        "adjusted",
        "ohlc",
        "ohlcv",
        "eod",
    ];
    let is_filler = |word: &str| FILLERS.iter().any(|filler| word.eq_ignore_ascii_case(filler));
    let mut name = stem;
    while let Some((rest, _)) =
        name.rsplit_once([' ', '_', '-']).filter(|(rest, last)| !rest.is_empty() && is_filler(last))
    {
        name = rest;
    }
    while let Some((_, rest)) =
        name.split_once([' ', '_', '-']).filter(|(first, rest)| !rest.is_empty() && is_filler(first))
    {
        name = rest;
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adjusted_close_is_known_by_its_parts() {
        for name in ["Adj Close", "adjusted", "adjClose", "5. adjusted close", "PRC_ADJ", "TOT_RETURN_INDEX_NET_DVDS"] {
            assert_eq!(QuoteField::of(name), Some(QuoteField::Adjusted), "{name}");
        }
        for name in ["Close/Last", "PX_LAST", "unadjusted_close", "<CLOSE>"] {
            assert_eq!(QuoteField::of(name), Some(QuoteField::Close), "{name}");
        }
        assert_eq!(QuoteField::of("adjOpen"), Some(QuoteField::Other));
        assert_eq!(QuoteField::of("adj_factor"), None);
    }

    #[test]
    fn a_file_is_named_after_its_ticker() {
        for (stem, ticker) in [("AAA Historical Data", "AAA"), ("daily_adjusted_BRK-B", "BRK-B"), ("DATA", "DATA")] {
            assert_eq!(ticker_in(stem), ticker);
        }
    }
}
