//! OR-Library's portfolio files: the number of assets, each one's mean and standard deviation, then `i j correlation`.

use std::io::Read;
use std::path::Path;

use super::covariance::Covariances;
use super::findings::Findings;
use super::panel::{Panel, UNDATED};
use crate::error::{Error, Result};
use crate::model::risk::MOST_DENSE_ASSETS;
use crate::tabular::numbers::parse_either;

fn numbers(line: &str) -> Option<Vec<f64>> {
    line.split_whitespace().map(parse_either).collect()
}

/// Whether a file opens with a lone whole number and then a pair of numbers.
pub(super) fn recognise(path: &Path) -> bool {
    let mut start = Vec::new();
    let read =
        path.is_file() && std::fs::File::open(path).and_then(|file| file.take(256).read_to_end(&mut start)).is_ok();
    let text = crate::text::decode(&start).ok().filter(|_| read).unwrap_or_default();
    let mut lines = text.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
    lines.next().is_some_and(|line| line.trim().parse::<u64>().is_ok())
        && lines.next().and_then(numbers).is_some_and(|pair| pair.len() == 2)
}

/// Assets are named by their numbers, from 1.
pub(super) fn read(path: &Path, panel: &mut Panel, risk: &mut Covariances, findings: &mut Findings) -> Result<()> {
    let (text, label) = (crate::text::read(path)?, path.display().to_string());
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    let fault = |line: usize, wanted: &str| {
        Error::file(path, format_args!("line {line}: expected {wanted}; get the OR-Library file again"))
    };
    let count = lines
        .next()
        .and_then(|(_, line)| line.trim().parse::<usize>().ok())
        .filter(|count| (1..=MOST_DENSE_ASSETS).contains(count));
    let count = count.ok_or_else(|| fault(1, &format!("from 1 to {MOST_DENSE_ASSETS} assets")))?;
    panel.begin_table(&label);
    let (alpha, mut deviations, mut pairs) = (panel.add_field("alpha", false, &label)?, Vec::new(), 0);
    for (line, text) in lines {
        let is_asset = |number: f64| number.fract() == 0.0 && (1.0..=count as f64).contains(&number);
        match numbers(text).as_deref() {
            Some(&[mean, deviation]) if deviations.len() < count && deviation >= 0.0 => {
                deviations.push(deviation);
                panel.push(UNDATED, &deviations.len().to_string(), alpha, line, mean)?;
            }
            _ if deviations.len() < count => return Err(fault(line, "a mean and a standard deviation")),
            Some(&[i, j, correlation]) if is_asset(i) && is_asset(j) && correlation.abs() <= 1.0 => {
                pairs += 1;
                risk.add_entry(
                    &label,
                    &i.to_string(),
                    &j.to_string(),
                    correlation * deviations[i as usize - 1] * deviations[j as usize - 1],
                )?;
            }
            _ => return Err(fault(line, "two assets' numbers and their correlation")),
        }
    }
    if pairs < count * (count + 1) / 2 {
        return Err(fault(
            text.lines().count(),
            &format!("{} correlations, but the file ends after {pairs}", count * (count + 1) / 2),
        ));
    }
    findings.note(format!(
        "{label}: an OR-Library set of {count} assets; the mean return is the alpha, and both are weekly as published"
    ));
    Ok(())
}
