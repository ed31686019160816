// A duty of 0.5% on purchases in one country.

const COUNTRY = param("country", "JP", "the label in the column `country`");

mandate(#{
    costs: #{
        duty: #{ of: "purchase", rate: 0.005, assets: #{ column: "country", values: [COUNTRY] } },
    },
});

fn rebalance(problem) {
    problem.optimize()
}
