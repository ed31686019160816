//! What a column is, from its header.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::LazyLock;

use crate::error::{Error, Result, unknown};

macro_rules! roles {
    ($($role:ident $name:literal: $synonyms:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum Role { $($role,)* }

        /// Each role's name, and the headers that mean it, best first.
        const ROLES: &[(Role, &str, &str)] = &[$((Role::$role, $name, $synonyms),)*];
    };
}

roles! {
    Date "date": "date rebalancedate asofdate asof tradedate datadate datetime timestamp day month period time dates",
    Asset "asset": "asset assetid ticker symbol sedol isin cusip figi ric permno securityid identifier id code \
        tickersymbol negcode security stock instrument",
    Alpha "alpha": "alpha alphascore expectedreturn forecast signal",
    Benchmark "benchmark_weight": "benchmarkweight benchweight indexweight bmweight benchmark weight weights wgt",
    Forward "forward_return": "forwardreturn forwardreturns fwdreturn fwdret forwardret nextreturn",
    Return "return": "return returns totalreturn ret fourweeklyreturn dailyreturn weeklyreturn monthlyreturn \
        logreturn logreturns logret lnret lnreturn",
    Price "price": "price adjclose adjustedclose closeadj adjustedprice close closeprice closingprice \
        pxlast lastprice last prc closelast",
    Adjusted "adjusted_price": "",
    MarketCap "market_cap": "marketcap mktcap mcap marketcapitalization marketcapitalisation cap",
    Name "name": "name companyname company securityname",
    Sector "sector": "sector gicssector gicssectorname sectorname",
    Size "size_quintile": "sizequintile mcapq mcapquintile marketcapquintile",
    Beta "beta": "beta",
    Volatility "volatility": "volatility",
    SpecificVolatility "specific_volatility": "specificvolatility",
    Specific "specific_variance": "specificvariance specificvar idiosyncraticvariance residualvariance",
    Row "row": "row rowindex rowid asset1 asseti ticker1 symbol1 id1 factor1 i",
    Column "column": "column columnindex columnid col colindex asset2 assetj ticker2 symbol2 id2 factor2 j",
    Value "value": "value covariance cov marketvalue mv amount val",
    Factor "factor": "factor factorname",
    Exposure "exposure": "exposure loading",
    Shares "shares": "shares quantity qty units",
}

/// Lower case without spaces, punctuation or a unit, so that `GICS Sector` and `Weight (%)` are found.
pub(crate) fn normal(header: &str) -> String {
    let header = header.to_lowercase();
    let name = header.split(['(', '[']).next().filter(|name| !name.trim().is_empty()).unwrap_or(&header);
    // Some vendors number their fields, as in `4. close`.
    let unnumbered = name.split_once(". ").filter(|(number, _)| number.parse::<u8>().is_ok());
    let name: String = unnumbered.map_or(name, |(_, rest)| rest).chars().filter(|c| c.is_alphanumeric()).collect();
    ["pct", "percent"]
        .iter()
        .find_map(|unit| name.strip_suffix(unit))
        .filter(|rest| !rest.is_empty())
        .unwrap_or(&name)
        .to_owned()
}

pub(crate) fn says_percent(header: &str) -> bool {
    ["%", "pct", "percent", "per cent"].iter().any(|unit| header.to_lowercase().contains(unit))
}

static SYNONYMS: LazyLock<HashMap<&str, (Role, usize)>> = LazyLock::new(|| {
    let ranked = |&(role, _, synonyms): &(Role, &str, &'static str)| {
        synonyms.split_ascii_whitespace().zip(1..).map(move |(synonym, rank)| (synonym, (role, rank)))
    };
    ROLES.iter().rev().flat_map(ranked).collect()
});

impl Role {
    pub fn name(self) -> &'static str {
        ROLES[self as usize].1
    }

    /// The role of a header, and its rank among the headers for that role. The user's own word ranks first.
    pub fn of(header: &str, mapped: &[(Self, String)]) -> Option<(Self, usize)> {
        let name = normal(header);
        let given = mapped
            .iter()
            .find(|(_, known)| known == header || (!name.is_empty() && normal(known) == name))
            .map(|&(role, _)| (role, 0));
        given.or_else(|| SYNONYMS.get(name.as_str()).copied())
    }
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let exact = ROLES.iter().find(|role| role.1 == name).map(|role| role.0);
        exact
            .or(Self::of(name, &[]).map(|(role, _)| role))
            .ok_or_else(|| unknown("column role", name, ROLES.iter().map(|role| role.1)))
    }
}
