//! The order of assets in which those that move together stand together.

use crate::error::{Result, bail};
use crate::model::problem::Problem;

/// Two assets, by their places, and their correlation.
type Link = (usize, usize, f64);

/// Prim's algorithm: the links of the tree that joins all assets by the highest correlations. It needs one row of the
/// covariance at a time.
fn spanning_tree(count: usize, correlations: impl Fn(usize) -> Vec<f64>) -> Vec<Link> {
    let mut outside: Vec<Link> = (1..count).map(|place| (place, 0, f64::NEG_INFINITY)).collect();
    let mut tree = Vec::new();
    let mut newest = 0;
    while !outside.is_empty() {
        let row = correlations(newest);
        for link in outside.iter_mut().filter(|link| row[link.0] > link.2) {
            *link = (link.0, newest, row[link.0]);
        }
        let nearest = (0..outside.len()).min_by(|&a, &b| outside[b].2.total_cmp(&outside[a].2)).unwrap_or(0);
        newest = outside[nearest].0;
        tree.push(outside.remove(nearest));
    }
    tree
}

/// These assets as the leaves of their tree under single linkage, which is how hierarchical risk parity orders them (López de
/// Prado, 2016). Of two clusters that join, the older comes first, and single assets are the oldest, in the order given.
pub fn cluster_order(problem: &Problem, assets: &[usize]) -> Result<Vec<usize>> {
    let risk = problem.market().risk();
    let variances = risk.asset_variances();
    for &asset in assets {
        match variances.get(asset) {
            None => bail!("asset number {asset} is outside the universe of {}", problem.size()),
            Some(0.0) => {
                bail!("asset {} has no risk, and so no correlations; leave it out", problem.market().assets()[asset])
            }
            Some(_) => {}
        }
    }
    let correlations = |place: usize| {
        let mut unit = vec![0.0; problem.size()];
        unit[assets[place]] = variances[assets[place]].sqrt().recip();
        let row = risk.times(&unit);
        assets.iter().map(|&asset| row[asset] / variances[asset].sqrt()).collect()
    };
    let mut links = spanning_tree(assets.len(), correlations);
    links.sort_by(|a, b| b.2.total_cmp(&a.2));

    // Clusters are numbered by age, and each knows the one that it has become part of.
    let mut members: Vec<Vec<usize>> = assets.iter().map(|&asset| vec![asset]).collect();
    let mut parents: Vec<usize> = (0..assets.len()).collect();
    for (first, second, _) in links {
        let mut joined = [first, second].map(|mut cluster| {
            while parents[cluster] != cluster {
                cluster = parents[cluster];
            }
            cluster
        });
        joined.sort_unstable();
        let number = members.len();
        joined.iter().for_each(|&cluster| parents[cluster] = number);
        let together = joined.map(|cluster| std::mem::take(&mut members[cluster])).concat();
        members.push(together);
        parents.push(number);
    }
    Ok(members.pop().unwrap_or_default())
}
