//! Brokers' statements: every row gets a role, doubt stops the reading, and the flag that the error names mends it.

use graspfolio::Rng;

use crate::common::{Output, Scratch, assert_near, shuffled, weekdays, wide_csv};

const ASSETS: [&str; 5] = ["KO", "MO", "NOK", "PEP", "XOM"];
const PRICES: [f64; 5] = [60.0, 45.0, 4.0, 170.0, 110.0];

/// A data set whose last prices are `PRICES`.
fn desk() -> Scratch {
    let scratch = Scratch::new();
    let path = |(asset, &last): (usize, &f64)| {
        (0..80).map(|day| last * (1.0 + ((79 - day) * (asset + 2) % 7) as f64 / 200.0)).collect()
    };
    let paths: Vec<Vec<f64>> = PRICES.iter().enumerate().map(path).collect();
    scratch.write("prices.csv", wide_csv(&ASSETS, &weekdays(80), &paths));
    scratch.ok("import prices.csv --benchmark equal --latest --out data");
    scratch
}

fn read(scratch: &Scratch, text: &str, flags: &[&str]) -> Output {
    scratch.write("book.csv", text);
    let done = scratch.command("holdings book.csv --data data --json").args(flags).output().unwrap();
    let stdout = String::from_utf8(done.stdout).unwrap();
    Output {
        code: done.status.code().unwrap(),
        text: format!("{stdout}{}", String::from_utf8_lossy(&done.stderr)),
        stdout,
    }
}

/// Also gives the role of each row.
#[track_caller]
fn assert_fund(scratch: &Scratch, text: &str, flags: &[&str], value: f64, cash: f64) -> Vec<String> {
    let output = read(scratch, text, flags);
    output.has(0, &[]);
    let reading: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
    let [seen_value, seen_cash] = ["value", "cash"].map(|key| reading[key].as_f64().unwrap());
    assert!((seen_value - value).abs() < 0.006 && (seen_cash - cash).abs() < 0.006, "{}", output.text);
    reading["rows"].as_array().unwrap().iter().map(|row| row["role"].as_str().unwrap().to_owned()).collect()
}

/// The reading stops, its error has `flags` in it, and with those it gives the fund.
#[track_caller]
fn assert_mended(scratch: &Scratch, text: &str, flags: &[&str], value: f64, cash: f64) {
    let refusal = read(scratch, text, &[]).has(1, &[]).text.replace('\'', "");
    let error = refusal.split("error:").last().unwrap();
    assert!(error.contains(&flags[..2].join(" ")), "{error}");
    assert_fund(scratch, text, flags, value, cash);
}

#[test]
fn numbers_outrank_words_in_telling_cash() {
    let scratch = desk();
    let accounts =
        "Symbol,Quantity,Market Value,Type\nKO,10,600,Cash\nGONE,10,900,Cash\nNOK,50,200,Margin\nSWEEP,300,300,Cash\n";
    assert_fund(&scratch, accounts, &[], 2000.0, 300.0);
    let names = "Symbol,Name,Quantity,Value\nKO,,10,600\nCALF,Small Cash Cows,10,450\nPHP,,10,150\n,Govt Oblig,70,70\n";
    assert_fund(&scratch, names, &[], 1270.0, 70.0);
    assert_fund(&scratch, "Symbol,Quantity,Price\nKO,10,60\nEUR,100,1.1\n", &[], 710.0, 110.0);
    assert_mended(&scratch, "Symbol,Quantity,Price\nKO,10,60\nUSD,5,40\n", &["--mark", "position=USD"], 800.0, 0.0);
}

#[test]
fn a_side_is_understood_or_stops_the_reading() {
    let scratch = desk();
    let book = |header: &str, long: &str, short: &str| format!("Ticker,{header},Shares\nPEP,{long},10\nKO,{short},5\n");
    for (header, long, short) in
        [("L/S", "L", "S"), ("Position", "LONG", "SHORT"), ("Is short", "no", "yes"), ("Side", "1", "-1")]
    {
        assert_fund(&scratch, &book(header, long, short), &[], 1400.0, 0.0);
    }
    assert_mended(&scratch, &book("Book", "Long", "Short"), &["--mark", "short=Book:Short"], 1400.0, 0.0);
    assert_mended(&scratch, &book("Side", "Long", "Borrowed"), &["--mark", "short=Side:Borrowed"], 1400.0, 0.0);
    assert_fund(&scratch, &book("Term", "Long", "Short"), &[], 2000.0, 0.0);
    assert_fund(&scratch, &book("View", "Buy", "Hold"), &[], 2000.0, 0.0);
    assert_mended(&scratch, &book("State", "Open", "Closed"), &["--skip", "State=Closed"], 1700.0, 0.0);
    assert_mended(&scratch, &book("What", "Bought", "Sold"), &["--drop", "What"], 2000.0, 0.0);
    read(&scratch, &book("Trans Code", "Buy", "CDIV"), &[]).has(1, &["a list of trades"]);
}

/// Positions and their lots in any of five forms. Also gives the fund's value.
fn random_lots(rng: &mut Rng) -> (String, f64) {
    let form = rng.below(5);
    let mut text =
        format!("Symbol,Quantity,Value,{}\n", ["Kind", "Remark", "Date acquired", "Date acquired", "Acquired"][form]);
    let mut total = 0.0;
    for i in shuffled(5, rng).into_iter().take(2 + rng.below(4)) {
        let lots: Vec<usize> = (0..1 + rng.below(3)).map(|_| 1 + rng.below(90)).collect();
        let row =
            |label: &str, shares: usize, last: &str| format!("{label},{shares},{},{last}\n", shares as f64 * PRICES[i]);
        if form < 4 {
            text += &row(ASSETS[i], lots.iter().sum(), if form == 0 { "Position" } else { "" });
        }
        for (turn, &shares) in lots.iter().enumerate() {
            let day = format!("2019-03-{}", 11 + turn);
            text += &match form {
                0 => row(ASSETS[i], shares, "Tax lot"),
                1 => row(&format!("  {day}"), shares, ""),
                2 => row("", shares, &day),
                _ => row(ASSETS[i], shares, &day),
            };
            total += shares as f64 * PRICES[i];
        }
    }
    (text, total)
}

#[test]
fn lots_count_once_in_whatever_form_they_are_listed() {
    let scratch = desk();
    let mut rng = Rng::new(31);
    for _ in 0..60 {
        let (text, value) = random_lots(&mut rng);
        assert_fund(&scratch, &text, &[], value, 0.0);
    }
    let unmarked = "Symbol,Quantity\nKO,30\nKO,10\nKO,20\nMO,10\nMO,10\n";
    assert_mended(&scratch, unmarked, &["--repeats", "lots"], 2250.0, 0.0);
    assert_mended(&scratch, unmarked, &["--repeats", "sum"], 4500.0, 0.0);
    read(&scratch, "Symbol,Quantity,Row type\nKO,30,Summary\nKO,20,Lot\n", &[]).has(1, &["line 2", "lots sum to 20"]);
    assert_mended(
        &scratch,
        "Symbol,Quantity,Row type\nKO,30,Lot\nKO,7,Memo\n",
        &["--skip", "Row type=Memo"],
        1800.0,
        0.0,
    );
}

#[test]
fn a_statement_of_several_tables_gives_its_positions_and_accounts_for_every_row() {
    let scratch = desk();
    let text = "Statement,Header,Field Name,Field Value\nStatement,Data,Base Currency,EUR\n\
        Net Asset Value,Header,Asset Class,Current Total\nNet Asset Value,Data,Cash ,100\nNet Asset Value,Data,Stock,1500\n\
        Trades,Header,Symbol,Quantity,Proceeds\nTrades,Data,MO,20,-900\n\
        Open Positions,Header,DataDiscriminator,Currency,Symbol,Quantity,Value\n\
        Open Positions,Data,Summary,USD,KO,10,600\nOpen Positions,Data,Lot,USD,KO,10,600\n\
        Open Positions,Data,Summary,USD,MO,20,900\nOpen Positions,Total,,USD,,,1500\n";
    read(&scratch, text, &[]).has(1, &["EUR and USD", "--rate"]);
    let roles = assert_fund(&scratch, text, &["--rate", "EUR=1.2"], 1620.0, 120.0);
    let counted: Vec<&str> = roles.iter().map(String::as_str).filter(|role| *role != "passed over").collect();
    assert_eq!((roles.len(), counted), (text.lines().count(), vec!["cash", "position", "lot", "position", "total"]));

    let table = |title: &str, row: &str| format!("{title}\nSymbol,Quantity,Value,Weight\n{row},100%\n\n");
    assert_fund(&scratch, &(table("Mine", "KO,10,600") + table("Ours", "MO,10,450").as_str()), &[], 1050.0, 0.0);
    let two_days = table("As of 30 April 2021", "KO,10,600") + table("As of 31 May 2021", "KO,20,1200").as_str();
    read(&scratch, &two_days, &[]).has(1, &["--table"]);
    assert_fund(&scratch, &two_days, &["--table", "may"], 1200.0, 0.0);
    let with_trades = "Symbol,Shares\nKO,10\n\nDate,Action,Symbol,Shares,Price,Fee\n2021-02-01,Sell,MO,5,44,1\n";
    assert_fund(&scratch, with_trades, &[], 600.0, 0.0);
}

#[test]
fn what_is_not_modelled_is_named_and_can_be_set_aside() {
    let scratch = desk();
    let text = "Symbol,Quantity,Price,Value\nKO,10,60,600\nKO 06/18/2021 65.00 C,2,1.5,300\nCash,,,100\nTotal,,,1000\n";
    read(&scratch, text, &[]).has(0, &["options are not modelled", "--set-aside options"]);
    assert_fund(&scratch, text, &["--set-aside", "options"], 700.0, 100.0);
    let by_underlying = "Symbol,Quantity,Call/Put\nKO,10,\nKO,2,Put\n";
    assert_mended(&scratch, by_underlying, &["--set-aside", "options"], 600.0, 0.0);
    let future = "Symbol,Asset class,Value\nKO,Equity,600\nESM1,Futures,208000\n";
    assert_mended(&scratch, future, &["--set-aside", "derivatives"], 600.0, 0.0);
}

#[test]
fn odd_printing_is_read_and_a_file_without_a_header_keeps_its_first_row() {
    let scratch = desk();
    let disclaimer = format!("Symbol,Shares\nKO,10\n\n\"{}\",\n", "No advice.\n".repeat(25));
    assert_fund(&scratch, &disclaimer, &[], 600.0, 0.0);
    read(&scratch, "Symbol,Shares\nKO,10\n\"MO,5\nPEP,3\n", &[]).has(1, &["a quote opens"]);
    assert_fund(&scratch, "Symbol,Value\nKO,600.1234\nMO,450.0011\nTotal,1050.12\n", &[], 1050.1245, 0.0);
    assert_mended(&scratch, "KO,10\nMO,20\n", &["--column", "asset=#1", "--column", "shares=#2"], 1500.0, 0.0);
    assert_mended(&scratch, "Symbol,Shares\nKO,10\nxom,1\n", &["--rename", "xom=XOM"], 710.0, 0.0);
    let quantities = "Symbol,Amount,Value in EUR\nKO,10,600\n";
    assert_mended(&scratch, quantities, &["--column", "shares=Amount"], 600.0, 0.0);
    let all_summed = "Symbol,Shares,Price,Value\nKO,10,60,600\nMO,20,45,900\nTotal,30,105,1500\n";
    assert_fund(&scratch, all_summed, &[], 1500.0, 0.0);
    let unread_cash = "Symbol,Quantity,Value in EUR\nKO,10,600\n,,150\n";
    read(&scratch, unread_cash, &[]).has(1, &["line 3", "--column 'value=Value in EUR'"]);
}

#[test]
fn saved_choices_read_the_next_file_and_the_reading_stays_with_the_trades() {
    let scratch = desk();
    scratch.write("book.csv", "Depot;Papier;Stück\nA;KO;10\nB;MO;99\nA;Konto;400\n");
    scratch.ok("holdings book.csv --column asset=Papier --column shares=Stück --keep Depot=A --mark cash=Konto --save-layout mine.toml");
    scratch
        .ok("rebalance optimal --data data --mandate plain --holdings book.csv --layout mine.toml")
        .has(0, &["worth 1000.00, of which 400.00"]);
    assert!(scratch.read("rebalance/reading.csv").contains("book.csv,3,passed over"));
    scratch.run("holdings book.csv --save-layout book.csv").has(1, &["would be overwritten"]);
    scratch.run("holdings book.csv --layout mine.toml --keep Depto=A").has(1, &["did you mean `Depot`"]);
}

#[test]
fn a_hand_written_book_gets_no_allowance_for_cash_and_money_is_no_weight() {
    let scratch = desk();
    scratch.write("book.csv", "date,asset,weight\n2021-04-23,KO,0.5\n2021-04-23,CASH,0.5\n");
    scratch.run("check --data data --mandate plain --holdings book.csv").has(1, &["BREACH of budget"]);
    scratch.write("book.csv", "asset,weight\nKO,300\nMO,200\n");
    scratch
        .run("check --data data --mandate plain --set min_invested=0.9 --holdings book.csv")
        .has(1, &["5.0 times the fund"]);
}

#[test]
fn a_trade_through_zero_opens_in_whole_lots() {
    let scratch = desk();
    scratch.write("book.csv", "asset,shares\nKO,733\nMO,-419\n$CASH,500000\n");
    scratch.write("s.rhai", "fn rebalance(problem) { [-0.25, 0.7, 0, 0.55, 0] }");
    scratch.ok("rebalance s.rhai --data data --mandate plain --set max_short=0.3 --holdings book.csv --lot 50");
    let trades = scratch.table("rebalance/trades.parquet");
    assert_eq!(trades.text("side"), ["sell", "short", "cover", "buy", "buy"]);
    for (shares, after) in trades.numbers("shares").into_iter().zip(trades.numbers("shares_after")) {
        assert!(after == 0.0 || shares % 50.0 == 0.0, "{shares}");
    }
    assert_near(trades.numbers("weight_after")[1], -0.25, 0.01);
}
