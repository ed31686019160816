//! A result folder holds one whole result.

use crate::common::{SHORT, Scratch};

#[test]
fn no_command_writes_into_anothers_folder() {
    let scratch = Scratch::new();
    scratch.write("e.rhai", "fn experiment() { 1 }");
    let commands = [
        format!("run optimal {SHORT}"),
        "run e.rhai".into(),
        "rebalance optimal".into(),
        format!("batch optimal {SHORT}"),
        "compare 0".into(),
    ];
    for (own, command) in commands.iter().enumerate() {
        scratch.ok(&format!("{command} --out {own}"));
    }
    for (own, command) in commands.iter().enumerate() {
        for folder in 0..commands.len() {
            scratch.run(&format!("{command} --out {folder}")).has(i32::from(folder != own), &[]);
        }
    }
    scratch.write("mine/weights.csv", "mine");
    scratch.run("rebalance optimal --out mine").has(1, &["would be overwritten"]);
    assert_eq!(scratch.read("mine/weights.csv"), "mine");
}

#[test]
fn a_result_is_replaced_whole_beside_other_files_and_in_the_current_folder() {
    let scratch = Scratch::new();
    scratch.write("busy/notes.txt", "mine");
    for out in ["alone", "busy", "."] {
        scratch.ok(&format!("run optimal {SHORT} --out {out}"));
        scratch.ok(&format!("run optimal --to 2010-01-01 --out {out}"));
        assert_eq!(scratch.json(&format!("{out}/summary.json"))["dates"]["all"], 1);
        assert_eq!(scratch.table(&format!("{out}/periods.parquet")).0.num_rows(), 1);
        let names = std::fs::read_dir(scratch.path(out)).unwrap().map(|entry| entry.unwrap().file_name());
        assert!({ names }.all(|name| !name.to_string_lossy().starts_with('.')));
    }
    assert_eq!(scratch.read("busy/notes.txt"), "mine");
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let full = std::fs::File::create("/dev/full").unwrap();
    let status = Scratch::new().command("run optimal --to 2010-01-01 --json").stdout(full).output().unwrap().status;
    assert_eq!(status.code(), Some(1));
}

#[test]
fn sweeps_of_a_limit_of_ones_own_are_labelled_by_its_bound() {
    let scratch = Scratch::new();
    scratch.write("m.toml", "[limits.esg]\ncolumn = 'esg'\nmin = 50\n");
    let output = scratch.ok(&format!("batch optimal --mandate m.toml --sweep esg.min=55,60 {SHORT}"));
    output.has(0, &["optimal esg.min=55 ", "optimal esg.min=60 "]);
}
