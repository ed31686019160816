//! The choices that get a file through, as flags, a layout file or Python give them.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::dates::DateOrder;
use super::numbers::Decimal;
use crate::error::{Error, Result};
use crate::model::Date;

/// What a user can say that a row of holdings is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Marker {
    Position,
    Lot,
    Cash,
    Total,
    Long,
    Short,
}

/// What several rows of one asset are, where the file does not show it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Repeats {
    /// Lots, which add up to the position.
    Sum,
    /// The position, and then its lots again.
    Lots,
}

/// What a lot is taken to have cost, where the file does not say.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AssumedBasis {
    /// Nothing, so that all of it is a gain.
    Zero,
    /// What it is worth today.
    Value,
}

/// Texts, which may be written as one value or as a list.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Texts(pub Vec<String>);

impl<'de> Deserialize<'de> for Texts {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let spelt = |value: Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        Ok(Self(match Value::deserialize(source)? {
            Value::Array(values) => values.into_iter().map(spelt).collect(),
            value => vec![spelt(value)],
        }))
    }
}

/// Each key is the flag of the same name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Layout {
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub encoding: Option<String>,
    pub missing: Texts,
    pub table: Texts,
    pub drop: Texts,
    pub set_aside: Texts,
    pub repeats: Option<Repeats>,
    /// For the lots that lack their own.
    pub assume_acquired: Option<Date>,
    pub assume_basis: Option<AssumedBasis>,
    /// The file is about one asset, which is the first word of its title.
    pub asset_in_title: Option<bool>,
    /// The label in front of the cell that names the currency of rows without their own.
    pub currency_after: Option<String>,
    /// False leaves the bundled layouts out.
    pub recognise: Option<bool>,
    pub column: BTreeMap<String, Texts>,
    /// The data's identifier for each of a book's that is spelt another way.
    pub rename: BTreeMap<String, String>,
    pub keep: BTreeMap<String, Texts>,
    pub skip: BTreeMap<String, Texts>,
    pub mark: BTreeMap<Marker, Texts>,
}

impl Layout {
    pub fn parse(text: &str) -> Result<Self> {
        toml::from_str(text)
            .map_err(|cause| Error::new(format!("{cause}A layout's keys are the flags for reading files")))
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&crate::text::read(path)?).map_err(|error| Error::file(path, error))
    }

    /// These choices on top of those of `base`.
    pub fn over(self, base: &Self) -> Self {
        let joined = |own: Texts, base: &Texts| {
            let further = base.0.iter().filter(|text| !own.0.contains(text)).cloned().collect();
            Texts([own.0, further].concat())
        };
        let mut marks = base.mark.clone();
        for (marker, rows) in self.mark {
            let known = marks.entry(marker).or_default();
            *known = joined(rows, known);
        }
        let mut skipped = base.skip.clone();
        for (header, values) in self.skip {
            let known = skipped.entry(header).or_default();
            *known = joined(values, known);
        }
        Self {
            decimal: self.decimal.or(base.decimal),
            date_order: self.date_order.or(base.date_order),
            encoding: self.encoding.or(base.encoding.clone()),
            missing: joined(self.missing, &base.missing),
            table: if self.table.0.is_empty() { base.table.clone() } else { self.table },
            drop: joined(self.drop, &base.drop),
            set_aside: joined(self.set_aside, &base.set_aside),
            repeats: self.repeats.or(base.repeats),
            assume_acquired: self.assume_acquired.or(base.assume_acquired),
            assume_basis: self.assume_basis.or(base.assume_basis),
            asset_in_title: self.asset_in_title.or(base.asset_in_title),
            currency_after: self.currency_after.or(base.currency_after.clone()),
            recognise: self.recognise.or(base.recognise),
            column: base.column.clone().into_iter().chain(self.column).collect(),
            rename: base.rename.clone().into_iter().chain(self.rename).collect(),
            keep: base.keep.clone().into_iter().chain(self.keep).collect(),
            skip: skipped,
            mark: marks,
        }
    }

    /// The text of a layout file, without the keys that say nothing.
    pub fn to_toml(&self) -> Result<String> {
        let mut keys = toml::Table::try_from(self).map_err(|cause| Error::new(cause.to_string()))?;
        keys.retain(|_, value| match value {
            toml::Value::Array(items) => !items.is_empty(),
            toml::Value::Table(entries) => !entries.is_empty(),
            _ => true,
        });
        Ok(format!("# How to read a file; pass it with --layout.\n{keys}"))
    }

    /// Writes a layout file. Only another layout is replaced.
    pub fn save(&self, path: &Path) -> Result<()> {
        if path.exists() && Self::read(path).is_err() {
            return Err(Error::file(path, "is no layout, and would be overwritten; choose another --save-layout"));
        }
        std::fs::write(path, self.to_toml()?).map_err(|cause| Error::unwritable(path, cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_saved_layout_reads_back_and_later_choices_win() {
        let first = "decimal = 'comma'\ndrop = 'Type'\n[keep]\nAccount = 7\n[mark]\ncash = ['CORE', 'line:4']";
        let second = "drop = ['Note']\n[keep]\nAccount = '8'\n[column]\nshares = 'Stück'";
        let both = Layout::parse(second).unwrap().over(&Layout::parse(first).unwrap());
        assert_eq!(both.drop.0, ["Note", "Type"]);
        assert_eq!(both.keep["Account"].0, ["8"]);
        assert_eq!(Layout::parse(&both.to_toml().unwrap()).unwrap(), both);
        assert!(Layout::parse("kep = 1").unwrap_err().to_string().contains("`keep`"));
    }
}
