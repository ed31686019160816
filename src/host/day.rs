//! What can be done with one date's problem besides calling a script's functions on it.

use std::path::Path;

use rhai::Dynamic;
use serde_json::{Value, json};

use super::data::{Data, Table};
use super::outcome::Outcome;
use super::plan::{ExactBook, Plan};
use super::waiting::{Poll, Steps, deadline, on_pool};
use crate::backtest::period::Decision;
use crate::desk::{Book, TradeOptions, plan_trades};
use crate::error::{Error, Result};
use crate::import::book::FUND_CASH;
use crate::model::Date;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::market::Column;
use crate::model::problem::Problem;
use crate::model::risk::Form;
use crate::note::{Note, NoteKind};
use crate::optimize::OptimizeOptions;
use crate::report::lots::{self, After};
use crate::report::{desk, frontier as report};
use crate::script::bridge;
use crate::store::frame::{Cells, Frame};

/// One date's problem, the book that it was made with, and what a user should hear about both.
pub struct Today {
    pub problem: Dynamic,
    pub book: Dynamic,
    pub notes: Vec<Note>,
}

/// The problem of a date, by default the last.
pub fn problem(data: &Data, date: Option<Date>, plan: &Plan, holdings: Option<Table>) -> Result<Today> {
    let dataset = data.dataset();
    let mandate = plan.request(Vec::new())?.backtest(Mandate::default(), &[])?.mandate_on(dataset);
    let market = dataset.market(date.unwrap_or(dataset.last_date()))?;
    let mut notes = dataset.notes_on(&market, &mandate)?;
    let book = plan.book(holdings, &market, &mandate, &mut notes)?;
    let (problem, revalued) = book.problem(market, mandate, None)?;
    notes.extend(NoteKind::Mandate.notes(revalued));
    Ok(Today { problem: Dynamic::from(problem), book: Dynamic::from(book), notes })
}

/// The book that came with a problem. One in a back-test has only its weights.
fn book_of(problem: &Problem, book: Option<&Dynamic>) -> Result<Book> {
    let from_weights = || Ok(Book { holdings: positions(problem).map(Holdings::new).transpose()?, ..Book::default() });
    book.and_then(|book| book.clone().try_cast()).map_or_else(from_weights, Ok)
}

/// How each row of a book was read.
pub fn reading(problem: &Dynamic, book: Option<&Dynamic>) -> Result<Outcome> {
    let rows = book_of(&problem_in(problem)?, book)?.rows;
    Ok(Outcome { tables: vec![("reading", crate::report::reading::frame(&rows).0)], ..Outcome::default() })
}

pub fn save_problem(problem: &Dynamic, path: &Path) -> Result<()> {
    problem_in(problem)?.save(path)
}

pub fn load_problem(path: &Path) -> Result<Dynamic> {
    Problem::load(path).map(Dynamic::from)
}

fn problem_in(value: &Dynamic) -> Result<Problem> {
    value.clone().try_cast().ok_or_else(|| Error::new("this is not a problem").usage())
}

/// The positions before trading, the departed ones too; none from cash.
fn positions(problem: &Problem) -> Option<Vec<(String, f64)>> {
    let inside = problem.market().assets().iter().cloned().zip(problem.holdings()?.iter().copied());
    Some(inside.filter(|(_, weight)| *weight != 0.0).chain(problem.departed().iter().cloned()).collect())
}

pub fn frontier(problem: &Dynamic, limit: Option<&str>, points: usize, effort: usize, poll: Poll) -> Result<Outcome> {
    let (problem, options) =
        (problem_in(problem)?, OptimizeOptions { effort, deadline: deadline(), ..Default::default() });
    let found =
        on_pool(&Steps::default(), poll, || crate::optimize::frontier_along(&problem, limit, points, &options))?;
    let page =
        report::page(&format!("The frontier on {}.", problem.market().date()), limit, false, &found, problem.market());
    Ok(Outcome {
        tables: vec![("frontier", report::rows(&found).0), ("weights", report::weights(&found, problem.market()).0)],
        files: report::files(page, &found, problem.market(), false)?,
        text: format!("{}\n{}", report::overview(&found), report::legend(limit)),
        ..Outcome::default()
    })
}

/// The trades from the problem's book to `weights`.
pub fn trades(
    problem: &Dynamic,
    book: Option<&Dynamic>,
    weights: &Dynamic,
    options: TradeOptions,
    poll: Poll,
) -> Result<Outcome> {
    let problem = problem_in(problem)?;
    let decision = Decision::weights(bridge::weights(&problem, weights)?);
    let book = book_of(&problem, book)?;
    let plan = on_pool(&Steps::default(), poll, || plan_trades(&problem, decision, &book, &options))?;
    let lines =
        [vec![desk::fund_line(&plan, &book)], desk::outcome_lines(&plan), vec![desk::verdict_line(&plan.explanation)]]
            .concat();
    let (list, held) = (desk::trade_table(&plan), desk::position_table(&plan, problem.market(), FUND_CASH));
    let summary = desk::summary(&plan, &book, Value::Null, problem.mandate());
    let after = Some(After { plan: &plan, book: &book, market: problem.market() });
    let sales = lots::sales(&plan.trades, plan.value.unwrap_or(f64::NAN));
    Ok(Outcome {
        files: desk::files(&plan, &book, problem.market(), &held, &lines, &summary)?,
        text: format!("{}\n\n{}", desk::trades(&list).1, lines.join("\n")),
        tables: vec![
            ("trades", list.0),
            ("weights", held.0),
            ("sales", sales.0),
            ("lots", lots::lots(after).0),
            ("recent", lots::recent(after).0),
        ],
        notes: NoteKind::Mandate.notes(plan.notes),
        summary,
    })
}

/// The upper triangle of a matrix over `labels`.
fn triangle(labels: &[String], value: impl Fn(usize, usize) -> f64) -> Frame {
    let pairs = || (0..labels.len()).flat_map(|i| (i..labels.len()).map(move |j| (i, j)));
    Frame::default()
        .with("row", Cells::text(pairs().map(|(i, _)| &labels[i])))
        .with("column", Cells::text(pairs().map(|(_, j)| &labels[j])))
        .with("value", Cells::numbers(pairs().map(|(i, j)| value(i, j))))
}

/// The tables of a data set of this one date, with nothing later in them. The summary has the date, and a plan with the
/// mandate and the book. Together they make the same problem again.
pub fn snapshot(problem: &Dynamic, book: Option<&Dynamic>) -> Result<Outcome> {
    let problem = problem_in(problem)?;
    let (market, assets) = (problem.source(), problem.market().assets());
    let keys = || Frame::default().with("asset", Cells::text(assets));
    let mut columns = market.columns.clone();
    let mut tables = Vec::new();
    match &market.risk().form {
        Form::Dense(dense) => tables.push(("covariance", triangle(assets, |i, j| dense.row(i)[j]).0)),
        Form::Factor { named, model } => {
            let add =
                |frame: Frame, (k, name): (usize, &String)| frame.with(name, Cells::Numbers(named.exposures.column(k)));
            tables.push(("exposures", named.names.iter().enumerate().fold(keys(), add).0));
            tables.push(("factor_covariance", triangle(&named.names, |i, j| named.covariance[[i, j]]).0));
            columns.insert("specific_variance".into(), Column::Numbers(model.specific.clone()));
        }
    }
    let cells = |column: Column| match column {
        Column::Numbers(values) => Cells::Numbers(values),
        Column::Text(labels) => Cells::text(labels),
    };
    tables
        .push(("assets", columns.into_iter().fold(keys(), |frame, (name, column)| frame.with(&name, cells(column))).0));
    if let Some(history) = &market.history {
        let (dates, returns) = history.dated_window(usize::MAX)?;
        // A date without any return is still a row of the history.
        let known = || returns.indexed_iter().filter(|((_, asset), value)| *asset == 0 || !value.is_nan());
        let frame = Frame::default()
            .with("date", Cells::dates(known().map(|((row, _), _)| dates[row])))
            .with("asset", Cells::text(known().map(|((_, asset), _)| &assets[asset])))
            .with("return", Cells::numbers(known().map(|(_, &value)| value)));
        tables.extend((frame.rows() > 0).then_some(("returns", frame.0)));
    }
    let mandate = json!([problem.mandate().to_json(), { "periods_per_year": problem.mandate().periods_per_year }]);
    let Book { value, shares, prices, .. } = book_of(&problem, book)?;
    let value = value.map(|value| value + problem.mandate().deposited);
    let ledger = problem.book().map(|book| book.ledger.clone()).unwrap_or_default();
    let book = ExactBook { holdings: positions(&problem), value, shares, prices, ledger };
    let summary = json!({ "date": market.date(), "plan": { "mandate": mandate, "exact_book": book } });
    Ok(Outcome { summary, tables, ..Outcome::default() })
}
