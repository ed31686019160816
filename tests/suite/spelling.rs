//! However a table is saved, it gives what the clean file gives.

use graspfolio::Rng;

use crate::common::{Scratch, shuffled};

#[derive(Clone)]
enum Cell {
    Text(&'static str),
    Date(u32, u32),
    /// In ten-thousandths; and whether it may be written in per cent.
    Number(i64, bool),
}

fn encode(text: &str, rng: &mut Rng) -> Vec<u8> {
    let wide = |mark: &str, bytes: fn(u16) -> [u8; 2]| format!("{mark}{text}").encode_utf16().flat_map(bytes).collect();
    match rng.below(6) {
        0 => format!("\u{feff}{text}").into(),
        1 => wide("\u{feff}", u16::to_le_bytes),
        2 => wide("\u{feff}", u16::to_be_bytes),
        3 => wide("", u16::to_le_bytes),
        4 => encoding_rs::WINDOWS_1252.encode(text).0.into(),
        _ => text.into(),
    }
}

/// Seed 0 is the clean file.
fn save(header: &[&str], rows: &[Vec<Cell>], seed: u32) -> Vec<u8> {
    let mut rng = Rng::new(seed);
    let mut pick = |count: usize| if seed == 0 { 0 } else { rng.below(count) };
    let (delimiter, end, dates) = ([",", ";", "\t", "|"][pick(4)], ["\n", "\r\n", "\r"][pick(3)], pick(6));
    let (comma, percent, grouped, quoted, casing) =
        (delimiter != "," && pick(2) == 1, pick(2) == 1, pick(2) == 1, pick(3) == 1, pick(3));
    let spell = |cell: &Cell| match *cell {
        Cell::Text(text) => text.into(),
        Cell::Date(month, day) => {
            let date = graspfolio::Date::from_ymd_opt(2020, month, day);
            let format = ["%F", "%d.%m.%Y", "%-m/%-d/%y", "%d-%b-%Y", "%Y%m%d", "%F 00:00:00"][dates];
            chrono::format::DelayedFormat::new(date, None, chrono::format::StrftimeItems::new(format)).to_string()
        }
        Cell::Number(units, share) => {
            let (one, digits, sign) = if share && percent { (100, 2, "%") } else { (10_000, 4, "") };
            let whole = units.abs() / one;
            let whole = if grouped && whole >= 1000 {
                format!("{}{}{:03}", whole / 1000, if comma { "." } else { "," }, whole % 1000)
            } else {
                whole.to_string()
            };
            format!(
                "{}{whole}{}{:0digits$}{sign}",
                if units < 0 { "-" } else { "" },
                if comma { "," } else { "." },
                units.abs() % one
            )
        }
    };
    let line = |cells: Vec<String>| {
        cells
            .into_iter()
            .map(|cell| if quoted || cell.contains(delimiter) { format!("\"{cell}\"") } else { cell })
            .collect::<Vec<_>>()
            .join(delimiter)
    };
    let name =
        |name: &&str| [name.to_string(), name.to_uppercase(), format!(" {} ", name.replace('_', " "))][casing].clone();
    let padding = delimiter.repeat(pick(2) * (header.len() - 1));
    let mut lines: Vec<String> = [format!("Quarterly export{padding}"), padding.clone()][..pick(3)].into();
    lines.push(line(header.iter().map(name).collect()));
    for row in shuffled(rows.len(), &mut Rng::new(seed)) {
        lines.push(line(rows[row].iter().map(spell).collect()));
        lines.extend((pick(8) == 1).then(|| padding.clone()));
    }
    lines.extend(
        [String::new(), format!("Source: back office{padding}"), "End of report".into()]
            .into_iter()
            .skip(pick(2))
            .take(pick(4)),
    );
    let text = lines.join(end) + ["", end][pick(2)];
    if seed == 0 { text.into() } else { encode(&text, &mut rng) }
}

#[test]
fn any_way_of_saving_gives_the_same_data_set_and_the_same_book() {
    use Cell::{Date, Number, Text};
    let firms = [("NA", "Société, Nord", 5000), ("TRUE", "Müller", 3000), ("007", "Total", 2000)];
    let row = |(month, day): (u32, u32), (k, (asset, name, weight)): (i64, (&'static str, &'static str, i64))| {
        vec![
            Date(month, day),
            Text(asset),
            Text(name),
            Number(13 * k - 7, false),
            Number(weight, true),
            Number(250 * k - 301, true),
            Number(12_345_678 + k, false),
        ]
    };
    let assets: Vec<_> = [(1, 31), (2, 28), (3, 2)]
        .into_iter()
        .flat_map(|date| (0..).zip(firms).map(move |firm| row(date, firm)))
        .collect();
    let risk: Vec<_> = firms.iter().map(|firm| vec![Text(firm.0), Text(firm.0), Number(firm.2 / 10, false)]).collect();
    let book: Vec<_> =
        firms.iter().zip([1250, 1250, 7500]).map(|(firm, weight)| vec![Text(firm.0), Number(weight, true)]).collect();
    let scratch = Scratch::new();
    scratch.write("s.rhai", "fn rebalance(p) {}");
    let outcome = |seed: u32| {
        scratch.write(
            "in/a.csv",
            save(
                &["date", "asset", "name", "alpha", "benchmark_weight", "forward_return", "market_cap"],
                &assets,
                seed,
            ),
        );
        scratch.write("in/cov.csv", save(&["row", "column", "value"], &risk, seed));
        scratch.write("book.csv", save(&["asset", "weight"], &book, seed));
        for command in ["import in --out data --overwrite", "run s.rhai --data data --holdings book.csv --out out"] {
            let output = scratch.run(command);
            assert_eq!(output.code, 0, "seed {seed}: {}", output.text);
        }
        ["data/assets", "data/covariance", "out/weights"].map(|table| scratch.table(&format!("{table}.parquet")))
    };
    let clean = outcome(0);
    assert_eq!(clean[0].text("asset")[..3], ["007", "NA", "TRUE"]);
    assert_eq!(clean[2].numbers("weight")[..3], [0.75, 0.125, 0.125]);
    for seed in 1..150 {
        assert_eq!(outcome(seed), clean, "seed {seed}");
    }
}

#[test]
fn any_way_of_saving_gives_the_same_mandate() {
    let scratch = Scratch::new();
    scratch.write("s.rhai", "fn rebalance(p) {}");
    let spellings = [
        "Fund mandate\r\n\r\nMax Names = 60\r\nSECTOR_BAND = 5%\r\nbeta-band = None\r\n\r\nApproved in March\r\n",
        "max_names = 60.0\rsector_band = 0,05 # tight\rbeta_band = 'none'",
    ];
    for (seed, text) in (1..20).zip(spellings.into_iter().cycle()) {
        scratch.write("m.toml", encode(text, &mut Rng::new(seed)));
        scratch.ok("run s.rhai --to 2010-01-01 --mandate m.toml --out out");
        let mandate = &scratch.json("out/summary.json")["mandate"];
        assert_eq!(
            ["max_names", "sector_band", "beta_band"].map(|key| mandate[key].as_f64()),
            [Some(60.0), Some(0.05), None]
        );
    }
    scratch.write("m.toml", "sector_band = 0.05\nmax_names 60\n");
    scratch.run("run s.rhai --mandate m.toml").has(1, &["m.toml", "line 2"]);
}

#[test]
fn damaged_files_never_cause_a_panic() {
    let (scratch, mut rng) = (Scratch::new(), Rng::new(11));
    let clean = b"date,asset,alpha,weight,return\n2020-01-31,A,0.1,0.5,0.01\n2020-01-31,B,0.2,0.5,0.02\n2020-02-28,A,0.1,0.4,0.03\n2020-02-28,B,0.2,0.6,0.04\n";
    let (mut refused, alphabet) = (0, b"\0\n\r\",;\t-.%9e \xff");
    for _ in 0..300 {
        let mut files = [clean.to_vec(), b",A,B\nA,0.04,0.01\nB,0.01,0.09\n".to_vec()];
        for _ in 0..1 + rng.below(3) {
            let file = &mut files[rng.below(2)];
            let place = rng.below(file.len());
            file.splice(place..(place + rng.below(4).pow(2)).min(file.len()), [alphabet[rng.below(alphabet.len())]]);
        }
        scratch.write("a.csv", &files[0]);
        scratch.write("cov.csv", &files[1]);
        let output = scratch.run("import a.csv cov.csv --out data --overwrite");
        assert!(
            output.code == 1 || (output.code == 0 && scratch.run("inspect data").code == 0),
            "{}\n{:?}",
            output.text,
            files.map(|file| file.escape_ascii().to_string())
        );
        refused += output.code;
    }
    assert!(refused > 100);
}
