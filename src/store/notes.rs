//! What a user should hear once before a mandate is run on a data set.

use super::dataset::Dataset;
use super::suspicions::{self, ForwardWatch};
use crate::error::{Result, nearest};
use crate::model::calendar::DAYS_A_YEAR;
use crate::model::future::FORWARD_DIVIDEND;
use crate::model::limits::BAND_COLUMNS;
use crate::model::mandate::Mandate;
use crate::model::market::{BENCHMARK_ONLY, Market};
use crate::note::{Note, NoteKind};

/// A fund that holds less than this is not trying to match an index.
const MOSTLY_INVESTED: f64 = 0.5;
/// A fault of unit or of timing shows on every date, so this many tell it.
const WATCHED_DATES: usize = 12;

impl Dataset {
    /// For a run over all dates.
    pub(crate) fn notes(&self, mandate: &Mandate) -> Result<Vec<Note>> {
        let dates = self.dates();
        let mut watch = ForwardWatch::default();
        for &date in dates.iter().step_by(dates.len().div_ceil(WATCHED_DATES)) {
            let rows = self.asset_rows(date)?;
            rows.forward_returns.iter().for_each(|returns| watch.see(date, &rows.assets, &rows.columns, returns));
        }
        // A date that cannot be read gets its error from the run, which says what it was doing.
        let last = self.market(dates[dates.len() - 1]).ok();
        let risk = last.iter().flat_map(|market| self.risk_warnings(market));
        let warnings = NoteKind::Suspect.notes(watch.warnings().into_iter().chain(risk));
        let lacks_dividends =
            mandate.is_taxable() && self.has_column("forward_return") && !self.has_column(FORWARD_DIVIDEND);
        let of_dividends = lacks_dividends
            .then(|| "the data has no `forward_dividend`, so every return is taken for a change of price".into());
        Ok([self.mandate_notes(mandate)?, NoteKind::Default.notes(of_dividends), warnings].concat())
    }

    /// For one date's market.
    pub(crate) fn notes_on(&self, market: &Market, mandate: &Mandate) -> Result<Vec<Note>> {
        Ok([self.mandate_notes(mandate)?, NoteKind::Suspect.notes(self.risk_warnings(market))].concat())
    }

    pub(super) fn risk_warnings(&self, market: &Market) -> Vec<String> {
        let of_source = match self.estimates_risk() {
            true => suspicions::of_estimated_risk(market),
            false => suspicions::of_given_risk(market),
        };
        of_source.into_iter().chain(market.riskless_warning(|_| true)).collect()
    }

    fn mandate_notes(&self, mandate: &Mandate) -> Result<Vec<Note>> {
        let mut notes =
            NoteKind::Mandate.notes(self.idle_bands(mandate)?.into_iter().chain(self.unknown_labels(mandate)?));
        let is_far_from_the_index = mandate.max_invested.is_some_and(|most| most < MOSTLY_INVESTED);
        if is_far_from_the_index && mandate.use_benchmark && self.has_column("benchmark_weight") {
            notes.push(NoteKind::Mandate.note(
                "risk and bands are measured against the benchmark, which is fully invested; for a market-neutral fund \
                 pass --set use_benchmark=false",
            ));
        }
        if mandate.impact > 0.0 && self.has_zero("volume")? {
            notes.push(
                NoteKind::Mandate
                    .note("some assets have a `volume` of 0, so under impact they cannot be traded on those dates"),
            );
        }
        notes.extend(NoteKind::Mandate.notes(mandate.limits_blind_to_shorts()));
        notes.extend(NoteKind::Mandate.notes(mandate.idle_tax_keys()));
        notes.extend(NoteKind::Suspect.notes(self.irregular_calendar()));
        if !self.has_column("benchmark_weight") {
            let text = "the data has no `benchmark_weight`, so the benchmark is zero and tracking error is total risk";
            notes.push(NoteKind::Default.note(text));
        }
        if !self.has_column("forward_return") && self.dates().len() > 1 {
            let text = "the data has no `forward_return`, so there are no KPIs and the book is carried without drift";
            notes.push(NoteKind::Reading.note(text));
        }
        if self.estimates_risk() {
            let text = "the data has no risk table, so risk is estimated from past returns by principal components";
            notes.push(NoteKind::Default.note(text));
        }
        Ok(notes)
    }

    fn idle_bands(&self, mandate: &Mandate) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        for (key, column) in BAND_COLUMNS {
            if !self.has_column(column) && mandate.get(key)?.is_some() {
                notes.push(format!("the data has no `{column}` column, so {key} does not apply"));
            }
        }
        let has_group_bands = mandate.sector_band.is_some() || mandate.size_band.is_some();
        if mandate.use_benchmark && self.has_column(BENCHMARK_ONLY) && has_group_bands {
            notes.push("the benchmark is only a price series, so sector_band and size_band do not apply".into());
        }
        Ok(notes)
    }

    fn unknown_labels(&self, mandate: &Mandate) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        let of_limits = mandate.limits.iter().map(|(name, limit)| ("limit", name, limit.mentions()));
        let of_costs = mandate.costs.iter().map(|(name, cost)| ("cost", name, cost.curve.mentions()));
        for (kind, name, mentions) in of_limits.chain(of_costs) {
            for (column, label) in mentions {
                let known = self.labels(column)?;
                if !known.contains(&label) && !known.is_empty() {
                    let near = nearest(&label, &known.iter().map(String::as_str).collect::<Vec<_>>());
                    let hint = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
                    notes.push(format!(
                        "{kind} `{name}` names {column} `{label}`, which is on none of these dates{hint}"
                    ));
                }
            }
        }
        Ok(notes)
    }

    /// A warning if the dates are so uneven that annual figures, which take periods to be equal, are off.
    fn irregular_calendar(&self) -> Option<String> {
        const NOTICEABLE: f64 = 0.05;
        const FEWEST_DATES: usize = 12;
        let assumed = self.periods_per_year()?;
        let dates = self.dates();
        let periods = dates.len() - 1;
        let years = (dates[periods] - dates[0]).num_days() as f64 / DAYS_A_YEAR;
        let actual = periods as f64 / years;
        let is_off = periods >= FEWEST_DATES && years >= 1.0 && (actual / assumed - 1.0).abs() > NOTICEABLE;
        is_off.then(|| {
            format!(
                "annual figures take {assumed:.0} periods a year, but the dates have holes and give {actual:.1}; if the \
                 returns span the holes, pass --set periods_per_year={actual:.2}"
            )
        })
    }
}
