//! The generated reference is current, and every example in the docs works.

use std::fs;
use std::path::{Path, PathBuf};

use crate::common::{ROOT, Scratch};

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| entry.unwrap().path());
    all.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

/// Each fenced block of this language, with its page.
fn blocks(language: &str) -> Vec<(PathBuf, String)> {
    let of_page = |page: PathBuf| {
        let text = fs::read_to_string(&page).unwrap();
        let fence = format!("```{language}\n");
        let blocks = text.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned());
        blocks.map(|block| (page.clone(), block)).collect::<Vec<_>>()
    };
    [files("docs", "md"), files(".", "md")].concat().into_iter().flat_map(of_page).collect()
}

#[test]
fn the_reference_and_definitions_are_current() {
    for (command, page) in [("reference", "docs/reference.md"), ("reference --definitions", "docs/graspfolio.d.rhai")] {
        let kept = fs::read_to_string(Path::new(ROOT).join(page)).unwrap();
        assert!(Scratch::new().ok(command).stdout == kept, "stale; run `graspfolio {command} > {page}`");
    }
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
            "batch e.toml --to 2010-01-01"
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
    for page in [files("docs", "md"), files(".", "md")].concat() {
        let text = fs::read_to_string(&page).unwrap();
        for target in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split([')', '#']).next().unwrap())
            .filter(|target| !target.contains(':'))
        {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}
