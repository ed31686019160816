//! An elite pool: good portfolios that are not alike.

use super::portfolio::Portfolio;
use crate::error::{Result, bail};
use crate::numeric::random::Rng;

/// Up to so many portfolios, any two of them at least a given [distance](Portfolio::distance) apart.
#[derive(Debug, Clone)]
pub struct ElitePool {
    size: usize,
    least_distance: usize,
    members: Vec<Portfolio>,
}

impl ElitePool {
    /// An empty pool.
    pub fn new(size: usize, least_distance: usize) -> Result<Self> {
        if size == 0 {
            bail!("a pool of size 0 can keep nothing; give it a size of 1 or more");
        }
        Ok(Self { size, least_distance, members: Vec::new() })
    }

    /// The members, the lowest merit first.
    pub fn members(&self) -> &[Portfolio] {
        &self.members
    }

    /// Offers a portfolio, and gives whether it got in. It must beat every member that is too near, and replaces them.
    /// In a full pool it replaces the nearest member that it beats, which keeps the pool spread out.
    pub fn admit(&mut self, portfolio: &Portfolio) -> Result<bool> {
        let distances = self.distances(portfolio)?;
        let is_beaten = |place: &usize| portfolio.beats(&self.members[*place]);
        let places = 0..self.members.len();
        let mut leaving: Vec<usize> = places.clone().filter(|&place| distances[place] < self.least_distance).collect();
        if !leaving.iter().all(is_beaten) {
            return Ok(false);
        }
        if leaving.is_empty() && self.members.len() == self.size {
            let Some(nearest) = places.rev().filter(is_beaten).min_by_key(|&place| distances[place]) else {
                return Ok(false);
            };
            leaving.push(nearest);
        }
        leaving.into_iter().rev().for_each(|place| drop(self.members.remove(place)));
        let place = self.members.partition_point(|member| member.merit() <= portfolio.merit());
        self.members.insert(place, portfolio.clone());
        Ok(true)
    }

    /// A member drawn in proportion to its distance from `portfolio`; none if no member has other names.
    pub fn pick(&self, portfolio: &Portfolio, rng: &mut Rng) -> Result<Option<Portfolio>> {
        let distances = self.distances(portfolio)?;
        Ok(rng.weighted(distances.iter().map(|&distance| distance as f64)).map(|place| self.members[place].clone()))
    }

    fn distances(&self, portfolio: &Portfolio) -> Result<Vec<usize>> {
        self.members.iter().map(|member| member.distance(portfolio)).collect()
    }
}
