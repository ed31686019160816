//! Long searches: on any number of threads, and stopped from outside.

use std::sync::{Arc, Mutex};

use super::cases::index_fund;
use crate::numeric::deadline::Cancel;
use crate::optimize::{Observer, OptimizeOptions, Stop, optimize};

const UNDER_THE_FLOOR: &str = "lambda = 0.01\nmin_tracking_error = 0.07";
const TRACKER: &str = "lambda = 0\nturnover_penalty = 0\nmin_tracking_error = 0\nmin_active_share = 0.85";

#[test]
fn the_result_is_the_same_on_any_number_of_threads() {
    for toml in [UNDER_THE_FLOOR, TRACKER] {
        let (problem, options) =
            (index_fund(3, toml), OptimizeOptions { effort: 12, gap: 0.0, ..OptimizeOptions::default() });
        let on = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| optimize(&problem, &options).unwrap())
        };
        let alone = on(1);
        assert!(
            alone.lower_bound > optimize(&problem, &Default::default()).unwrap().lower_bound,
            "{toml}: the long rounds never ran"
        );
        assert_eq!((&alone, &alone), (&on(2), &on(5)), "{toml}");
    }
}

#[test]
fn a_search_without_end_shows_its_progress_and_gives_its_best_when_cancelled() {
    let (problem, cancel, seen) = (index_fund(3, UNDER_THE_FLOOR), Cancel::default(), Arc::new(Mutex::new(Vec::new())));
    let (own_cancel, own_seen) = (cancel.clone(), seen.clone());
    let observer = Observer::new(move |progress| {
        let mut seen = own_seen.lock().unwrap();
        seen.push(*progress);
        if seen.len() == 9 {
            std::thread::scope(|scope| _ = scope.spawn(|| own_cancel.cancel()));
        }
    });
    let options = OptimizeOptions {
        effort: usize::MAX,
        gap: 0.0,
        cancel: Some(cancel),
        progress: Some(observer),
        ..OptimizeOptions::default()
    };
    let (found, seen) = (optimize(&problem, &options).unwrap(), seen.lock().unwrap());
    assert_eq!(
        (found.stop, found.objective, found.lower_bound),
        (Stop::Cancelled, seen[8].objective, seen[8].lower_bound)
    );
    assert!(seen.len() == 9 && seen.is_sorted_by(|a, b| a.lower_bound <= b.lower_bound && a.objective >= b.objective));
    assert!(problem.check(&found.weights.unwrap()).feasible());
}
