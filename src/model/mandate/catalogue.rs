//! Every key of a mandate with its default, by topic.

use serde::Serialize;

use super::{Kind, Mandate};
use crate::model::keys::{self, Key, Takes, Topic, key};

#[derive(Serialize)]
pub(crate) struct Entry {
    #[serde(flatten)]
    pub key: Key,
    pub default: String,
}

#[derive(Serialize)]
pub(crate) struct Section {
    pub title: &'static str,
    /// The tables in which its keys may stand: `mandate`, `limit` or `cost`.
    pub tables: &'static [&'static str],
    pub keys: Vec<Entry>,
}

/// A back-test takes this one, and hands it on to the mandate.
const PERIODS: (Topic, Key) = (
    Topic::Fund,
    key(
        "periods_per_year",
        Takes::Number,
        "none",
        "The rebalances in a year, in place of what the dates give. Only for `--set` and Python.",
    ),
);

fn entry(key: &Key) -> Entry {
    Entry { key: *key, default: key.default.into() }
}

/// The mandate's own keys of a topic: the numbers, and then the others.
fn entries_on(topic: Topic) -> Vec<Entry> {
    let declared = Mandate::KEYS.iter().zip(Mandate::MEANINGS).zip(Mandate::default().entries());
    let mut entries = Vec::new();
    for ((&(name, kind), &(own_topic, meaning)), (_, default)) in declared {
        if own_topic == topic {
            let takes = if kind == Kind::Count { Takes::Count } else { Takes::Number };
            let default = default.map_or("none".into(), |number| number.to_string());
            entries.push(Entry { key: key(name, takes, "", meaning.trim()), default });
        }
    }
    let others = keys::SETTINGS.iter().chain([&PERIODS]).filter(|(own_topic, _)| *own_topic == topic);
    entries.extend(others.map(|(_, key)| entry(key)));
    entries
}

pub(crate) fn sections() -> Vec<Section> {
    let own = |title, topic| Section { title, tables: &["mandate"], keys: entries_on(topic) };
    let part = |title, tables, keys: &[Key]| Section { title, tables, keys: keys.iter().map(entry).collect() };
    vec![
        own("The objective", Topic::Objective),
        own("Holdings and risk", Topic::Holdings),
        own("Trading", Topic::Trading),
        own("Shorts, cash and the fund's size", Topic::Fund),
        own("Taxes", Topic::Taxes),
        own("Your own limits and costs", Topic::Own),
        part("In a limit: what it is on", &["limit"], keys::SUBJECTS),
        part("In a limit: its bounds", &["limit"], keys::BOUNDS),
        part("In a limit on risk", &["limit"], keys::RISK),
        part("In a cost, or a limit on a curve", &["limit", "cost"], keys::CURVE),
        part("In a cost", &["cost"], keys::COST),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A mandate in which the keys of a section can stand, up to the place for one more.
    fn opening(section: &Section) -> &'static str {
        match section.keys[0].key.name {
            "min" => "[limits.own]\ngroups = 'sector'\nmax = 1\n",
            "risk" => "[limits.own]\nrisk = 'cvar'\nmax = 1\n",
            "of" | "rate" => "[costs.own]\nof = 'weight'\ntimes = 'cost'\n",
            _ => "",
        }
    }

    fn with(opening: &str, name: &str, value: &str) -> Mandate {
        let others = opening.lines().filter(|line| !line.starts_with(&format!("{name} =")));
        let text = format!("{}\n{name} = {value}", others.collect::<Vec<_>>().join("\n"));
        let mut mandate = Mandate::default();
        mandate.apply_toml(&text).unwrap_or_else(|error| panic!("{text}: {error}"));
        mandate
    }

    #[test]
    fn every_setting_of_a_mandate_is_listed_once() {
        let own = sections().into_iter().filter(|section| section.tables == ["mandate"]);
        let mut listed: Vec<&str> = own.flat_map(|section| section.keys).map(|entry| entry.key.name).collect();
        let written = Mandate::default().to_json();
        let mut known: Vec<&str> = written.as_object().unwrap().keys().map(String::as_str).collect();
        known.push(PERIODS.1.name);
        listed.sort_unstable();
        known.sort_unstable();
        assert_eq!(listed, known);
    }

    #[test]
    fn stating_a_listed_default_changes_nothing() {
        for section in sections() {
            let mut plain = Mandate::default();
            plain.apply_toml(opening(&section)).unwrap();
            for entry in section.keys.iter().filter(|entry| !["", "none"].contains(&entry.default.as_str())) {
                assert_eq!(with(opening(&section), entry.key.name, &entry.default), plain, "{}", entry.key.name);
            }
        }
    }

    #[test]
    fn every_listed_choice_is_accepted_and_differs_from_the_one_before() {
        for section in sections() {
            for Entry { key, .. } in &section.keys {
                if let Takes::Choice(choices) | Takes::Measure(choices) = key.takes {
                    let chosen = |choice| with(opening(&section), key.name, &format!("'{choice}'"));
                    let mandates: Vec<Mandate> = choices.iter().map(chosen).collect();
                    assert!(mandates.windows(2).all(|pair| pair[0] != pair[1]), "{}", key.name);
                }
            }
        }
    }
}
