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
    Price "price": "price close closeprice closingprice pxlast lastprice last prc closelast \
        adjclose adjustedclose closeadj adjustedprice",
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
    Joined "joined": "",
    Left "left": "",
    Side "side": "",
    Detail "detail": "",
    Class "asset_class": "",
    Currency "currency": "",
    Rate "fx_rate": "",
    Account "account": "",
    Acquired "acquired": "",
    Basis "cost_basis": "",
    UnitCost "cost_per_share": "",
    HeldSince "held_since": "",
    Replacement "is_replacement": "",
}

/// The headers of a holdings file that mean each role, best first.
const IN_A_BOOK: [(Role, &str); 18] = [
    (
        Role::Asset,
        "asset assetid ticker symbol sedol isin cusip figi ric permno securityid identifier id code tickersymbol \
         negcode security stock instrument symbolcusip symbolisin tradingsymbol stockticker holdingticker epic",
    ),
    (
        Role::Benchmark,
        "benchmarkweight benchweight indexweight bmweight benchmark weight weights wgt portfolioweight holdingweight \
         weighting weightings allocation ofaccount ofacct percentofaccount ofportfolio percentofportfolio ofnetassets \
         percentofnetassets ofassets offund offunds percentoffund ofnav percentofnav",
    ),
    (
        Role::Value,
        "value marketvalue mv currentvalue positionvalue totalvalue mktval mktvalue marketval endingvalue \
         holdingvalue markvalue curval amount val",
    ),
    (Role::Shares, "shares quantity qty units sharesheld numberofshares sharecount position nominal sharesparvalue"),
    (
        Role::Price,
        "price close closeprice closingprice pxlast lastprice last prc closelast shareprice marketprice currentprice \
         markprice mark ltp unitprice adjclose adjustedclose closeadj adjustedprice",
    ),
    (
        Role::Name,
        "name companyname company securityname description securitydescription holdingname investmentname holding \
         holdings",
    ),
    (Role::Date, "date rebalancedate asofdate asof reportdate datadate datetime timestamp day month period time dates"),
    (
        Role::Acquired,
        "acquired acquireddate dateacquired acquisitiondate purchasedate datepurchased opendate opendatetime lotdate \
         tradedate",
    ),
    (
        Role::Side,
        "side direction longshort ls positiondirection positionside longshortindicator longorshort payoffprofile \
         shortlong",
    ),
    (Role::Basis, "costbasis costbasismoney costbasistotal totalcostbasis totalcost bookcost taxcost"),
    (
        Role::UnitCost,
        "costpershare costshare costbasispershare costbasisprice costprice pricepaid purchaseprice unitcost",
    ),
    (Role::HeldSince, "heldsince holdingperioddatetime"),
    (Role::Replacement, "isreplacement"),
    (Role::Detail, "levelofdetail datadiscriminator detail detaillevel rowtype recordtype linetype"),
    (Role::Class, "assetclass securitytype assettype instrumenttype assetcategory type"),
    (Role::Currency, "currency ccy currencyprimary currencycode"),
    (Role::Rate, "fxratetobase ratetobase"),
    (Role::Account, "account accountnumber accountname accountid clientaccountid portfolio"),
];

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

/// For each header, its role and its rank among the headers of that role, from 1.
type Synonyms = HashMap<&'static str, (Role, usize)>;

fn ranked(roles: impl DoubleEndedIterator<Item = (Role, &'static str)>) -> Synonyms {
    let of_role = |(role, synonyms): (Role, &'static str)| {
        synonyms.split_ascii_whitespace().zip(1..).map(move |(synonym, rank)| (synonym, (role, rank)))
    };
    roles.rev().flat_map(of_role).collect()
}

static SYNONYMS: LazyLock<Synonyms> =
    LazyLock::new(|| ranked(ROLES.iter().map(|&(role, _, synonyms)| (role, synonyms))));
static BOOK_SYNONYMS: LazyLock<Synonyms> = LazyLock::new(|| ranked(IN_A_BOOK.into_iter()));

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

    /// The same for a holdings file, where a header may carry a date, as `Market value as of 12/21/2016` does.
    pub fn in_a_book(header: &str, mapped: &[(Self, String)]) -> Option<(Self, usize)> {
        let given = mapped.iter().find(|(_, known)| known.eq_ignore_ascii_case(header)).map(|&(role, _)| (role, 0));
        let name = normal(header);
        let undated = name.split_once("asof").map(|(start, _)| start);
        given.or(BOOK_SYNONYMS.get(name.as_str()).or_else(|| BOOK_SYNONYMS.get(undated?)).copied())
    }

    /// The role that a data set's column of exactly this name has.
    pub fn of_field(name: &str) -> Option<Self> {
        ROLES.iter().find(|role| role.1 == name && role.0 <= Self::Shares).map(|role| role.0)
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
