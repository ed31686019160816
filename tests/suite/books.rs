//! Holdings as brokers and fund sites write them: each reconciles, or is refused by its row.

use graspfolio::desk::Book;
use graspfolio::import::{BookOptions, PriceSource, read_book};
use graspfolio::ndarray::Array2;
use graspfolio::{Column, Market, Result, Risk, Rng};

use crate::common::{Scratch, assert_near, day, price_paths, shuffled, weekdays, wide_csv};

const ASSETS: [&str; 8] = ["005930.KS", "BRK-B", "CASH", "KO", "MO", "PEP", "T", "XOM"];
const PRICES: [f64; 8] = [55.5, 410.25, 70.0, 60.0, 45.0, 170.0, 17.5, 110.0];

fn read_with(text: &str, options: &BookOptions) -> Result<Book> {
    let (scratch, assets) = (Scratch::new(), ASSETS.map(String::from).to_vec());
    let market = Market::new(day(), assets.clone(), Risk::dense(Array2::eye(8), &assets).unwrap()).unwrap();
    scratch.write("book.csv", text);
    read_book(&scratch.path("book.csv"), &market.with_column("price", Column::Numbers(PRICES.into())).unwrap(), options)
}

#[track_caller]
fn assert_fund(text: &str, value: f64, cash: f64) {
    let book = read_with(text, &BookOptions::default()).unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert!(
        (book.value.unwrap() - value).abs() < 1e-6 && (book.cash() * value - cash).abs() < 1e-6,
        "{book:?}\n{text}"
    );
}

#[track_caller]
fn assert_refused(text: &str, parts: &[&str]) {
    let error = read_with(text, &BookOptions::default()).expect_err(text).to_string();
    assert!(parts.iter().all(|part| error.contains(part)), "{error}\n{text}");
}

/// A statement with lots, sections, subtotals, a total and cash under random names. Also gives its value, its cash, and
/// the lines of its positions.
fn random_statement(rng: &mut Rng) -> (Vec<String>, f64, f64, Vec<usize>) {
    let pick = |rng: &mut Rng, choices: &[&'static str]| choices[rng.below(choices.len())];
    let (mut lines, mut positions, mut total) =
        (vec!["Symbol,Quantity,Price,Market Value".to_owned()], Vec::new(), 0.0);
    let subtotal = pick(rng, &["", "Subtotal", "Section", "Zwischensumme"]);
    for _ in 0..1 + rng.below(3) {
        let mut section = 0.0;
        for i in shuffled(8, rng).into_iter().filter(|&i| ASSETS[i] != "CASH").take(2 + rng.below(3)) {
            let shares = 1 + rng.below(900);
            section += shares as f64 * PRICES[i];
            positions.push(lines.len());
            lines.push(format!("{},{shares},{},{:.2}", ASSETS[i], PRICES[i], shares as f64 * PRICES[i]));
        }
        lines.extend((!subtotal.is_empty()).then(|| format!("{subtotal},,,{section:.2}")));
        total += section;
    }
    let cash = rng.below(500_000) as f64 / 100.0;
    let name = pick(rng, &["USD", "Cash & Cash Investments", "CASH_USD", "FDRXX**", "Money Market"]);
    lines.push(match rng.below(3) {
        0 => format!("{name},--,--,{cash}"),
        1 => format!("{name},{cash},1,{cash}"),
        _ => format!("{name},{cash},100,{cash}"),
    });
    let footer = pick(rng, &["Account Total", "Net worth", "", "NAV", "Gesamt", "Portfolio value"]);
    lines.extend((rng.below(4) > 0).then(|| format!("{footer},,,{:.2}", total + cash)));
    (lines, total + cash, cash, positions)
}

#[test]
fn random_statements_give_their_true_value_and_cash() {
    let mut rng = Rng::new(21);
    for _ in 0..500 {
        let (lines, value, cash, _) = random_statement(&mut rng);
        assert_fund(&lines.join("\n"), value, cash);
    }
}

#[test]
fn a_wrong_digit_in_any_position_is_refused_by_its_line() {
    let mut rng = Rng::new(22);
    for _ in 0..300 {
        let (mut lines, _, _, positions) = random_statement(&mut rng);
        let place = positions[rng.below(positions.len())];
        let mut cells: Vec<String> = lines[place].split(',').map(String::from).collect();
        let column = 1 + rng.below(2);
        cells[column] = (10.0 * cells[column].parse::<f64>().unwrap()).to_string();
        lines[place] = cells.join(",");
        assert_refused(&lines.join("\n"), &[&format!("line {}", place + 1), &cells[0]]);
    }
}

#[test]
fn totals_are_found_wherever_they_stand_and_must_add_up() {
    assert_fund("ticker,value\nMy fund,1500\nKO,600\nMO,900\n", 1500.0, 0.0);
    assert_fund("ticker,value\nStaples,1500\nKO,600\nMO,900\nEnergy,220\nXOM,220\n", 1720.0, 0.0);
    assert_fund("ticker,value\nKO,600\nMO,600\nGONE,600\n", 1800.0, 0.0);
    assert_refused("ticker,value\nKO,600\nMO,900\nTotal,2100\n", &["line 4", "1500"]);
    assert_refused("ticker,value\nKO,600\nMO,900\nXYZ,1500\n", &["line 4", "if it is a total"]);
    assert_refused("ticker,value,weight\nKO,600,10\nMO,900,15\n", &["sum to 25"]);
    assert_refused("ticker,value,weight\nKO,600,60\nMO,900,40\n", &["line", "weight of"]);
}

#[test]
fn cash_in_two_currencies_needs_a_rate() {
    let text = "ticker,value\nKO,6000\nEUR,1000\nKRW,2000000\n";
    assert_refused(text, &["line 4", "--rate"]);
    let mut options = BookOptions::default();
    options.rates.insert("KRW".into(), 0.0007);
    assert_near(read_with(text, &options).unwrap().value.unwrap(), 8400.0, 1e-9);
    assert_fund("ticker,shares,price,value\nKO,100,60,6000\nUSD,50,100,50\nJPY,100000,0.67,670\n", 6720.0, 720.0);
    assert_refused("ticker,value,currency\nKO,6000,USD\n005930.KS,555000,KRW\n", &["line 3", "KRW and USD"]);
}

#[test]
fn a_stock_named_cash_is_told_by_its_other_cells() {
    assert_refused("ticker,shares\nKO,10\nCASH,500\n", &["line 3", "$CASH"]);
    assert_fund("ticker,shares\nKO,10\nCASH,5\n$CASH,500\n", 1450.0, 500.0);
    assert_fund("ticker,shares,price\nKO,10,60\nCASH,500,1\n", 1100.0, 500.0);
    assert_fund("ticker,shares,price\nKO,10,60\nCASH,5,70\n", 950.0, 0.0);
}

#[test]
fn a_near_identifier_is_suggested_before_it_is_sold() {
    for (written, meant) in [("BRK.B", "BRK-B"), ("5930", "005930.KS"), ("ko", "KO"), ("XOM US Equity", "XOM")] {
        assert_refused(&format!("ticker,value\nMO,100\n{written},70\n"), &["line 3", &format!("`{meant}`")]);
    }
    assert_fund("ticker,value\nMO,100\nBRK.A,70\n", 170.0, 0.0);
}

#[test]
fn prices_far_from_the_datas_stop_until_one_side_is_chosen() {
    let text = "ticker,shares,price\nKO,300,20\nMO,100,45\n";
    assert_refused(text, &["line 2", "10500.00", "--prices book"]);
    let mut options = BookOptions::default();
    options.prices = Some(PriceSource::Book);
    assert_eq!(read_with(text, &options).unwrap().value, Some(10_500.0));
}

#[test]
fn books_of_several_dates_are_not_summed_as_lots() {
    let book = read_with(
        "date,asset,weight\n2019-11-29,KO,1\n2019-12-31,KO,0.25\n2019-12-31,MO,0.75\n",
        &BookOptions::default(),
    );
    assert_eq!(book.unwrap().holdings.unwrap().iter().collect::<Vec<_>>(), [("KO", 0.25), ("MO", 0.75)]);
    assert_refused("as of,ticker,shares\n2019-11-29,KO,5\n2019-12-31,KO,6\n", &["another date"]);
    assert_fund("trade date,ticker,shares\n2019-11-29,KO,5\n2019-12-31,KO,6\n", 660.0, 0.0);
}

#[test]
fn fractional_orders_and_their_cash_read_back_as_the_same_fund() {
    let scratch = Scratch::new();
    let names = ["=A1", "-B", "CASH", "+D", "EEE"];
    scratch.write("prices.csv", wide_csv(&names, &weekdays(200), &price_paths(5, 200, &mut Rng::new(3))));
    scratch.ok("import prices.csv --benchmark equal --latest --out data");
    let flags = "--data data --mandate plain --set trading_cost=0.001";
    scratch.ok(&format!("rebalance optimal {flags} --value 1000 --lot 0.01 --out first")).has(0, &["worth 1000.00"]);
    let trades = scratch.table("first/trades.parquet");
    assert!(trades.numbers("shares").iter().all(|shares| (100.0 * shares).round() / 100.0 == *shares));
    trades.numbers("weight_after").into_iter().for_each(|weight| assert_near(weight, 0.2, 0.003));

    scratch.ok(&format!("rebalance optimal {flags} --holdings first/weights.csv --lot 0.01 --out second"));
    let [first, second] = ["first", "second"].map(|folder| scratch.json(&format!("{folder}/rebalance.json")));
    assert_near(second["value"].as_f64().unwrap(), 1000.0 * (1.0 - first["estimated_cost"].as_f64().unwrap()), 1e-9);
    assert_near(second["cash_before"].as_f64().unwrap(), first["cash"].as_f64().unwrap(), 1e-9);
    scratch.run("check --data data --holdings first/trades.csv").has(1, &["a list of trades"]);
}

#[test]
fn dust_and_a_target_far_under_one_share_buy_nothing() {
    let scratch = Scratch::new();
    let prices = [50.0, 50.0, 2000.0].map(|level| (0..60).map(|k| level + f64::from(k % 2 - 1)).collect());
    scratch.write("prices.csv", wide_csv(&["A", "B", "DEAR"], &weekdays(60), &prices));
    scratch.ok("import prices.csv --benchmark equal --latest --out data");
    for (weights, value) in [("0.499, 0.499, 0.002", "--value 20000"), ("0.5, 0.5 - 1e-9, 1e-9", "")] {
        scratch.write("s.rhai", format!("fn rebalance(problem) {{ [{weights}] }}"));
        scratch.ok(&format!("rebalance s.rhai --data data --mandate plain {value}"));
        assert_eq!(scratch.table("rebalance/trades.parquet").text("asset").len(), 2);
    }
}
