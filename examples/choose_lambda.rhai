// An experiment: choose lambda on the first half of the dates, and test it on the second.

mandate(#{ turnover_penalty: 0.005 });

fn strategy(problem) {
    problem.optimize(#{ effort: 1 })
}

fn experiment() {
    let data = load_data();
    let dates = data.dates;
    let half = dates.len().div(2);
    let training = data.between(dates[0], dates[half - 1]);
    let testing = data.between(dates[half], dates[-1]);

    let tried = [0.5, 1, 2, 5].map(|lambda| #{
        lambda: lambda,
        information_ratio: training.backtest(strategy, #{ lambda: lambda }).kpis.information_ratio,
    });
    let chosen = tried.max_by(|trial| trial.information_ratio) ?? tried[0];
    #{ training: tried, chosen: chosen.lambda, test: testing.backtest(strategy, #{ lambda: chosen.lambda }).kpis }
}
