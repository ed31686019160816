// Hierarchical risk parity (López de Prado, 2016).
//
// Assets that move together are put side by side. That list is halved again and again, and two halves share their weight in
// inverse proportion to their variances.

import "lib/baseline" as baseline;

mandate(baseline::no_limits());

/// That of a cluster whose members weigh the inverse of their own variances.
fn variance(problem, cluster) {
    let weights = problem.mask(cluster).choose(1 / problem.variances, 0).normalized();
    weights.dot(problem.covariance_times(weights))
}

fn rebalance(problem) {
    let weights = problem.vector(0);
    let waiting = [#{ assets: problem.cluster_order(problem.investable), weight: 1.0 }];
    while !waiting.is_empty {
        let cluster = waiting.pop();
        let left = cluster.assets;
        if left.len == 1 {
            weights[left[0]] = cluster.weight;
            continue;
        }
        let right = left.split(left.len.div(2));
        let of_left = variance(problem, left);
        let of_right = variance(problem, right);
        waiting.push(#{ assets: left, weight: cluster.weight * of_right / (of_left + of_right) });
        waiting.push(#{ assets: right, weight: cluster.weight * of_left / (of_left + of_right) });
    }
    baseline::within_mandate(problem, weights)
}
