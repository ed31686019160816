//! What a mandate says about taxes and about money that comes and goes.

use super::Mandate;
use crate::error::{ErrorKind, Result, bail};
use crate::model::tax::rules::Rules;

impl Mandate {
    pub(crate) fn is_taxable(&self) -> bool {
        self.short_term_tax > 0.0 || self.long_term_tax > 0.0
    }

    /// None unless the account is taxable.
    pub(crate) fn tax_rules(&self) -> Option<Rules> {
        let Self { short_term_tax: short_term, long_term_tax: long_term, lot_order: order, wash_days, .. } = *self;
        self.is_taxable().then_some(Rules { short_term, long_term, order, wash_days })
    }

    /// An account with the same taxes, value and deposits, but no limits or costs.
    pub(crate) fn of_the_index(&self) -> Self {
        let Self { short_term_tax, long_term_tax, dividend_tax, lot_order, wash_days, loss_deduction, .. } = *self;
        let Self { deposit, portfolio_value, periods_per_year, .. } = *self;
        let taxed = Self {
            short_term_tax,
            long_term_tax,
            dividend_tax,
            lot_order,
            wash_days,
            loss_deduction,
            ..Self::unlimited()
        };
        Self { deposit, portfolio_value, periods_per_year, ..taxed }
    }

    /// Words for the keys that are set, and do nothing in an account that is not taxable.
    pub(crate) fn idle_tax_keys(&self) -> Option<String> {
        let keys = [
            ("dividend_tax", self.dividend_tax > 0.0),
            ("max_gain", self.max_gain.is_some()),
            ("loss_deduction", self.loss_deduction.is_some()),
        ];
        let idle: Vec<&str> = keys.into_iter().filter(|(_, is_set)| *is_set).map(|(key, _)| key).collect();
        (!self.is_taxable() && !idle.is_empty()).then(|| {
            format!(
                "without short_term_tax or long_term_tax the account is not taxable, so it has no use for {}",
                idle.join(" or ")
            )
        })
    }

    pub(super) fn validate_taxes(&self) -> Result<()> {
        if self.is_taxable() && self.may_short() {
            bail!(
                "a taxable account is long only, since the tax on shorts is not modelled; set max_short=0, or the tax rates to 0"
            );
        }
        Ok(())
    }

    /// Adds `deposit` to the fund's value, and gives the factor by which that shrinks every weight.
    pub(crate) fn take_deposit(&mut self) -> Result<f64> {
        let Some(deposit) = self.deposit.take().filter(|&deposit| deposit != 0.0) else { return Ok(1.0) };
        let grown = |value: Option<f64>| match value {
            None => bail!("deposit needs the fund's value in money; give it, as in --set portfolio_value=1e6"),
            Some(value) if value + deposit <= 0.0 => {
                bail!("a withdrawal of {:.2} leaves nothing of the fund's {value:.2}; take out less", -deposit)
            }
            Some(value) => Result::<f64>::Ok(value + deposit),
        };
        let value = grown(self.portfolio_value).map_err(|error| error.of_kind(ErrorKind::Mandate))?;
        self.portfolio_value = Some(value);
        self.deposited = deposit;
        Ok((value - deposit) / value)
    }
}
