//! A scratch folder to run the program in, Parquet helpers, and random problems.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_cast::cast;
use arrow_schema::DataType;
use arrow_select::concat::concat_batches;
use graspfolio::ndarray::Array2;
use graspfolio::{Column, Dataset, Date, Holdings, Mandate, Market, Problem, Risk, Rng};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The first four dates of the sample.
pub const SHORT: &str = "--to 2010-04-01";

pub struct Scratch(tempfile::TempDir);

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub text: String,
}

impl Output {
    #[track_caller]
    pub fn has(&self, code: i32, parts: &[&str]) -> &Self {
        assert_eq!(self.code, code, "{}", self.text);
        for part in parts {
            assert!(self.text.contains(part), "`{part}` is not in:\n{}", self.text);
        }
        self
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// `@` stands for the project's folder.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_graspfolio"));
        command.args(line.split_whitespace().map(|word| word.replace('@', ROOT))).current_dir(self.0.path());
        command
    }

    pub fn run(&self, line: &str) -> Output {
        let done = self.command(line).output().unwrap();
        let stdout = String::from_utf8(done.stdout).unwrap();
        Output {
            code: done.status.code().unwrap_or(-1),
            text: format!("{stdout}{}", String::from_utf8_lossy(&done.stderr)),
            stdout,
        }
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Output {
        let output = self.run(line);
        output.has(0, &[]);
        output
    }

    /// Runs the body of `rebalance` on the sample's first date.
    pub fn script(&self, body: &str, flags: &str) -> Output {
        self.write("s.rhai", format!("fn rebalance(problem) {{\n{body}\n}}"));
        self.run(&format!("run s.rhai --to 2010-01-01 {flags}"))
    }

    pub fn table(&self, name: &str) -> Table {
        Table::read(&self.path(name))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Table(pub RecordBatch);

impl Table {
    pub fn read(path: &Path) -> Self {
        let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
        let schema = reader.schema().clone();
        Self(concat_batches(&schema, &reader.build().unwrap().map(Result::unwrap).collect::<Vec<_>>()).unwrap())
    }

    pub fn write(&self, path: &Path) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let mut writer = ArrowWriter::try_new(File::create(path).unwrap(), self.0.schema(), None).unwrap();
        writer.write(&self.0).unwrap();
        writer.close().unwrap();
    }

    pub fn column(&self, name: &str, to: &DataType) -> ArrayRef {
        cast(self.0.column_by_name(name).unwrap_or_else(|| panic!("no column {name}")), to).unwrap()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.column(name, &DataType::Float64)
            .as_primitive::<Float64Type>()
            .iter()
            .map(|x| x.unwrap_or(f64::NAN))
            .collect()
    }

    pub fn text(&self, name: &str) -> Vec<String> {
        self.column(name, &DataType::Utf8).as_string::<i32>().iter().map(|x| x.unwrap_or_default().into()).collect()
    }

    /// Replaces a column, or drops it.
    pub fn with(&self, name: &str, array: Option<ArrayRef>) -> Self {
        let names = self.0.schema_ref().fields().iter().map(|field| field.name().clone());
        let kept = names.zip(self.0.columns().iter().cloned()).filter(|(known, _)| known != name);
        Self(RecordBatch::try_from_iter(kept.chain(array.map(|array| (name.into(), array)))).unwrap())
    }

    pub fn map(&self, name: &str, change: impl Fn(usize, f64) -> f64) -> Self {
        let values = self.numbers(name).into_iter().enumerate().map(|(row, x)| change(row, x));
        self.with(name, Some(std::sync::Arc::new(arrow_array::Float64Array::from_iter_values(values))))
    }

    pub fn rows(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let rows = arrow_array::UInt64Array::from_iter_values(rows.into_iter().map(|row| row as u64));
        Self(arrow_select::take::take_record_batch(&self.0, &rows).unwrap())
    }
}

/// The weekdays from Monday 4 January 2021 on.
pub fn weekdays(count: usize) -> Vec<Date> {
    let first = Date::from_ymd_opt(2021, 1, 4).unwrap().to_epoch_days();
    (0..count as i32).map(|k| Date::from_epoch_days(first + k / 5 * 7 + k % 5).unwrap()).collect()
}

/// A synthetic price path for each asset, in cents, with a daily volatility of 1%.
pub fn price_paths(assets: usize, days: usize, rng: &mut Rng) -> Vec<Vec<f64>> {
    let path = |_| {
        let mut price = 20.0 + 200.0 * rng.uniform();
        let step = |_| {
            price *= 1.0 + 0.01 * rng.normal();
            (100.0 * price).round() / 100.0
        };
        (0..days).map(step).collect()
    };
    (0..assets).map(path).collect()
}

/// A CSV with a row per date and a column per name. NaN is an empty cell.
pub fn wide_csv(names: &[impl AsRef<str>], dates: &[Date], columns: &[Vec<f64>]) -> String {
    let mut text = names.iter().fold("date".to_owned(), |line, name| format!("{line},{}", name.as_ref()));
    for (row, date) in dates.iter().enumerate() {
        let cell = |column: &Vec<f64>| if column[row].is_nan() { ",".into() } else { format!(",{}", column[row]) };
        text += &format!("\n{date}{}", columns.iter().map(cell).collect::<String>());
    }
    text + "\n"
}

pub fn shuffled(count: usize, rng: &mut Rng) -> Vec<usize> {
    graspfolio::ranking(&(0..count).map(|_| rng.uniform()).collect::<Vec<_>>())
}

pub fn mandate(toml: &str) -> Mandate {
    let mut mandate = Mandate::default();
    mandate.periods_per_year = Some(13.0);
    mandate.apply_toml(toml).unwrap();
    mandate
}

pub fn names(count: usize) -> Vec<String> {
    (0..count).map(|i| format!("A{i:03}")).collect()
}

pub fn day() -> Date {
    Date::from_ymd_opt(2020, 1, 31).unwrap()
}

/// A date of the sample, with the optimum of two dates earlier as its book.
pub fn sample_problem(index: usize, toml: &str) -> Problem {
    static SAMPLE: std::sync::LazyLock<Dataset> = std::sync::LazyLock::new(|| Dataset::sample().unwrap());
    let market = |index: usize| SAMPLE.market(SAMPLE.dates()[index]).unwrap();
    let earlier = Problem::new(market(index - 2), Mandate::default(), None).unwrap();
    let weights = graspfolio::optimize(&earlier, &Default::default()).unwrap().weights.unwrap();
    let book = Holdings::new(earlier.market().assets().iter().cloned().zip(weights)).unwrap();
    Problem::new(market(index), mandate(toml), Some(&book)).unwrap()
}

pub fn covariance(problem: &Problem) -> Array2<f64> {
    let n = problem.size();
    let rows: Vec<Vec<f64>> =
        (0..n).map(|i| problem.market().risk().times(&(0..n).map(|j| f64::from(i == j)).collect::<Vec<_>>())).collect();
    Array2::from_shape_fn((n, n), |(i, j)| rows[i.min(j)][i.max(j)])
}

/// The same problem with its covariance written out.
pub fn densified(problem: &Problem) -> Problem {
    problem.with_risk(Risk::dense(covariance(problem), problem.market().assets()).unwrap()).unwrap()
}

pub fn plain_market(covariance: Array2<f64>, alpha: Vec<f64>) -> Market {
    let assets = names(alpha.len());
    Market::new(day(), assets.clone(), Risk::dense(covariance, &assets).unwrap())
        .unwrap()
        .with_column("alpha", Column::Numbers(alpha))
        .unwrap()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not {expected} within {tolerance}");
}
