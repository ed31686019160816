//! Iterated racing: settings meet the same problems one by one, and drop out once they are clearly behind the leader. A
//! second heat sets the survivors against new settings near them.

use super::board::{LEVEL, beyond_a_tie};
use crate::error::Result;
use crate::numeric::random::Rng;
use crate::numeric::significance::chance_of_being_above;
use crate::numeric::stats::{ascending, mean};

/// So many of the first heat's survivors go on.
const ELITE: usize = 3;
/// The deviation of a new setting from its parent, as a share of each range.
const STEP: f64 = 0.15;
/// A range whose ends differ by this factor is searched on a logarithmic scale.
const WIDE: f64 = 10.0;

/// The values that a parameter may take.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Domain {
    Interval { low: f64, high: f64, is_whole: bool },
    Choices(Vec<String>),
}

impl Domain {
    /// Its ends, or all its choices.
    pub fn extremes(&self) -> Vec<String> {
        match self {
            Self::Choices(choices) => choices.clone(),
            Self::Interval { .. } => vec![self.at(0.0), self.at(1.0)],
        }
    }

    /// The value at a position from 0 to 1, as `--set` spells it.
    fn at(&self, position: f64) -> String {
        match *self {
            Self::Choices(ref choices) => {
                choices[((position * choices.len() as f64) as usize).min(choices.len() - 1)].clone()
            }
            Self::Interval { low, high, is_whole } => {
                // Each whole number gets the stretch up to the next.
                let end = high + f64::from(is_whole);
                let is_wide = low > 0.0 && high >= WIDE * low;
                let value = if is_wide { low * (end / low).powf(position) } else { low + position * (end - low) };
                // Three digits, and as many more as the ends have in common.
                let decimals = 2 + (low.abs().max(high.abs()) / (high - low)).log10().max(0.0) as usize;
                let rounded =
                    if is_whole { value.floor() } else { format!("{value:.decimals$e}").parse().unwrap_or(value) };
                rounded.clamp(low, high).to_string()
            }
        }
    }
}

/// What one run counts for: how far it was behind, and then, between equals, how long it took.
pub(crate) type Mark = (f64, f64);

#[derive(Debug, Clone)]
pub(crate) struct Runner {
    /// A value for each domain; none for the script's defaults.
    pub values: Vec<String>,
    positions: Vec<f64>,
    /// One for each problem that it has met.
    pub marks: Vec<Mark>,
}

impl Runner {
    fn new(domains: &[Domain], positions: Vec<f64>) -> Self {
        let values = domains.iter().zip(&positions).map(|(domain, &position)| domain.at(position)).collect();
        Self { values, positions, marks: Vec::new() }
    }

    /// Its mean distance behind and its mean time, over the first so many problems.
    pub fn standing(&self, problems: usize) -> Mark {
        let (behind, seconds): (Vec<f64>, Vec<f64>) = self.marks.iter().take(problems).copied().unzip();
        (beyond_a_tie(mean(&behind)), mean(&seconds))
    }
}

/// Runs each of these settings on the problem of this number.
pub(crate) type Judge<'a> = dyn FnMut(usize, &[&[String]]) -> Result<Vec<Mark>> + 'a;

pub(crate) struct Race {
    /// All that started, with the defaults first.
    pub runners: Vec<Runner>,
    /// Those that finished, the winner first.
    pub survivors: Vec<usize>,
}

impl Race {
    /// Tries about `settings` settings on up to `problems` problems.
    pub fn run(domains: &[Domain], settings: usize, problems: usize, rng: &mut Rng, judge: &mut Judge) -> Result<Self> {
        let mut race = Self { runners: vec![Runner::new(&[], Vec::new())], survivors: vec![0] };
        let first_heat = (2 * settings).div_ceil(3);
        latin_hypercube(first_heat, domains.len(), rng)
            .into_iter()
            .for_each(|positions| race.enter(domains, positions));
        race.heat(problems, judge)?;

        race.survivors.truncate(ELITE);
        let parents: Vec<Vec<f64>> =
            race.survivors.iter().map(|&runner| race.runners[runner].positions.clone()).collect();
        for parent in parents.iter().cycle().take(settings - first_heat) {
            // The defaults have no position, and their children may lie anywhere.
            let near = |k: usize| {
                parent.get(k).copied().map_or(rng.uniform(), |at| (at + STEP * rng.normal()).clamp(0.0, 1.0))
            };
            race.enter(domains, (0..domains.len()).map(near).collect());
        }
        race.heat(problems, judge)?;
        Ok(race)
    }

    /// The survivors, and then the others from the last to drop out.
    pub fn order(&self) -> Vec<usize> {
        let mut others: Vec<usize> =
            (0..self.runners.len()).filter(|runner| !self.survivors.contains(runner)).collect();
        others.sort_by_key(|&runner| std::cmp::Reverse(self.runners[runner].marks.len()));
        [self.survivors.clone(), others].concat()
    }

    fn enter(&mut self, domains: &[Domain], positions: Vec<f64>) {
        let runner = Runner::new(domains, positions);
        if self.runners.iter().all(|other| other.values != runner.values) {
            self.survivors.push(self.runners.len());
            self.runners.push(runner);
        }
    }

    fn heat(&mut self, problems: usize, judge: &mut Judge) -> Result<()> {
        for problem in 0..problems {
            let mut due = self.survivors.clone();
            due.retain(|&runner| self.runners[runner].marks.len() == problem);
            let marks =
                judge(problem, &due.iter().map(|&runner| &self.runners[runner].values[..]).collect::<Vec<_>>())?;
            due.into_iter().zip(marks).for_each(|(runner, mark)| self.runners[runner].marks.push(mark));

            let standing = |&runner: &usize| self.runners[runner].standing(problem + 1);
            self.survivors.sort_by(|a, b| standing(a).partial_cmp(&standing(b)).unwrap_or(std::cmp::Ordering::Equal));
            let leader = &self.runners[self.survivors[0]].marks[..=problem];
            self.survivors.retain(|&runner| {
                let lags =
                    self.runners[runner].marks.iter().zip(leader).map(|(own, best)| beyond_a_tie(own.0 - best.0));
                chance_of_being_above(&lags.collect::<Vec<_>>()) > LEVEL
            });
        }
        Ok(())
    }
}

/// `count` points, one in each of that many equal slices of every dimension.
fn latin_hypercube(count: usize, dimensions: usize, rng: &mut Rng) -> Vec<Vec<f64>> {
    let mut points = vec![Vec::new(); count];
    for _ in 0..dimensions {
        let slices = ascending(&(0..count).map(|_| rng.uniform()).collect::<Vec<_>>());
        points
            .iter_mut()
            .zip(slices)
            .for_each(|(point, slice)| point.push((slice as f64 + rng.uniform()) / count as f64));
    }
    points
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_race_finds_a_noisy_minimum_and_spares_most_runs() {
        let domains = [
            Domain::Interval { low: 1.0, high: 1000.0, is_whole: true },
            Domain::Choices(vec!["a".into(), "b".into()]),
        ];
        let (mut noise, mut runs) = (Rng::new(7), 0);
        let mut judge = |problem: usize, settings: &[&[String]]| {
            runs += settings.len();
            let mut mark = |values: &[String]| {
                let distance = |size: &String| (size.parse::<f64>().unwrap() / 30.0).ln().abs();
                let truth = values.first().map_or(2.0, |size| distance(size) + f64::from(values[1] == "a"));
                (problem as f64 + truth + 0.1 * noise.uniform(), 1.0)
            };
            Ok(settings.iter().map(|values| mark(values)).collect())
        };
        let race = Race::run(&domains, 30, 20, &mut Rng::new(1), &mut judge).unwrap();
        let winner = &race.runners[race.survivors[0]].values;
        assert!((20..45).contains(&winner[0].parse::<i32>().unwrap()) && winner[1] == "b", "{winner:?}");
        assert!(runs < 30 * 20 / 2, "{runs}");
    }
}
