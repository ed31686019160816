//! A seeded synthetic market: a factor model, a cap-weighted index that changes members, and a weak true alpha.

use std::path::Path;

use chrono::Days;

use super::dataset::{self, LABEL_FILE};
use super::frame::{Cells, Frame, TableWriter};
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::future::FORWARD_DIVIDEND;
use crate::numeric::random::Rng;
use crate::numeric::stats::ranks;

const SECTORS: [&str; 10] = [
    "Consumer",
    "Energy",
    "Financials",
    "Health",
    "Industrials",
    "Materials",
    "Staples",
    "Technology",
    "Telecoms",
    "Utilities",
];
const SECTOR_SHARES: [f64; 10] = [16.0, 8.0, 17.0, 11.0, 13.0, 6.0, 8.0, 13.0, 2.0, 6.0];
const SECTOR_CARBON: [f64; 10] = [60.0, 450.0, 15.0, 30.0, 130.0, 520.0, 80.0, 25.0, 45.0, 900.0];
/// Dividends a year, as shares of the price.
const SECTOR_YIELDS: [f64; 10] = [0.015, 0.03, 0.025, 0.015, 0.02, 0.02, 0.03, 0.01, 0.04, 0.04];
const COUNTRIES: [(&str, f64); 5] = [("US", 55.0), ("JP", 15.0), ("GB", 12.0), ("DE", 10.0), ("FR", 8.0)];
/// The value traded a day in the whole index. A firm's part follows its size and its volatility.
const MARKET_VOLUME: f64 = 5e10;
const INDUSTRY_VOLATILITY: f64 = 0.07;
const COUNTRY_VOLATILITY: f64 = 0.09;
const WEEKS_OF_HISTORY: usize = 104;
const WEEKS_A_PERIOD: usize = 4;

/// The size and seed of a synthetic data set. The default is the built-in sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Synthetic {
    /// The members of the index, of which a few are missing on each date.
    pub assets: usize,
    /// Four-weekly rebalance dates.
    pub dates: usize,
    /// The market, then up to ten sectors, then styles.
    pub factors: usize,
    /// So many industries divide the sectors. Each has a factor of its own besides those.
    pub industries: usize,
    /// So many countries, each with a factor of its own. With 0 there are five, without factors.
    pub countries: usize,
    /// The same seed gives the same data.
    pub seed: u64,
}

impl Default for Synthetic {
    fn default() -> Self {
        Self { assets: 500, dates: 131, factors: 15, industries: 0, countries: 0, seed: 0 }
    }
}

struct Firm {
    id: usize,
    sector: usize,
    /// The numbers of its industry's and its country's factor, if there are such.
    industry: Option<usize>,
    home: Option<usize>,
    country: &'static str,
    /// To the market, the sectors and the styles.
    exposures: Vec<f64>,
    volatility: f64,
    carbon: f64,
    esg: f64,
    cap: f64,
    price: f64,
    /// A persistent standard normal score that predicts the specific return a little.
    signal: f64,
}

fn rounded(value: f64, digits: i32) -> f64 {
    (value * 10_f64.powi(digits)).round() / 10_f64.powi(digits)
}

impl Firm {
    fn new(id: usize, cap: f64, size: &Synthetic, rng: &mut Rng) -> Self {
        let industry = (size.industries > 0).then(|| rng.below(size.industries));
        // A few countries have most of the firms.
        let home = (size.countries > 0).then(|| rng.weighted((1..=size.countries).map(|rank| 1.0 / rank as f64)));
        let sector = match industry {
            Some(industry) => industry % SECTORS.len(),
            None => rng.weighted(SECTOR_SHARES.into_iter()).unwrap_or(0),
        };
        let exposure = |k: usize| match k {
            0 => rounded((1.0 + 0.3 * rng.normal()).max(0.2), 2),
            1..=10 => f64::from(k - 1 == sector),
            _ => rounded(rng.normal(), 2),
        };
        Self {
            id,
            sector,
            industry: industry.map(|industry| size.factors + industry),
            home: home.flatten().map(|country| size.factors + size.industries + country),
            exposures: (0..size.factors).map(exposure).collect(),
            country: COUNTRIES[rng.weighted(COUNTRIES.iter().map(|country| country.1)).unwrap_or(0)].0,
            volatility: rounded(0.24 * (0.35 * rng.normal()).exp() * cap.powf(-0.08), 3),
            carbon: rounded(SECTOR_CARBON[sector] * (0.6 * rng.normal()).exp(), 0),
            esg: rounded((55.0 + 15.0 * rng.normal()).clamp(0.0, 100.0), 0),
            price: 45.0 * (0.6 * rng.normal()).exp(),
            signal: rng.normal(),
            cap,
        }
    }

    fn asset(&self) -> String {
        format!("SYN{:05}", self.id)
    }

    fn exposure(&self, factor: usize) -> f64 {
        let is_member = [self.industry, self.home].contains(&Some(factor));
        self.exposures.get(factor).copied().unwrap_or(f64::from(is_member))
    }

    /// It pays in every third period.
    fn dividend(&self, period: usize) -> f64 {
        if (self.id + period).is_multiple_of(3) { rounded(SECTOR_YIELDS[self.sector] * 3.0 / 13.0, 5) } else { 0.0 }
    }

    /// The expected specific return over a period: an information coefficient of 0.05.
    fn alpha(&self) -> f64 {
        0.05 * self.volatility / 13_f64.sqrt() * self.signal
    }
}

struct World {
    firms: Vec<Firm>,
    factors: Vec<(String, f64)>,
    founded: usize,
    /// The log of the level of factor volatility, which wanders.
    stress: f64,
    today: Date,
    rng: Rng,
}

impl World {
    fn new(size: &Synthetic) -> Self {
        let mut rng = Rng::keyed(&[size.seed]);
        // Zipf–Mandelbrot: with 500 members the largest has about 3.5% and the ten largest about 20%.
        let cap = |rank: usize| ((rank as f64 + 5.0) / size.assets as f64 * 2.0).powf(-0.9);
        let firms = (0..size.assets).map(|id| Firm::new(id, cap(id), size, &mut rng)).collect();
        let factor = |k: usize| match k {
            0 => ("market".into(), 0.15),
            1..=10 => (SECTORS[k - 1].to_lowercase(), 0.11),
            _ => (format!("style_{:02}", k - 10), 0.1 / (size.factors as f64 - 10.0).sqrt()),
        };
        let today = Date::from_ymd_opt(2008, 1, 4).unwrap_or_default();
        let industries = (1..=size.industries).map(|k| (format!("industry_{k:03}"), INDUSTRY_VOLATILITY));
        let countries = (1..=size.countries).map(|k| (format!("country_{k:03}"), COUNTRY_VOLATILITY));
        let factors = (0..size.factors).map(factor).chain(industries).chain(countries).collect();
        Self { firms, factors, founded: size.assets, stress: 0.0, today, rng }
    }

    /// Moves on a week, writes its returns, and gives them.
    fn week(&mut self, table: &mut TableWriter) -> Result<Vec<f64>> {
        let (rng, level) = (&mut self.rng, self.stress.exp() / 52_f64.sqrt());
        let shocks: Vec<f64> = self.factors.iter().map(|(_, volatility)| level * volatility * rng.normal()).collect();
        let mut returns = Vec::new();
        for firm in &mut self.firms {
            let common: f64 = firm.exposures.iter().zip(&shocks).map(|(exposure, shock)| exposure * shock).sum();
            let common = firm.industry.into_iter().chain(firm.home).fold(common, |sum, factor| sum + shocks[factor]);
            let own = firm.alpha() / WEEKS_A_PERIOD as f64 + firm.volatility / 52_f64.sqrt() * rng.normal();
            let gain = rounded((0.07 / 52.0 + common + own).max(-0.9), 4);
            (firm.cap, firm.price) = (firm.cap * (1.0 + gain), firm.price * (1.0 + gain));
            returns.push(gain);
        }
        self.today = self.today + Days::new(7);
        table.write(&self.keys().with("return", Cells::numbers(returns.clone())))?;
        Ok(returns)
    }

    fn keys(&self) -> Frame {
        let dates = Cells::dates(self.firms.iter().map(|_| self.today));
        Frame::default().with("date", dates).with("asset", Cells::text(self.firms.iter().map(Firm::asset)))
    }

    /// Between periods the signals decay, a few firms leave, and most vacancies are filled.
    fn turn_over(&mut self, size: &Synthetic) {
        let rng = &mut self.rng;
        self.stress = 0.9 * self.stress + 0.1 * rng.normal();
        let total: f64 = self.firms.iter().map(|firm| firm.cap).sum();
        let mean = total / self.firms.len() as f64;
        let mut may_leave = self.firms.len().saturating_sub(size.assets - size.assets / 20);
        self.firms.retain_mut(|firm| {
            firm.signal = 0.8 * firm.signal + 0.6 * rng.normal();
            // Giants hand capital back, which keeps the index's concentration steady.
            firm.cap *= if firm.cap > 20.0 * mean { 0.93 } else { 1.0 };
            let leaves = may_leave > 0 && rng.uniform() < if firm.cap < 0.08 * mean { 0.1 } else { 0.003 };
            may_leave -= usize::from(leaves);
            !leaves
        });
        for _ in self.firms.len()..size.assets {
            if rng.uniform() < 0.4 {
                let mut firm = Firm::new(self.founded, 0.8, size, rng);
                firm.cap = 0.4 * mean;
                self.firms.push(firm);
                self.founded += 1;
            }
        }
    }

    fn assets(&self) -> Frame {
        let firms = || self.firms.iter();
        let numbers = |value: &dyn Fn(&Firm) -> f64| Cells::numbers(firms().map(value));
        let total: f64 = firms().map(|firm| firm.cap).sum();
        let by_size = ranks(&firms().map(|firm| -firm.cap).collect::<Vec<_>>());
        let quintile = |rank: &f64| Some(1 + (5.0 * (rank - 1.0) / by_size.len() as f64) as i64);
        let breadth = self.firms.len() as f64;
        let name_of = |factor: Option<usize>| factor.map(|factor| self.factors[factor].0.as_str());
        let frame = self
            .keys()
            .with("alpha", numbers(&|firm| rounded(firm.alpha(), 5)))
            .with("benchmark_weight", numbers(&|firm| firm.cap / total))
            .with("name", Cells::text(firms().map(|firm| format!("Synthetic {} {}", SECTORS[firm.sector], firm.id))))
            .with("sector", Cells::text(firms().map(|firm| SECTORS[firm.sector])))
            .with("size_quintile", Cells::Counts(by_size.iter().map(quintile).collect()))
            .with("beta", numbers(&|firm| firm.exposures[0]))
            .with("specific_variance", numbers(&|firm| firm.volatility.powi(2)))
            .with("price", numbers(&|firm| rounded(firm.price, 2).max(0.01)))
            .with("country", Cells::text(firms().map(|firm| name_of(firm.home).unwrap_or(firm.country))))
            .with("carbon", numbers(&|firm| firm.carbon))
            .with("esg", numbers(&|firm| firm.esg))
            .with("volume", numbers(&|firm| rounded(MARKET_VOLUME * firm.cap / total * firm.volatility / 0.24, -4)))
            .with("alpha_error", numbers(&|firm| rounded(0.01 * firm.volatility, 5)))
            .with("cost", numbers(&|firm| rounded((0.002 * (firm.cap / total * breadth).powf(-0.4)).min(0.02), 4)));
        match firms().map(|firm| name_of(firm.industry)).collect::<Option<Vec<_>>>() {
            Some(industries) => frame.with("industry", Cells::text(industries)),
            None => frame,
        }
    }

    fn exposures(&self) -> Frame {
        let column = |k: usize| Cells::numbers(self.firms.iter().map(|firm| firm.exposure(k)));
        self.factors.iter().enumerate().fold(self.keys(), |frame, (k, (name, _))| frame.with(name, column(k)))
    }

    fn factor_covariance(&self) -> Frame {
        let names = || Cells::text(self.factors.iter().map(|(name, _)| name));
        let variances = self.factors.iter().map(|(_, volatility)| rounded((self.stress.exp() * volatility).powi(2), 7));
        let frame = Frame::default().with("date", Cells::dates(self.factors.iter().map(|_| self.today)));
        frame.with("row", names()).with("column", names()).with("value", Cells::numbers(variances))
    }
}

impl Synthetic {
    /// Writes the data set. One that is already in `folder` is replaced only with `overwrite`.
    pub fn write(&self, folder: &Path, overwrite: bool) -> Result<()> {
        if !(2..=99_999).contains(&self.assets)
            || !(1..=10_000).contains(&self.dates)
            || !(1..=500).contains(&self.factors)
        {
            bail!("a synthetic data set has 2 to 99999 assets, 1 to 10000 dates and 1 to 500 factors");
        }
        if self.industries.max(self.countries) > 999 {
            bail!("a synthetic data set has at most 999 industries, and as many countries");
        }
        let draft = dataset::draft(folder, overwrite)?;
        let [mut assets, mut exposures, mut covariance, mut returns] =
            ["assets", "exposures", "factor_covariance", "returns"].map(|table| TableWriter::new(draft.path(), table));
        let mut world = World::new(self);
        (0..WEEKS_OF_HISTORY).try_for_each(|_| world.week(&mut returns).map(drop))?;
        for period in 0..self.dates {
            world.turn_over(self);
            exposures.write(&world.exposures())?;
            covariance.write(&world.factor_covariance())?;
            let (known, mut growth) = (world.assets(), vec![1.0; world.firms.len()]);
            for _ in 0..WEEKS_A_PERIOD {
                growth.iter_mut().zip(world.week(&mut returns)?).for_each(|(growth, gain)| *growth *= 1.0 + gain);
            }
            let returns = Cells::numbers(growth.iter().map(|growth| rounded(growth - 1.0, 5)));
            let dividends = Cells::numbers(world.firms.iter().map(|firm| firm.dividend(period)));
            assets.write(&known.with("forward_return", returns).with(FORWARD_DIVIDEND, dividends))?;
        }
        [assets, exposures, covariance, returns].into_iter().try_for_each(TableWriter::finish)?;
        let Self { assets, dates, factors, industries, countries, seed } = self;
        let groups = match industries + countries {
            0 => String::new(),
            _ => format!(" --industries {industries} --countries {countries}"),
        };
        let label = format!(
            "Synthetic data: no real firm, price or return.\nMade by: graspfolio generate --assets {assets} --dates \
             {dates} --factors {factors}{groups} --seed {seed}\n"
        );
        std::fs::write(draft.path().join(LABEL_FILE), label).map_err(|cause| Error::unwritable(folder, cause))?;
        draft.replace(&dataset::own_files())
    }
}
