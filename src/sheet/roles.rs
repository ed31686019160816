//! What a column is, from its header.

use std::str::FromStr;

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
    Date "date": "date rebalancedate asofdate asof tradedate datadate datetime timestamp day month period time",
    Asset "asset": "asset assetid ticker symbol sedol isin cusip figi ric permno securityid identifier id code \
        tickersymbol negcode security stock instrument",
    Alpha "alpha": "alpha alphascore expectedreturn forecast signal",
    Benchmark "benchmark_weight": "benchmarkweight benchweight indexweight bmweight benchmark weight weights wgt",
    Forward "forward_return": "forwardreturn forwardreturns fwdreturn fwdret forwardret nextreturn",
    Return "return": "return returns totalreturn ret fourweeklyreturn dailyreturn weeklyreturn monthlyreturn",
    Price "price": "price adjclose adjustedclose closeadj adjustedprice close closeprice closingprice \
        pxlast lastprice last prc",
    MarketCap "market_cap": "marketcap mktcap mcap marketcapitalization marketcapitalisation cap",
    Name "name": "name companyname company securityname",
    Sector "sector": "sector gicssector gicssectorname sectorname",
    Size "size_quintile": "sizequintile mcapq mcapquintile marketcapquintile",
    Beta "beta": "beta",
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
    let name: String = name.chars().filter(|c| c.is_alphanumeric()).collect();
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
        let rank = |synonyms: &str| synonyms.split_ascii_whitespace().position(|synonym| synonym == name);
        given.or_else(|| ROLES.iter().find_map(|&(role, _, synonyms)| Some((role, 1 + rank(synonyms)?))))
    }
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::of(name, &[])
            .map(|(role, _)| role)
            .ok_or_else(|| unknown("column role", name, ROLES.iter().map(|role| role.1)))
    }
}
