//! Every example of Rhai and TOML in the docs works, and so do the sample files and the help.

use std::fs;
use std::path::{Path, PathBuf};

use crate::common::{ROOT, Scratch};

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| entry.unwrap().path());
    all.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

fn pages() -> Vec<PathBuf> {
    [files("docs", "md"), files("docs/gallery", "md"), files(".", "md")].concat()
}

/// Each fenced block of this language, with its page.
fn blocks(language: &str) -> Vec<(PathBuf, String)> {
    let of_page = |page: PathBuf| {
        let text = fs::read_to_string(&page).unwrap();
        let fence = format!("```{language}\n");
        let blocks = text.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned());
        blocks.map(|block| (page.clone(), block)).collect::<Vec<_>>()
    };
    pages().into_iter().flat_map(of_page).collect()
}

#[test]
fn every_rhai_example_lints_and_runs() {
    let (scratch, examples) = (Scratch::new(), blocks("rhai"));
    assert!(examples.len() > 50);
    for (page, example) in examples {
        let whole = example.contains("fn rebalance(") || example.contains("fn experiment(");
        let prelude = "let rng = new_rng(); let w = problem.optimize().weights;";
        scratch.write(
            "s.rhai",
            if whole { example.clone() } else { format!("fn rebalance(problem) {{ {prelude}\n{example}\n() }}") },
        );
        for command in ["run s.rhai --to 2010-03-01", "lint s.rhai"] {
            let output = scratch.run(command);
            assert_eq!(output.code, 0, "{}:\n{example}\n{}", page.display(), output.text);
        }
    }
}

#[test]
fn every_toml_example_is_accepted() {
    let (scratch, examples) = (Scratch::new(), blocks("toml"));
    assert!(examples.len() > 1);
    for (_, example) in examples {
        scratch.write("e.toml", &example);
        scratch.ok(if example.contains("scripts =") {
            "batch e.toml --from 2010-01-01 --to 2010-01-01"
        } else {
            "run optimal --mandate e.toml --to 2010-01-01 --strict"
        });
    }
}

#[test]
fn every_script_is_bundled_lints_and_runs() {
    let scratch = Scratch::new();
    let listed = scratch.ok("scripts").stdout;
    for path in [files("scripts", "rhai"), files("examples", "rhai")].concat() {
        let (folder, name) = (
            path.parent().unwrap().file_name().unwrap().to_str().unwrap(),
            path.file_stem().unwrap().to_str().unwrap(),
        );
        assert!(folder == "examples" || listed.lines().any(|line| line == name), "{name}");
        scratch.ok(&format!("lint @/{folder}/{name}.rhai"));
        // The paper's own walks may miss the floor.
        let strict = if ["fast_grasp", "turnover_grasp"].contains(&name) { "" } else { "--strict" };
        scratch.ok(&format!("run @/{folder}/{name}.rhai --to 2010-04-01 {strict}"));
    }
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for target in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split([')', '#', ' ']).next().unwrap())
            .filter(|target| !target.contains(':'))
        {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}

#[test]
fn the_examples_are_all_written_and_a_changed_one_is_kept() {
    let scratch = Scratch::new();
    scratch.ok("examples");
    let written = |name: &Path| fs::read_to_string(scratch.path(name.to_str().unwrap())).unwrap();
    let folders = ["examples", "examples/fund", "examples/accounts"];
    let kept = folders.iter().flat_map(|folder| ["rhai", "toml", "csv", "sh"].map(|kind| files(folder, kind)));
    for path in kept.flatten() {
        assert_eq!(written(path.strip_prefix(ROOT).unwrap()), fs::read_to_string(&path).unwrap());
    }
    assert!(!scratch.ok("examples").text.contains("is kept"));

    scratch.write("examples/tail.toml", "mine");
    assert!(scratch.ok("examples").text.contains("tail.toml differs from the example, and is kept"));
    assert_eq!(written(Path::new("examples/tail.toml")), "mine");
}

#[test]
fn the_example_prices_have_the_samples_returns() {
    let scratch = Scratch::new();
    scratch.ok("examples");
    let text = fs::read_to_string(scratch.path("examples/synthetic_prices.csv")).unwrap();
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    let sample = graspfolio::Dataset::sample().unwrap();
    let market = sample.market(*sample.dates().last().unwrap()).unwrap();
    let returns = market.history().unwrap().window(rows.len() - 2).unwrap();
    assert_eq!(rows[rows.len() - 1][0], market.date().to_string());
    for column in [1, 60, 120] {
        let asset = market.assets().iter().position(|own| own == rows[0][column]).unwrap();
        let closes: Vec<f64> = rows[1..].iter().map(|row| row[column].parse().unwrap()).collect();
        for (pair, wanted) in closes.windows(2).zip(returns.column(asset)) {
            assert!((pair[1] / pair[0] - 1.0 - wanted).abs() < 1e-4);
        }
    }
}

#[test]
fn keys_are_listed_with_their_defaults() {
    let scratch = Scratch::new();
    let listed = scratch.ok("keys names").stdout;
    let row = listed.lines().find(|line| line.contains("max_names")).unwrap();
    assert_eq!(row.split_whitespace().nth(1), Some("70"));
    assert!(!listed.contains("lambda"));
    assert!(scratch.run("keys max_nmaes").text.contains("did you mean `max_names`"));
}

#[test]
fn the_papers_ratios_show_only_where_it_is_rerun() {
    let scratch = Scratch::new();
    for (script, is_shown) in [("optimal", false), ("mean_variance", true)] {
        let text = scratch.ok(&format!("run {script} --to 2010-06-01 --out {script}")).stdout;
        let read = |name| fs::read_to_string(scratch.path(&format!("{script}/{name}"))).unwrap();
        assert_eq!(text.contains("paper's scale"), is_shown);
        assert_eq!(read("report.html").contains("paper's scale"), is_shown);
        assert!(read("summary.json").contains("paper_sharpe_ratio"));
    }
}

#[test]
fn a_run_of_one_date_prints_its_portfolio() {
    let text = Scratch::new().ok("run optimal --from 2019-12-01 --set min_names=55 --set max_names=55").stdout;
    let weight =
        |line: &str| line.split_whitespace().nth_back(2).unwrap().trim_end_matches('%').parse::<f64>().unwrap();
    let weights: Vec<f64> = text.lines().filter(|line| line.starts_with("SYN")).map(weight).collect();
    assert_eq!(weights.len(), 55);
    assert!((weights.iter().sum::<f64>() - 100.0).abs() < 0.1);
    assert!(weights.is_sorted_by(|a, b| a >= b) && !text.contains('–'), "{text}");
}
